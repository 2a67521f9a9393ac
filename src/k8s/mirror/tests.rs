use std::{collections::HashMap, time::Duration};

use axum::extract::Query;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use itertools::Itertools;
use k8s_openapi::api::core::v1::ConfigMap;
use serde_json::json;
use tokio::net::TcpListener;

use super::*;

/// Lists the names that `state` holds, or fails with its status. A watch lasts until `state` changes, and then fails.
async fn answer(mut state: watch::Receiver<Result<Vec<&str>, u16>>, is_watch: bool) -> Response {
    let now = state.borrow_and_update().clone();
    let code = match now {
        Ok(_) if is_watch => state.changed().await.map_or(500, |()| 410),
        Ok(names) => {
            let items = Vec::from_iter(names.iter().map(|name| json!({"metadata": {"namespace": "a", "name": name}})));
            return Json(json!({"metadata": {"resourceVersion": "1"}, "items": items})).into_response();
        }
        Err(code) => code,
    };
    let status = json!({"status": "Failure", "code": code});
    if is_watch {
        return format!("{}\n", json!({"type": "ERROR", "object": status})).into_response();
    }
    (StatusCode::from_u16(code).unwrap(), Json(status)).into_response()
}

/// What a mirror shows once it has reached each `Health`, while the API server goes through these states.
async fn follow(steps: Vec<(Result<Vec<&'static str>, u16>, Health)>) -> Vec<String> {
    let (state, shown) = watch::channel(steps[0].0.clone());
    let serve =
        async move |Query(query): Query<HashMap<String, String>>| answer(shown, query.contains_key("watch")).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let config = kube::Config::new(format!("http://{}", listener.local_addr().unwrap()).parse().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().fallback(serve)).into_future());

    let wanted = |object: &DynamicObject| object.metadata.name.clone().filter(|name| name != "unwanted");
    let mirror = Mirror::of::<ConfigMap>(&config.try_into().unwrap(), watcher::Config::default(), wanted);
    let mut seen = Vec::new();
    for (next, expected) in steps {
        state.send_if_modified(|state| std::mem::replace(state, next.clone()) != next);
        let mut health = mirror.health.clone();
        tokio::time::timeout(Duration::from_secs(60), health.wait_for(|it| *it == expected)).await.unwrap().unwrap();
        seen.push(mirror.all().iter().join(" "));
    }
    seen
}

#[tokio::test]
async fn a_mirror_keeps_its_last_view_while_it_fails_and_then_drops_what_has_gone() {
    let steps = vec![
        (Ok(vec!["two", "unwanted", "one"]), Health::Current),
        (Err(403), Health::Stale),
        (Ok(vec!["two"]), Health::Current),
    ];
    assert_eq!(follow(steps).await, ["one two", "one two", "two"]);
}

#[tokio::test]
async fn a_kind_that_is_not_served_has_no_objects_but_one_that_is_forbidden_is_unknown() {
    assert_eq!(follow(vec![(Err(403), Health::Blind), (Err(404), Health::Current)]).await, ["", ""]);
}
