//! The read-only port: metrics, probes and explanations.

use std::{sync::Arc, time::Instant};

use axum::{
    Json, Router,
    body::Body,
    extract::{Path, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};

use super::Server;
use crate::extender::{ledger::Explanation, metrics::pod_metrics};

type Answer<T> = Result<T, (StatusCode, String)>;

pub(super) fn router(server: Arc<Server>) -> Router {
    Router::new()
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .route("/metrics/pods", get(pods))
        .route("/explain/{namespace}/{pod}", get(explain))
        .with_state(server)
}

/// Takes the lock, so that a ledger which is stuck fails the probe.
async fn health(State(server): State<Arc<Server>>) -> &'static str {
    drop(server.ledger.lock());
    "ok\n"
}

async fn readiness(State(server): State<Arc<Server>>) -> Answer<&'static str> {
    require_ready(&server).map(|()| "ok\n")
}

async fn metrics(State(server): State<Arc<Server>>) -> Answer<impl IntoResponse> {
    let text = off_the_runtime(server, |server| server.metrics.scrape(&server.ledger)).await?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text.map_err(internal)?))
}

async fn pods(State(server): State<Arc<Server>>) -> Answer<impl IntoResponse> {
    let pods = off_the_runtime(server, |server| server.ledger.pods()).await?;
    let pieces = futures::stream::unfold(pod_metrics(pods), async |mut pieces| {
        tokio::task::spawn_blocking(|| Some((pieces.next()?, pieces))).await.ok()?
    });
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], Body::from_stream(pieces)))
}

async fn explain(
    State(server): State<Arc<Server>>,
    Path((namespace, pod)): Path<(String, String)>,
) -> Answer<Json<Explanation>> {
    require_ready(&server)?;
    let missing = (StatusCode::NOT_FOUND, format!("no pending or running pod is called {namespace}/{pod}\n"));
    off_the_runtime(server, move |server| server.ledger.explain(&namespace, &pod)).await?.map(Json).ok_or(missing)
}

fn require_ready(server: &Server) -> Answer<()> {
    server.ledger.lock().ready(Instant::now()).map_err(|error| (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")))
}

/// Runs work that visits every node on a thread of its own, one job at a time: this port is open to the cluster, and
/// a crowd of requests must cost neither the memory nor the threads that scheduling needs.
async fn off_the_runtime<T: Send + 'static>(
    server: Arc<Server>,
    work: impl FnOnce(&Server) -> T + Send + 'static,
) -> Answer<T> {
    let turn = Arc::clone(&server.admin_turn).lock_owned().await;
    tokio::task::spawn_blocking(move || (work(&server), turn).0).await.map_err(internal)
}

fn internal(error: impl ToString) -> (StatusCode, String) {
    (StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}
