//! What the ledger knows of a node and of its pods, beside what the engine does.

use std::{sync::Arc, time::Instant};

use crate::engine::{Demand, LoadId, Millicores};
use crate::extender::ledger::record::{Declared, PodRecord};
use crate::extender::ledger::starting::Starter;
use crate::k8s::{Constraints, DaemonSet, DaemonSetId, LabelHashes, Measurements, NodeTraits, PodRef};

/// A pod that the watch has shown on the node: the little of its record that is worth the memory.
#[derive(Clone)]
pub struct Resident {
    pub id: LoadId,
    pub pod: Arc<PodRef>,
    pub(in crate::extender::ledger) declared: Declared,
    pub(in crate::extender::ledger) is_strict: bool,
    pub terminating: bool,
    pub priority: i32,
    pub labels: Arc<LabelHashes>,
    /// Kept only where reserves need them: for our pods, which an autoscaler might move.
    pub constraints: Option<Arc<Constraints>>,
    /// See [`PodRecord::written_cpu`].
    pub written_cpu: Millicores,
    /// See [`PodRecord::next_request`].
    pub next_request: Option<Millicores>,
    /// See [`PodRecord::covered_request`].
    pub covered_request: Option<Millicores>,
    /// What it would count for, while a measurement has it count for more.
    pub(super) unmeasured: Option<Box<Demand>>,
    is_leaving: bool,
    daemon_set: Option<DaemonSetId>,
}

impl Resident {
    pub(super) fn new(
        id: LoadId,
        record: &PodRecord,
        terminating: bool,
        labels: Arc<LabelHashes>,
        constraints: Option<Arc<Constraints>>,
    ) -> Self {
        let (pod, declared) = (Arc::clone(&record.pod), record.declared.clone());
        let PodRecord {
            priority, written_cpu, next_request, covered_request, is_strict, is_leaving, daemon_set, ..
        } = *record;
        Self {
            id,
            pod,
            declared,
            is_strict,
            terminating,
            priority,
            labels,
            constraints,
            written_cpu,
            next_request,
            covered_request,
            unmeasured: None,
            is_leaving,
            daemon_set,
        }
    }
}

#[derive(Clone, Default)]
pub struct NodeEntry {
    pub name: Arc<str>,
    pub residents: Vec<Resident>,
    /// The pods that are on their way.
    pub(in crate::extender::ledger) expected: Vec<(LoadId, Arc<PodRecord>)>,
    /// The DaemonSets whose pods are counted on it before they exist.
    pub(super) awaited: Vec<Arc<DaemonSet>>,
    /// The residents that are not ready.
    pub(super) starting: Vec<Starter>,
    pub traits: NodeTraits,
    pub(super) measurements: Arc<Measurements>,
    /// The list in which, or after which, the watch last showed the node. Pods can name a node that is not there.
    pub(super) seen: Option<u64>,
    /// When, by [`super::Nodes::clock`], it last gained room.
    pub freed_at: u64,
    /// It has a `PreferNoSchedule` taint.
    pub is_avoided: bool,
    /// Whether it should be [kept](crate::extender::ledger::keeping), if anything has happened that bears on that.
    pub kept: Option<bool>,
    /// When it was first found to be kept.
    pub(in crate::extender::ledger) kept_since: Option<Instant>,
}

impl NodeEntry {
    /// The labels of each pod of `namespace` that is on the node or on its way.
    pub fn labels_in(&self, namespace: &str) -> impl Iterator<Item = &LabelHashes> {
        let expected = self.expected.iter().map(|(_, it)| (&it.pod, &it.labels));
        let pods = self.residents.iter().map(|it| (&it.pod, &*it.labels)).chain(expected);
        pods.filter(move |(pod, _)| *pod.namespace == *namespace).map(|(_, labels)| labels)
    }

    /// The pods that are starting, or will as soon as they arrive.
    pub fn starters(&self) -> impl Iterator<Item = Starter> {
        self.starting.iter().copied().chain(self.expected.iter().filter_map(|(id, pod)| Starter::of(*id, pod)))
    }

    /// The constraints of those of our pods that are on the node or on their way.
    pub fn constraints(&self) -> impl Iterator<Item = &Constraints> {
        let expected = self.expected.iter().filter(|(_, pod)| pod.is_ours && !pod.demand.load.daemon);
        let residents = self.residents.iter().filter_map(|pod| pod.constraints.as_deref());
        residents.chain(expected.map(|(_, pod)| &*pod.constraints))
    }

    /// Whether a pod of this DaemonSet is on the node or on its way.
    pub fn has_pod_of(&self, set: DaemonSetId) -> bool {
        self.residents.iter().any(|pod| pod.daemon_set == Some(set))
            || self.expected.iter().any(|(_, pod)| pod.daemon_set == Some(set))
    }

    /// Whether the controller wants new pods kept off it.
    pub fn is_being_emptied(&self) -> bool {
        self.residents.iter().any(|pod| pod.is_leaving)
    }

    pub fn is_present(&self) -> bool {
        self.seen.is_some()
    }
}
