//! What each node of a cluster carries.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Load, cpu_request, millicores, overflow, within};

/// A node and the pods that count against it. CPU is in millicores.
#[derive(Clone, Debug, Default)]
pub struct Node {
    pub allocatable: u64,
    pub requested: u64,
    pub loads: Vec<Load>,
}

impl Node {
    pub fn overflow(&self) -> f64 {
        overflow(&self.loads, self.allocatable)
    }

    /// The cluster's bound, or the strictest that a pod here asks for.
    pub fn alpha(&self, of_cluster: f64) -> f64 {
        self.loads.iter().filter_map(|load| load.alpha).fold(of_cluster, f64::min)
    }

    /// Whether the requests fit and the risk is within the bound.
    pub fn is_safe(&self, alpha: f64) -> bool {
        self.requested <= self.allocatable && within(self.overflow(), self.alpha(alpha))
    }

    /// This node, if `pod` ran here too.
    pub fn with(mut self, pod: &Value) -> Self {
        self.requested += cpu_request(pod);
        self.loads.push(Load::of_pod(pod));
        self
    }
}

/// Each of `nodes` by name, carrying those of `pods` that are bound to it and have not finished.
pub fn nodes(nodes: &[Value], pods: &[Value]) -> BTreeMap<String, Node> {
    let empty = |node: &Value| {
        let name = node["metadata"]["name"].as_str().expect("a node has a name").to_owned();
        let allocatable = millicores(&node["status"]["allocatable"]["cpu"]).unwrap_or(0);
        (name, Node { allocatable, ..Node::default() })
    };
    let mut by_name: BTreeMap<String, Node> = nodes.iter().map(empty).collect();
    for pod in pods.iter().filter(|pod| !matches!(pod["status"]["phase"].as_str(), Some("Succeeded" | "Failed"))) {
        if let Some(node) = pod["spec"]["nodeName"].as_str().and_then(|name| by_name.get_mut(name)) {
            *node = std::mem::take(node).with(pod);
        }
    }
    by_name
}
