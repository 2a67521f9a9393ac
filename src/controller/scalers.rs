//! The pod autoscalers that a lower CPU request would mislead or fight.

use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::DynamicObject;
use serde_json::Value;

use super::workloads::Workloads;
use crate::k8s::{Kept, items};

const BUILT_IN_KINDS: [&str; 5] = ["Deployment", "StatefulSet", "ReplicaSet", "DaemonSet", "CronJob"];

/// One that depends on its target's CPU request.
#[derive(Clone)]
pub struct Scaler {
    pub kind: Kept,
    pub name: String,
    namespace: String,
    /// The kind and name of its target. `None` for an operator's object that may stand above any workload in the namespace.
    target: Option<(String, String)>,
}

impl Scaler {
    pub fn horizontal(object: &DynamicObject) -> Option<Self> {
        scales_by_utilisation(&object.data["spec"])
            .then(|| Self::of(Kept::HorizontalPodAutoscaler, object, "scaleTargetRef"))
    }

    pub fn vertical(object: &DynamicObject) -> Option<Self> {
        sets_cpu_requests(&object.data["spec"]).then(|| Self::of(Kept::VerticalPodAutoscaler, object, "targetRef"))
    }

    fn of(kind: Kept, object: &DynamicObject, field: &str) -> Self {
        let target =
            ["kind", "name"].map(|part| object.data["spec"][field][part].as_str().unwrap_or_default().to_owned());
        let [name, namespace] =
            [&object.metadata.name, &object.metadata.namespace].map(|it| it.clone().unwrap_or_default());
        Self { kind, name, namespace, target: Some(target.into()) }
    }
}

/// By namespace.
pub struct Scalers(Vec<Scaler>);

impl Scalers {
    pub fn new(scalers: impl IntoIterator<Item = Arc<Scaler>>, workloads: &Workloads) -> Self {
        let resolved = |scaler: Arc<Scaler>| {
            let from_namespace = workloads.range((scaler.namespace.clone(), String::new())..);
            let mut owners = from_namespace.take_while(|(key, _)| key.0 == scaler.namespace).map(|(_, it)| &it.owner);
            let target = scaler.target.clone().filter(|(kind, name)| {
                BUILT_IN_KINDS.contains(&kind.as_str()) || owners.any(|it| it.kind == *kind && it.name == *name)
            });
            Scaler { target, ..Scaler::clone(&scaler) }
        };
        let mut scalers: Vec<_> = scalers.into_iter().map(resolved).collect();
        scalers.sort_by(|a, b| a.namespace.cmp(&b.namespace));
        Self(scalers)
    }

    pub fn of_workload(&self, namespace: &str, workload: &OwnerReference) -> Option<&Scaler> {
        let from_namespace = &self.0[self.0.partition_point(|scaler| scaler.namespace.as_str() < namespace)..];
        let mut in_namespace = from_namespace.iter().take_while(|scaler| scaler.namespace == namespace);
        in_namespace
            .find(|it| it.target.as_ref().is_none_or(|(kind, name)| *kind == workload.kind && *name == workload.name))
    }
}

/// With no metric, an HPA scales by CPU utilisation.
fn scales_by_utilisation(spec: &Value) -> bool {
    let is_utilisation = |source: &Value| source["name"] == "cpu" && source["target"]["type"] == "Utilization";
    let metrics = items(&spec["metrics"]);
    metrics.is_empty()
        || metrics.iter().any(|it| is_utilisation(&it["resource"]) || is_utilisation(&it["containerResource"]))
}

/// A container that no policy covers has both of its resources set.
fn sets_cpu_requests(spec: &Value) -> bool {
    let policies = items(&spec["resourcePolicy"]["containerPolicies"]);
    let sets_cpu = |policy: &Value| {
        policy["mode"] != "Off"
            && policy["controlledResources"].as_array().is_none_or(|names| names.contains(&"cpu".into()))
    };
    spec["updatePolicy"]["updateMode"] != "Off"
        && (policies.iter().any(sets_cpu) || policies.iter().all(|policy| policy["containerName"] != "*"))
}
