//! The scheduler's side of the protocol.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::extender::server::protocol::{BindArgs, HostPriority, Outcome};

/// Calls an extender as kube-scheduler does for a pod with no preferences.
pub struct Scheduler {
    client: reqwest::Client,
    extender: SocketAddr,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Filtered {
    node_names: Option<Vec<String>>,
    error: String,
}

impl Scheduler {
    /// A scheduler whose extender listens at this address.
    pub fn new(extender: SocketAddr) -> reqwest::Result<Self> {
        // Loopback needs no proxy and no trust store, and a small image may have neither.
        Ok(Self { client: reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?, extender })
    }

    /// Filters, prioritizes and binds `pod`. Returns its node, or `None` if none of `nodes` can take it.
    pub async fn schedule(&self, pod: &Value, nodes: &[String]) -> anyhow::Result<Option<String>> {
        let shortlist: Filtered = self.call("filter", &json!({ "Pod": pod, "NodeNames": nodes })).await?;
        ensure!(shortlist.error.is_empty(), shortlist.error);
        let request = json!({ "Pod": pod, "NodeNames": shortlist.node_names });
        let scores: Vec<HostPriority<'static>> = self.call("prioritize", &request).await?;
        let Some(best) = scores.into_iter().max_by_key(|priority| priority.score) else { return Ok(None) };

        let metadata = |field| pod["metadata"][field].as_str().unwrap_or_default().to_owned();
        let node = best.host.into_owned();
        let args = BindArgs {
            pod_name: metadata("name"),
            pod_namespace: metadata("namespace"),
            pod_uid: metadata("uid"),
            node,
        };
        let outcome: Outcome = self.call("bind", &args).await?;
        ensure!(outcome.error.is_empty(), outcome.error);
        Ok(Some(args.node))
    }

    async fn call<T: DeserializeOwned>(&self, verb: &str, body: &impl Serialize) -> anyhow::Result<T> {
        let request = self.client.post(format!("http://{}/{verb}", self.extender)).json(body);
        async { request.send().await?.error_for_status()?.json().await }.await.with_context(|| format!("{verb} failed"))
    }
}
