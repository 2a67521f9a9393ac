//! Just enough of an API server to list and watch a [`Cluster`]. A real one would need the whole machine at this size.

use std::{
    collections::HashMap,
    convert::Infallible,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Router,
    body::Body,
    extract::{Path, Query, State},
    routing::{get, post},
};
use futures::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::{net::TcpListener, sync::mpsc};

use crate::cluster::{Cluster, pod_name};

pub struct Api {
    pub cluster: Cluster,
    /// When the last page of pods was handed over.
    pub listed: Mutex<Option<Instant>>,
    events: mpsc::UnboundedSender<String>,
    undelivered: tokio::sync::Mutex<mpsc::UnboundedReceiver<String>>,
}

impl Api {
    pub async fn start(cluster: Cluster) -> anyhow::Result<(Arc<Self>, SocketAddr)> {
        let (events, undelivered) = mpsc::unbounded_channel();
        let api = Arc::new(Self { cluster, listed: Mutex::default(), events, undelivered: undelivered.into() });
        let router = Router::new()
            .route("/api/v1/{resource}", get(list_or_watch))
            .route("/api/v1/namespaces/{namespace}/pods/{name}/binding", post(async || "{}"))
            .with_state(Arc::clone(&api));
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        tokio::spawn(async { axum::serve(listener, router).await });
        Ok((api, address))
    }

    /// Queues a pod's `ADDED` or `DELETED` event.
    pub fn emit(&self, kind: &str, pod: &str) {
        // The receiver lives as long as `self`.
        let _ = self.events.send(format!("{{\"type\":\"{kind}\",\"object\":{pod}}}\n"));
    }

    pub fn running_pod(&self, index: usize) -> String {
        let (workload, node) = self.cluster.pods[index];
        self.cluster.pod(workload, &pod_name(index), &self.cluster.nodes[node].0)
    }
}

async fn list_or_watch(
    State(api): State<Arc<Api>>,
    Path(resource): Path<String>,
    Query(query): Query<HashMap<String, String>>,
) -> Body {
    let number = |key: &str| query.get(key).and_then(|value| value.parse::<usize>().ok()).unwrap_or(0);
    let of_pods = resource == "pods";
    if query.contains_key("watch") {
        let events = stream::unfold(api, move |api| async move {
            let event = if of_pods { api.undelivered.lock().await.recv().await? } else { std::future::pending().await };
            Some((Ok::<_, Infallible>(event), api))
        });
        return Body::from_stream(
            events.take_until(tokio::time::sleep(Duration::from_secs(number("timeoutSeconds") as u64))),
        );
    }

    let total = if of_pods { api.cluster.pods.len() } else { api.cluster.nodes.len() };
    let page = number("continue")..total.min(number("continue") + number("limit"));
    let next = if page.end < total { page.end.to_string() } else { String::new() };
    let items: Vec<_> =
        page.map(|index| if of_pods { api.running_pod(index) } else { api.cluster.node(index) }).collect();
    if of_pods && next.is_empty() {
        *api.listed.lock() = Some(Instant::now());
    }
    format!(r#"{{"metadata":{{"resourceVersion":"1","continue":"{next}"}},"items":[{}]}}"#, items.join(",")).into()
}
