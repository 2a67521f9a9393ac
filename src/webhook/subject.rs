//! The pod, or the pod template, in an object under review.

use anyhow::Context;
use kube::core::DynamicObject;
use serde::Deserialize;
use serde_json::Value;

use super::Request;
use crate::k8s::{Pod, lenient::mend_quantities};

const SYSTEM_NAMESPACES: [&str; 3] = ["kube-system", "kube-public", "kube-node-lease"];

/// A pod, or the template of a workload's pods.
pub struct Subject {
    pub pod: Pod,
    /// The whole object, which patches refer to.
    pub object: Value,
    /// The fields that lead from the object to the pod; none for a Pod.
    pub path: &'static [&'static str],
    /// Whether this is burstpack's to route and to refuse. Daemons, system pods and other schedulers' pods are not.
    pub is_ours: bool,
}

impl Subject {
    /// Reads the new or the old `object` of `request`.
    pub fn read(request: &Request, object: &DynamicObject) -> anyhow::Result<Self> {
        let kind = request.kind.kind.as_str();
        let path: &[&str] = match kind {
            "Pod" => &[],
            "CronJob" => &["spec", "jobTemplate", "spec", "template"],
            _ => &["spec", "template"],
        };
        let object = serde_json::to_value(object)?;
        let mut pod = path.iter().fold(&object, |value, field| &value[field]).clone();
        mend_quantities(&mut pod);
        let pod = Option::<Pod>::deserialize(pod)
            .with_context(|| format!("cannot read the {kind} {:?}", request.name))?
            .unwrap_or_default();

        let is_ours = !pod.has_other_scheduler()
            && kind != "DaemonSet"
            && !pod.is_daemon()
            && !request.namespace.as_deref().is_some_and(|namespace| SYSTEM_NAMESPACES.contains(&namespace));
        Ok(Self { pod, object, path, is_ours })
    }

    /// Where the pod's annotations are in the object, as Kubernetes' own errors name fields.
    pub fn annotations_field(&self) -> String {
        [self.path, &["metadata", "annotations"]].concat().join(".")
    }
}
