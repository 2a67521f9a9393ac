//! A node's capacity.

use serde::Deserialize;

use super::{Metadata, ResourceList, meta::null_as_default};
use crate::engine::{policy::Zone, risk::Millicores};

/// The part of a Node that burstpack reads.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
#[allow(missing_docs, reason = "the fields are Kubernetes' own")]
pub struct Node {
    pub metadata: Metadata,
    #[serde(deserialize_with = "null_as_default")]
    spec: NodeSpec,
    #[serde(deserialize_with = "null_as_default")]
    status: NodeStatus,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct NodeSpec {
    #[serde(deserialize_with = "null_as_default")]
    taints: Vec<Taint>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Taint {
    effect: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct NodeStatus {
    #[serde(deserialize_with = "null_as_default")]
    allocatable: ResourceList,
}

impl Node {
    /// Whether a taint asks the scheduler to use other nodes if it can.
    pub fn is_avoided(&self) -> bool {
        self.spec.taints.iter().any(|taint| taint.effect == "PreferNoSchedule")
    }

    /// The zone that the node is labelled with.
    pub fn zone(&self) -> Option<Zone> {
        self.metadata.labels.get("topology.kubernetes.io/zone").filter(|name| !name.is_empty()).map(Zone::new)
    }

    /// What the node offers to pods.
    pub fn allocatable(&self) -> &ResourceList {
        &self.status.allocatable
    }

    /// The CPU that the node offers to pods; none until its kubelet has reported.
    pub fn capacity(&self) -> Millicores {
        self.allocatable().cpu.unwrap_or_default().whole_millicores()
    }
}
