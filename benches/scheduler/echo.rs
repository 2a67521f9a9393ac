//! An extender that decides nothing: the least that any extender with its own bind can cost.

use std::collections::HashMap;

use axum::{Router, body::Bytes, extract::DefaultBodyLimit, routing::post};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::e2e::harness::{Api, Server, pod_path};

/// As long as burstpack's own.
const REASON: &str = "the echo: this extender refuses every node that it is offered, whatever the pod is";

#[derive(Deserialize, Serialize)]
struct Candidates<'a> {
    #[serde(rename = "NodeNames", borrow)]
    names: Vec<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Priority<'a> {
    host: &'a str,
    score: u8,
}

/// Its filter returns the first `shortlist` nodes that it is offered.
pub fn start(api: Api, shortlist: usize) -> Server {
    let routes = Router::new()
        .route("/filter", post(async move |body: Bytes| filter(&body, shortlist)))
        .route("/prioritize", post(async |body: Bytes| prioritize(&body)))
        .route("/bind", post(move |body| bind(api, body)));
    Server::start(routes.layer(DefaultBodyLimit::disable()))
}

fn filter(body: &[u8], shortlist: usize) -> Vec<u8> {
    let mut candidates: Candidates = serde_json::from_slice(body).unwrap();
    if shortlist == 0 {
        let refused = candidates.names.into_iter().map(|name| (name, REASON));
        return serde_json::to_vec(&HashMap::from([(
            "FailedAndUnresolvableNodes",
            HashMap::<_, _>::from_iter(refused),
        )]))
        .unwrap();
    }
    candidates.names.truncate(shortlist);
    serde_json::to_vec(&candidates).unwrap()
}

fn prioritize(body: &[u8]) -> Vec<u8> {
    let Candidates { names } = serde_json::from_slice(body).unwrap();
    serde_json::to_vec(&names.into_iter().map(|host| Priority { host, score: 0 }).collect::<Vec<_>>()).unwrap()
}

async fn bind(api: Api, body: Bytes) -> String {
    let request: Value = serde_json::from_slice(&body).unwrap();
    let name = request["PodName"].as_str().unwrap();
    let binding = json!({"metadata": {"name": name, "uid": request["PodUID"]}, "target": {"name": request["Node"]}});
    let answer = api.client.post(format!("{}{}/binding", api.url, pod_path(name))).json(&binding).send().await;
    // Reading the body lets the connection be used again.
    let written = async { answer?.error_for_status()?.bytes().await }.await;
    json!({"Error": written.err().map(|error| error.to_string())}).to_string()
}
