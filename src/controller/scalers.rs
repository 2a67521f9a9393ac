//! The pod autoscalers that a lower CPU request would mislead or fight.

use std::{collections::BTreeMap, sync::Arc};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::DynamicObject;
use serde_json::Value;

use super::{cluster::SeenPod, workloads::Workloads};
use crate::k8s::{Kept, items};

/// Objects of these kinds are workloads themselves, and stand above no other.
const WORKLOAD_KINDS: [&str; 8] =
    ["Deployment", "StatefulSet", "ReplicaSet", "ReplicationController", "DaemonSet", "CronJob", "Job", "Rollout"];

const ANY_CONTAINER: &str = "*";

/// One that depends on its target's CPU request.
#[derive(Clone)]
pub struct Scaler {
    pub kind: Kept,
    pub name: String,
    namespace: String,
    /// The kind and name of its target. `None` for an operator's object that may stand above any workload in the namespace.
    target: Option<(String, String)>,
    /// Whether Kubernetes says that it cannot find its target.
    is_left_over: bool,
    /// For a VPA, whether it sets the CPU of each container that a policy names.
    sets_cpu: BTreeMap<String, bool>,
}

impl Scaler {
    pub fn horizontal(object: &DynamicObject) -> Option<Self> {
        scales_by_utilisation(&object.data["spec"])
            .then(|| Self::of(Kept::HorizontalPodAutoscaler, object, "scaleTargetRef"))
    }

    pub fn vertical(object: &DynamicObject) -> Option<Self> {
        (object.data["spec"]["updatePolicy"]["updateMode"] != "Off")
            .then(|| Self::of(Kept::VerticalPodAutoscaler, object, "targetRef"))
    }

    /// Whether it names its workload. A guess is reason enough to keep a request, but not to evict a pod.
    pub fn is_certain(&self) -> bool {
        self.target.is_some()
    }

    fn of(kind: Kept, object: &DynamicObject, field: &str) -> Self {
        let (spec, text) = (&object.data["spec"], |value: &Value| value.as_str().unwrap_or_default().to_owned());
        let [name, namespace] =
            [&object.metadata.name, &object.metadata.namespace].map(|it| it.clone().unwrap_or_default());
        let is_lost = |it: &Value| {
            it["reason"] == "FailedGetScale" || (it["type"] == "ConfigUnsupported" && it["status"] == "True")
        };
        let policies = items(&spec["resourcePolicy"]["containerPolicies"]);
        Self {
            kind,
            name,
            namespace,
            target: Some((text(&spec[field]["kind"]), text(&spec[field]["name"]))),
            is_left_over: items(&object.data["status"]["conditions"]).iter().any(is_lost),
            sets_cpu: policies.iter().map(|policy| (text(&policy["containerName"]), sets_cpu(policy))).collect(),
        }
    }

    /// A container that no policy covers has both of its resources set.
    fn bears_on(&self, container: &str) -> bool {
        self.sets_cpu.get(container).or(self.sets_cpu.get(ANY_CONTAINER)).copied().unwrap_or(true)
    }
}

/// By namespace.
#[derive(Default)]
pub struct Scalers(Vec<Scaler>);

impl Scalers {
    pub fn new(scalers: impl IntoIterator<Item = Arc<Scaler>>, workloads: &Workloads) -> Self {
        let resolved = |scaler: Arc<Scaler>| {
            let from_namespace = workloads.range((scaler.namespace.clone(), String::new())..);
            let mut owners = from_namespace.take_while(|(key, _)| key.0 == scaler.namespace).map(|(_, it)| &it.owner);
            let target = scaler.target.clone().filter(|(kind, name)| {
                WORKLOAD_KINDS.contains(&kind.as_str()) || owners.any(|it| it.kind == *kind && it.name == *name)
            });
            (target.is_some() || !scaler.is_left_over).then(|| Scaler { target, ..Scaler::clone(&scaler) })
        };
        let mut scalers: Vec<_> = scalers.into_iter().filter_map(resolved).collect();
        scalers.sort_by(|a, b| (&a.namespace, b.is_certain()).cmp(&(&b.namespace, a.is_certain())));
        Self(scalers)
    }

    pub fn of_workload(&self, namespace: &str, workload: &OwnerReference, pods: &[Arc<SeenPod>]) -> Option<&Scaler> {
        let from_namespace = &self.0[self.0.partition_point(|scaler| scaler.namespace.as_str() < namespace)..];
        let mut in_namespace = from_namespace.iter().take_while(|scaler| scaler.namespace == namespace);
        in_namespace.find(|it| {
            let mut containers = pods.iter().flat_map(|pod| &pod.containers);
            it.target.as_ref().is_none_or(|(kind, name)| *kind == workload.kind && *name == workload.name)
                && (containers.any(|name| it.bears_on(name)) || (pods.is_empty() && it.bears_on(ANY_CONTAINER)))
        })
    }
}

/// With no metric, an HPA scales by CPU utilisation. Kubernetes goes by the figure that a target has, whatever its type.
fn scales_by_utilisation(spec: &Value) -> bool {
    let is_utilisation = |source: &Value| source["name"] == "cpu" && source["target"]["averageUtilization"].is_number();
    let metrics = items(&spec["metrics"]);
    metrics.is_empty()
        || metrics.iter().any(|it| is_utilisation(&it["resource"]) || is_utilisation(&it["containerResource"]))
}

fn sets_cpu(policy: &Value) -> bool {
    policy["mode"] != "Off"
        && policy["controlledResources"].as_array().is_none_or(|names| names.contains(&"cpu".into()))
}
