//! Calls to a real API server.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use async_trait::async_trait;
use axum::http;
use jiff::Timestamp;
use k8s_openapi::api::{coordination::v1::Lease, core::v1::ConfigMap};
use kube::api::{DeleteParams, GetParams, ListParams, Patch, PatchParams, PostParams, Preconditions};
use kube::core::{Request, request};
use kube::{Client, Resource};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json, value::RawValue};
use tokio::sync::Semaphore;

use super::ControlPlane;
use crate::k8s::client::{self, call_within};
use crate::k8s::{ApiError, DisruptionBudget, FIELD_MANAGER, ObjectName, Pod, PodRef, Status, UsageProfile, lenient};

const TIMEOUT: Duration = Duration::from_secs(10);

/// Each call in flight needs a connection of its own, and a rollout would otherwise open hundreds.
const CONCURRENT_CALLS: usize = 32;

/// The pod condition that is written to wake a pod: the scheduler retries on any update.
const WOKEN_CONDITION: &str = "burstpack.io/RoomFreed";

#[derive(Clone)]
pub struct ApiServer {
    client: Client,
    calls: Arc<Semaphore>,
}

impl ApiServer {
    /// Connects by `kubeconfig`, or else as kubectl would, or else as the pod's ServiceAccount.
    pub async fn connect(kubeconfig: Option<&Path>) -> anyhow::Result<Self> {
        let mut config = client::config(kubeconfig).await?;
        // A hidden retry would blur whether a failed Binding took effect. The scheduler and the watches retry anyway.
        config.default_retry = false;
        let client = Client::try_from(config).context("cannot set up the API client")?;
        Ok(Self { client, calls: Arc::new(Semaphore::new(CONCURRENT_CALLS)) })
    }

    pub fn default_namespace(&self) -> &str {
        self.client.default_namespace()
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    pub async fn config_map(&self, ObjectName { namespace, name }: &ObjectName) -> Result<ConfigMap, ApiError> {
        let config_maps = Request::new(format!("/api/v1/namespaces/{namespace}/configmaps"));
        self.call(config_maps.get(name, &GetParams::default())).await
    }

    /// Creates a pod with this name from `manifest`.
    pub async fn create(&self, pod: &PodRef, manifest: &Value) -> Result<(), ApiError> {
        let request = beside(pod, "pods")?.create(&PostParams::default(), manifest.to_string().into_bytes());
        self.call(request).await.map(|IgnoredAny| ())
    }

    /// Whether Karpenter means to replace the node of this NodeClaim, because it no longer matches its NodePool.
    pub async fn has_drifted(&self, node_claim: &str) -> Result<bool, ApiError> {
        let node_claims = Request::new("/apis/karpenter.sh/v1/nodeclaims");
        let claim: Value = self.call(node_claims.get(node_claim, &GetParams::default())).await?;
        let mut conditions = claim["status"]["conditions"].as_array().into_iter().flatten();
        Ok(conditions.any(|condition| condition["type"] == "Drifted" && condition["status"] == "True"))
    }

    /// Applies a merge patch to the pod with this very UID.
    pub async fn merge(&self, pod: &PodRef, mut patch: Value) -> Result<(), ApiError> {
        patch["metadata"]["uid"] = json!(pod.uid);
        let request = beside(pod, "pods")?.patch(&pod.name, &PatchParams::default(), &Patch::Merge(patch));
        self.call(request).await.map(|IgnoredAny| ())
    }

    /// Applies a strategic merge patch to one of a pod's subresources.
    pub async fn patch(&self, pod: &PodRef, subresource: &str, patch: Value) -> Result<(), ApiError> {
        let (patch, parameters) = (Patch::Strategic(patch), PatchParams::apply(FIELD_MANAGER));
        let request = beside(pod, "pods")?.patch_subresource(subresource, &pod.name, &parameters, &patch);
        self.call(request).await.map(|IgnoredAny| ())
    }

    pub async fn set_condition(&self, pod: &PodRef, condition: Value) -> Result<(), ApiError> {
        self.patch(pod, "status", json!({ "status": { "conditions": [condition] } })).await
    }

    /// Deletes the pod with this very UID, without waiting for its kubelet.
    pub async fn delete(&self, pod: &PodRef) -> Result<(), ApiError> {
        let preconditions = Preconditions { uid: Some(pod.uid.to_string()), resource_version: None };
        let options = DeleteParams::default().grace_period(0).preconditions(preconditions);
        let request = beside(pod, "pods")?.delete(&pod.name, &options);
        self.call(request).await.map(|IgnoredAny| ())
    }

    async fn call<T: DeserializeOwned>(
        &self,
        request: Result<http::Request<Vec<u8>>, request::Error>,
    ) -> Result<T, ApiError> {
        let request = request.map_err(|error| ApiError::Refused(error.to_string()))?;
        let call = async {
            let _turn = self.calls.acquire().await;
            self.client.request(request).await
        };
        call_within(TIMEOUT, call).await
    }
}

#[async_trait]
impl ControlPlane for ApiServer {
    async fn bind(&self, pod: &PodRef, node: &str) -> Result<(), ApiError> {
        let binding = json!({
            "apiVersion": "v1",
            "kind": "Binding",
            "metadata": { "name": pod.name, "uid": pod.uid },
            "target": { "kind": "Node", "name": node },
        });
        let body = binding.to_string().into_bytes();
        let request = beside(pod, "pods")?.create_subresource("binding", &pod.name, &PostParams::default(), body);
        self.call(request).await.map(|IgnoredAny| ())
    }

    async fn read(&self, pod: &PodRef) -> Result<Pod, ApiError> {
        let json: Box<RawValue> = self.call(beside(pod, "pods")?.get(&pod.name, &GetParams::default())).await?;
        lenient::read(&json).map(|(pod, _)| pod).map_err(|error| ApiError::Unknown(error.to_string()))
    }

    async fn learnt_status(&self, namespace: &str, name: &str) -> Option<Status> {
        let request = Request::new(UsageProfile::url_path(&(), Some(namespace))).get(name, &GetParams::default());
        self.call::<UsageProfile>(request).await.ok()?.status
    }

    async fn wake(&self, pod: &PodRef) -> Result<(), ApiError> {
        let message = format!("CPU for this pod freed up at {}", Timestamp::now());
        self.set_condition(pod, json!({ "type": WOKEN_CONDITION, "status": "True", "message": message })).await
    }

    async fn warn(&self, pod: &PodRef, message: &str) -> Result<(), ApiError> {
        // The name is the same from every replica and after every restart, so the event is created once.
        let mut hasher = DefaultHasher::new();
        (&pod.uid, message).hash(&mut hasher);
        let now = format!("{:.0}", Timestamp::now());
        let event = json!({
            "metadata": { "name": format!("burstpack.{:016x}", hasher.finish()) },
            "involvedObject": {
                "apiVersion": "v1", "kind": "Pod", "namespace": pod.namespace, "name": pod.name, "uid": pod.uid,
            },
            "type": "Warning",
            "reason": "BadProfile",
            "message": message,
            "source": { "component": "burstpack" },
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        });
        let request = beside(pod, "events")?.create(&PostParams::default(), event.to_string().into_bytes());
        self.call(request).await.map(|IgnoredAny| ())
    }

    async fn disruption_budgets(&self) -> Result<Vec<DisruptionBudget>, ApiError> {
        #[derive(Deserialize)]
        struct BudgetList {
            items: Option<Vec<DisruptionBudget>>,
        }
        // From the API server's cache, which is as recent as the scheduler's own.
        let request = Request::new("/apis/policy/v1/poddisruptionbudgets").list(&ListParams::default().match_any());
        self.call(request).await.map(|BudgetList { items }| items.unwrap_or_default())
    }

    async fn lease(&self, namespace: &str, name: &str) -> Result<Lease, ApiError> {
        let leases = Request::new(format!("/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases"));
        self.call(leases.get(name, &GetParams::default())).await
    }
}

/// Requests for `resource` in the pod's namespace. The names come from a caller, and go into a path.
fn beside(pod: &PodRef, resource: &str) -> Result<Request, ApiError> {
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '.')
    };
    if is_name(&pod.namespace) && is_name(&pod.name) {
        Ok(Request::new(format!("/api/v1/namespaces/{}/{resource}", pod.namespace)))
    } else {
        Err(ApiError::Refused(format!("{:?} is not a pod's namespace and name", pod.to_string())))
    }
}
