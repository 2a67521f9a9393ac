//! The read-only port: metrics, probes and explanations.

use std::{sync::Arc, time::Instant};

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Router};

use super::Server;
use super::readers::{Readers, keeping};
use crate::extender::{explain::PodAccount, metrics::pod_metrics};

type Answer<T> = Result<T, (StatusCode, String)>;

pub(super) fn router(server: Arc<Server>) -> Router {
    let readers = || Extension(Arc::new(Readers::default()));
    Router::new()
        .route("/healthz", get(health))
        .route("/healthz/scheduler", get(scheduler_health))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics).layer(readers()))
        .route("/metrics/pods", get(pods).layer(readers()))
        .route("/explain/{namespace}/{pod}", get(explain).layer(readers()))
        .with_state(server)
}

/// The scheduler's liveness probe. It also fails, for want of an answer, when the extender is dead or hung.
async fn scheduler_health(State(server): State<Arc<Server>>) -> Answer<&'static str> {
    if server.should_give_way() {
        return Err((
            StatusCode::SERVICE_UNAVAILABLE,
            "the extender's view stays stale, so its scheduler should give up the lease\n".into(),
        ));
    }
    health(State(server)).await;
    Ok("ok\n")
}

/// Asks the ledger, so that one which hangs fails the probe. A stale view is no reason to restart.
async fn health(State(server): State<Arc<Server>>) -> &'static str {
    server.ledger.has_whole_view();
    "ok\n"
}

async fn readiness(State(server): State<Arc<Server>>) -> Answer<&'static str> {
    require_ready(&server).map(|()| "ok\n")
}

async fn metrics(State(server): State<Arc<Server>>, readers: Extension<Arc<Readers>>) -> Answer<impl IntoResponse> {
    let place = readers.admit().await?;
    let text = off_the_runtime(server, |server| server.metrics.scrape(&server.ledger)).await?;
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], keeping(place, text.map_err(internal)?)))
}

async fn pods(State(server): State<Arc<Server>>, readers: Extension<Arc<Readers>>) -> Answer<impl IntoResponse> {
    let place = readers.admit().await?;
    let pods = off_the_runtime(server, |server| server.ledger.pods()).await?;
    let pieces = futures::stream::unfold((pod_metrics(pods), place), async |(mut pieces, place)| {
        tokio::task::spawn_blocking(|| Some((pieces.next()?, (pieces, place)))).await.ok()?
    });
    Ok(([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], Body::from_stream(pieces)))
}

async fn explain(
    State(server): State<Arc<Server>>,
    readers: Extension<Arc<Readers>>,
    Path((namespace, pod)): Path<(String, String)>,
) -> Answer<impl IntoResponse> {
    require_ready(&server)?;
    let place = readers.admit().await?;
    let missing = (StatusCode::NOT_FOUND, format!("no pending or running pod is called {namespace}/{pod}\n"));
    let (control_plane, names) = (Arc::clone(&server.control_plane), (namespace.clone(), pod.clone()));
    let mut explanation =
        off_the_runtime(server, move |server| server.ledger.explain(&names.0, &names.1)).await?.ok_or(missing)?;
    explanation.account = PodAccount::read(&*control_plane, &namespace, &pod).await;
    Ok(([(CONTENT_TYPE, "application/json")], keeping(place, serde_json::to_string(&explanation).map_err(internal)?)))
}

fn require_ready(server: &Server) -> Answer<()> {
    server.ledger.ready(Instant::now()).map_err(|error| (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n")))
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
