//! A large cluster on a stand-in API server, which throttles; and readers that never read.

use std::{
    collections::HashMap,
    io::{Read, Write},
    net::TcpStream,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Json, Router,
    extract::{Path, Query},
    http::{StatusCode, header::RETRY_AFTER},
    response::IntoResponse,
    routing::get,
};
use parking_lot::Mutex;
use serde_json::json;

use crate::{
    checks::bursty,
    harness::{Extender, Scratch, Server, With, http_get, node, wait_until},
};

const NODES: usize = 1500;
const PODS: usize = 60_000;
const THROTTLED_PAGE: usize = 1000;
const ASKED_WAIT: Duration = Duration::from_secs(2);

/// When each page of pods was asked for, by its offset.
type Pages = Arc<Mutex<Vec<(usize, Instant)>>>;

/// burstpack, synced with an API server that throttles one page once.
fn start() -> (Extender, Pages, Server) {
    let pages = Pages::default();
    let asked = Arc::clone(&pages);
    let list = async move |Path(resource): Path<String>, Query(query): Query<HashMap<String, String>>| {
        let number = |key: &str| query.get(key).map_or(0, |value| value.parse::<usize>().unwrap());
        if query.contains_key("watch") {
            tokio::time::sleep(Duration::from_secs(number("timeoutSeconds") as u64)).await;
            return ().into_response();
        }
        let (of_pods, offset, limit) = (resource == "pods", number("continue"), number("limit"));
        if of_pods && limit > 1 {
            let mut asked = asked.lock();
            asked.push((offset, Instant::now()));
            if offset == THROTTLED_PAGE && asked.iter().filter(|(other, _)| *other == offset).count() == 1 {
                return (StatusCode::TOO_MANY_REQUESTS, [(RETRY_AFTER, ASKED_WAIT.as_secs())], "Too many requests")
                    .into_response();
            }
        }
        let object = |index: usize| {
            let host = format!("node-{}", index % NODES);
            if of_pods { bursty(&format!("web-{index:040}")).on(&host) } else { node(&host, "9") }
        };
        let (end, total) = (offset + limit, if of_pods { PODS } else { NODES });
        let metadata = json!({"resourceVersion": "1", "continue": (end < total).then(|| end.to_string())});
        Json(json!({"metadata": metadata, "items": Vec::from_iter((offset..end.min(total)).map(object))}))
            .into_response()
    };
    let (api, scratch) = (Server::start(Router::new().route("/api/v1/{resource}", get(list))), Scratch::new());
    let kubeconfig = json!({
        "clusters": [{"name": "mock", "cluster": {"server": api.url()}}],
        "contexts": [{"name": "mock", "context": {"cluster": "mock"}}],
        "current-context": "mock",
    });
    (Extender::start(&scratch, &scratch.write_json("kubeconfig", &kubeconfig), &[]), pages, api)
}

#[test]
fn a_throttled_page_is_asked_for_again_after_the_wait_and_the_list_goes_on() {
    let (extender, pages, _api) = start();
    let pages = pages.lock();
    assert_eq!(Vec::from_iter(pages.iter().map(|(offset, _)| *offset).take(5)), [0, 500, 1000, 1000, 1500]);
    assert!(pages[3].1 - pages[2].1 >= ASKED_WAIT);
    assert_eq!(extender.metrics().sum("burstpack_node_workload_pods"), PODS as f64);
}

#[test]
fn stalled_readers_pin_only_a_few_answers_and_are_cut_off() {
    let (extender, _, _api) = start();
    let ask = |_| {
        let mut stream = TcpStream::connect(extender.admin_address).unwrap();
        stream.write_all(b"GET /metrics/pods HTTP/1.1\r\nhost: test\r\n\r\n").unwrap();
        stream
    };
    let mut readers: Vec<_> = (0..160).map(ask).collect();
    let is_served = |stream: &mut TcpStream| {
        let mut status = [0; 12];
        stream.read_exact(&mut status).unwrap();
        status == *b"HTTP/1.1 200"
    };
    assert_eq!(readers.iter_mut().map(is_served).filter(|is_served| *is_served).count(), 4);
    assert_eq!(extender.metrics().get("burstpack_ready"), Some(1.0));

    let url = format!("{}/metrics/pods", extender.admin_url());
    wait_until("a real reader is served, though the others stay connected", || {
        http_get(&url).is_some_and(|(status, _)| status.is_success())
    });
}
