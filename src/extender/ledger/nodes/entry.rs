//! What the ledger knows of one node, and of the pods on it.

use std::{cmp::Reverse, sync::Arc};

use crate::{
    engine::{
        policy::{Amounts, NodeState},
        risk::{LoadId, Millicores},
    },
    extender::ledger::record::{Declared, PodRecord, PodRef},
    k8s::{Constraints, LabelHashes, NodeTraits},
};

/// A pod that the watch has shown on the node.
pub struct Resident {
    pub id: LoadId,
    pub pod: Arc<PodRef>,
    pub declared: Declared,
    pub terminating: bool,
    pub priority: i32,
    pub labels: LabelHashes,
    /// Kept only where reserves need them.
    pub constraints: Option<Arc<Constraints>>,
    /// See [`PodRecord::original_cpu`].
    pub original_cpu: Millicores,
    request: Request,
}

/// A pod that is on its way to the node.
pub(super) struct Arriving {
    pub id: LoadId,
    pub pod: Arc<PodRef>,
    pub labels: LabelHashes,
    pub claim: Amounts,
}

/// What a pod requests, in half the bytes of [`Amounts`].
#[derive(Clone, Copy)]
struct Request {
    cpu: Millicores,
    memory_kib: u32,
}

impl From<Amounts> for Request {
    fn from([cpu, memory, _]: Amounts) -> Self {
        let narrowed = |amount: u64| amount.try_into().unwrap_or(u32::MAX);
        Self { cpu: narrowed(cpu), memory_kib: narrowed(memory / 1024) }
    }
}

impl Resident {
    pub fn new(id: LoadId, record: &PodRecord, terminating: bool, constraints: Option<Arc<Constraints>>) -> Self {
        Self {
            id,
            pod: Arc::clone(&record.pod),
            declared: record.declared.clone(),
            terminating,
            priority: record.priority,
            labels: record.labels.clone(),
            constraints,
            original_cpu: record.original_cpu,
            request: record.claim.into(),
        }
    }

    pub fn claim(&self) -> Amounts {
        [self.request.cpu.into(), u64::from(self.request.memory_kib) * 1024, 1]
    }
}

#[derive(Default)]
pub struct NodeEntry {
    pub(super) name: Arc<str>,
    pub(super) state: NodeState,
    pub(super) residents: Vec<Resident>,
    pub(super) arriving: Vec<Arriving>,
    pub(super) traits: NodeTraits,
    /// The list in which, or after which, the watch last showed the node. Pods can name a node that is not there.
    pub(super) seen: Option<u64>,
    /// When, by [`super::Nodes::clock`], it last gained room.
    pub(super) freed_at: u64,
    /// It has a `PreferNoSchedule` taint.
    pub(super) avoided: bool,
    /// Whether it should be [kept](crate::extender::ledger::keeping), if anything has happened that bears on that.
    pub(super) kept: Option<bool>,
}

impl NodeEntry {
    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    pub fn state(&self) -> &NodeState {
        &self.state
    }

    pub fn residents(&self) -> &[Resident] {
        &self.residents
    }

    pub fn traits(&self) -> &NodeTraits {
        &self.traits
    }

    /// What is left of the node by the requests of the pods that `counts` picks. No reserve is among them.
    pub fn free(&self, counts: impl Fn(LoadId) -> bool) -> Amounts {
        let limits = [Some(self.state.cpu().capacity().into()), self.traits.memory, self.traits.pods];
        let arriving = self.arriving.iter().map(|pod| (pod.id, pod.claim));
        let claims = self.residents.iter().map(|pod| (pod.id, pod.claim())).chain(arriving);
        claims.filter(|(id, _)| counts(*id)).fold(limits.map(|limit| limit.unwrap_or(u64::MAX)), |free, (_, claim)| {
            std::array::from_fn(|resource| free[resource].saturating_sub(claim[resource]))
        })
    }

    /// The labels of each pod of `namespace` that is on the node or on its way.
    pub fn labels_in(&self, namespace: &str) -> impl Iterator<Item = &LabelHashes> {
        let arriving = self.arriving.iter().map(|it| (&it.pod, &it.labels));
        let pods = self.residents.iter().map(|it| (&it.pod, &it.labels)).chain(arriving);
        pods.filter(move |(pod, _)| *pod.namespace == *namespace).map(|(_, labels)| labels)
    }

    pub fn is_present(&self) -> bool {
        self.seen.is_some()
    }

    pub fn is_avoided(&self) -> bool {
        self.avoided
    }

    pub fn is_kept(&self) -> Option<bool> {
        self.kept
    }

    pub fn freed_at(&self) -> u64 {
        self.freed_at
    }

    /// Larger nodes come first, because they even out more bursts. Names break ties the same way after a restart.
    pub(super) fn sort_key(&self) -> (Reverse<Millicores>, &str) {
        (Reverse(self.state.cpu().capacity()), &self.name)
    }
}
