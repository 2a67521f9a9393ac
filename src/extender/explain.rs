//! Where `burstpack explain` gets its answer: from a running extender, or from the cluster.

mod account;
mod report;

use std::{sync::Arc, time::Duration};

pub use account::PodAccount;
use anyhow::{Context, bail};
pub use report::ExplainReport;
use reqwest::Url;

use super::control_plane::ApiServer;
use super::ledger::{Explanation, Ledger, LedgerSettings};
use super::metrics::Metrics;
use super::watch::Watches;
use crate::engine::Policy;

/// Asks the burstpack whose admin address is `server`.
pub async fn ask(server: &Url, (namespace, name): (&str, &str)) -> anyhow::Result<Explanation> {
    let mut url = server.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(["explain", namespace, name]);
    }
    let advice = "--server is burstpack's admin address, port 8080 by default";
    let request = reqwest::Client::builder().timeout(Duration::from_secs(60)).build()?.get(url).send();
    let response = request.await.with_context(|| format!("cannot reach {server} ({advice})"))?;
    let (status, body) = (response.status(), response.text().await?);
    if !status.is_success() {
        bail!("{server} answered {status}: {:.300}", if body.is_empty() { advice } else { body.trim() });
    }
    serde_json::from_str(&body).with_context(|| format!("{server} did not answer with an explanation ({advice})"))
}

/// Lists the cluster into a ledger of its own, and asks that.
pub async fn read_cluster(
    api: &ApiServer,
    policy: Policy,
    (namespace, name): (&str, &str),
) -> anyhow::Result<Explanation> {
    let ledger = Ledger::new(LedgerSettings { policy, believes_any_reserve: true, ..LedgerSettings::default() });
    let watches = Watches::new(api.clone(), ledger.clone(), Arc::new(Metrics::new()?));
    watches.sync_once().await.context("cannot list the cluster's pods and nodes")?;
    let explanation = ledger.explain(namespace, name);
    let explanation = explanation.with_context(|| format!("no pending or running pod is called {namespace}/{name}"))?;
    Ok(Explanation { account: PodAccount::read(api, namespace, name).await, ..explanation })
}
