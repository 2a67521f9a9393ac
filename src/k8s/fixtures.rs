//! Pods for tests.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{Pod, annotations::PREFIX};

/// A pod's JSON, built up step by step.
#[derive(Clone)]
pub struct Manifest(pub Value);

/// A pending pod whose UID is its name.
pub fn pod(name: &str) -> Manifest {
    Manifest(json!({
        "metadata": { "namespace": "test", "name": name, "uid": name },
        "spec": { "containers": [{ "name": "app" }] },
    }))
}

impl Manifest {
    /// Merges `patch` in.
    #[must_use]
    pub fn with(mut self, patch: Value) -> Self {
        json_patch::merge(&mut self.0, &patch);
        self
    }

    /// Sets annotations, whose keys are given without the prefix.
    #[must_use]
    pub fn annotated(self, annotations: &[(&str, &str)]) -> Self {
        let annotations = Value::from_iter(annotations.iter().map(|(key, value)| (format!("{PREFIX}{key}"), *value)));
        self.with(json!({ "metadata": { "annotations": annotations } }))
    }

    /// Gives it a profile that is always at `cpu`.
    #[must_use]
    pub fn using(self, cpu: &str) -> Self {
        self.annotated(&[("p", "1"), ("s", cpu)])
    }

    /// Sets its container's CPU request and limit.
    #[must_use]
    pub fn sized(self, request: &str, limit: &str) -> Self {
        let resources = json!({ "requests": { "cpu": request }, "limits": { "cpu": limit } });
        self.with(json!({ "spec": { "containers": [{ "name": "app", "resources": resources }] } }))
    }

    /// Makes it a pod of this revision of a Deployment.
    #[must_use]
    pub fn of(self, deployment: &str, revision: &str) -> Self {
        let owner = json!({ "kind": "ReplicaSet", "name": format!("{deployment}-{revision}"), "controller": true });
        self.with(json!({ "metadata": { "ownerReferences": [owner], "labels": { "pod-template-hash": revision } } }))
    }

    /// Binds it.
    #[must_use]
    pub fn on(self, node: &str) -> Self {
        self.with(json!({ "spec": { "nodeName": node } }))
    }

    /// Reads it as burstpack does.
    pub fn read(&self) -> Pod {
        Pod::deserialize(&self.0).unwrap()
    }
}
