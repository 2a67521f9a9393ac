//! A proxy that can keep Prometheus' answers waiting, or answer emptily in its place.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::{Router, http::StatusCode, http::Uri};
use tokio::sync::RwLock;

use crate::harness::{Server, block_on, plain_client, wait_until};

pub struct Gate {
    /// Each query that is under way holds a clone.
    open: Arc<RwLock<()>>,
    pub is_empty: Arc<AtomicBool>,
    server: Server,
}

impl Gate {
    pub fn before(url: String) -> Self {
        let open = Arc::<RwLock<()>>::default();
        let (shared, client) = (Arc::downgrade(&open), plain_client());
        let is_empty = Arc::<AtomicBool>::default();
        let answers_emptily = Arc::clone(&is_empty);
        let pass_on = async move |uri: Uri| {
            let open = shared.upgrade().unwrap();
            drop(open.read().await);
            if answers_emptily.load(Ordering::Relaxed) {
                return (StatusCode::OK, r#"{"status": "success", "data": {"result": []}}"#.into());
            }
            let answer = client.get(format!("{url}{uri}")).send().await.unwrap();
            (answer.status(), answer.bytes().await.unwrap())
        };
        Self { open, is_empty, server: Server::start(Router::new().fallback(pass_on)) }
    }

    pub fn url(&self) -> String {
        self.server.url().to_string()
    }

    /// Does `first`, and once a controller's first two queries are waiting, does `then`. Only then are they answered.
    pub fn hold(&self, first: impl FnOnce(), then: impl FnOnce()) {
        let _closed = block_on(self.open.write());
        first();
        wait_until("queries are waiting", || Arc::strong_count(&self.open) > 2);
        then();
    }
}
