//! `burstpack controller`: learning in the cluster, and moving pods.
//!
//! ```text
//! cluster ── watches ─────┐            ┌─ store ───── UsageProfiles, which the webhook reads
//!                         ├─ a round ──┼─ annotate ── running pods
//! evidence ─ Prometheus ──┘  (decide)  └─ mover ───── evictions
//! ```
//!
//! All that the next leader needs is in the UsageProfiles. The extender never needs the controller to place a pod.

mod annotate;
mod cluster;
pub mod decide;
mod evidence;
mod lease;
mod metrics;
mod mover;
mod room;
mod round;
mod saving;
mod scalers;
mod status;
mod store;
mod workloads;

use std::{sync::Arc, time::Duration};

use anyhow::Context;
use axum::{Router, http::StatusCode, routing::get};
pub use evidence::UsageSource;
use kube::Client;
pub use mover::Moving;
#[cfg(test)]
pub use status::tests::first_status;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use self::{lease::LeaseHolder, metrics::ControllerMetrics, round::Rounds};
use crate::engine::{Millicores, Policy};
use crate::k8s::ObjectName;

/// How many writes are under way at once, and how many of one kind a round makes.
const WRITES_AT_ONCE: usize = 4;
const WRITES_A_ROUND: usize = 1000;

pub struct ControllerSettings {
    pub policy: Policy,
    pub min_request: Millicores,
    pub source: UsageSource,
    /// `None` if no pod is moved.
    pub moving: Option<Moving>,
    /// Namespaces that the webhook leaves alone, and that are therefore only observed.
    pub excluded_namespaces: Vec<String>,
    /// Namespaces that are managed although their names are like add-ons'.
    pub included_namespaces: Vec<String>,
    /// Whether burstpack places pods only in its dedicated pool.
    pub has_dedicated_pool: bool,
    /// The rest between rounds, when nothing is under way.
    pub interval: Duration,
    /// The Lease that only one controller holds at a time.
    pub lease: ObjectName,
}

/// Serves metrics, waits for the lease, and then works until `shutdown`. Losing the lease is an error.
pub async fn run(
    settings: ControllerSettings,
    client: Client,
    listener: TcpListener,
    shutdown: CancellationToken,
) -> anyhow::Result<()> {
    let metrics = Arc::new(ControllerMetrics::new()?);
    tracing::info!(admin = %listener.local_addr()?, "listening");
    let scraped = Arc::clone(&metrics);
    let render = async move || scraped.render().map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()));
    let routes = Router::new().route("/healthz", get(async || "ok\n")).route("/metrics", get(render));
    tokio::spawn(axum::serve(listener, routes).into_future());

    let mut leadership = LeaseHolder::new(&client, &settings.lease);
    let lead = async {
        leadership.acquire().await;
        metrics.leader.set(1);
        let rounds = tokio::spawn(Rounds::new(settings, client, metrics).run());
        let rounds = tokio_util::task::AbortOnDropHandle::new(rounds);
        tokio::select! {
            lost = leadership.keep() => lost,
            ended = rounds => ended.context("the controller stopped"),
        }
    };
    let outcome = shutdown.run_until_cancelled(lead).await;
    leadership.release().await;
    outcome.unwrap_or(Ok(()))
}
