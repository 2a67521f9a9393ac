//! What the watches tell the ledger.

use std::{sync::Arc, time::Instant};

use super::{
    Bound, Kind, Ledger, Pending, PodRecord, PodRef, Reason, Source,
    freshness::Stage,
    nodes::{NodeId, Resident},
    record::Phase,
};
use crate::{
    engine::{policy::Zone, risk::Millicores},
    k8s::{Node, annotations::AnnotationError},
};

/// Warnings past this many are dropped; the metric still counts their pods.
const MAX_QUEUED_WARNINGS: usize = 1000;

impl Ledger {
    /// Starts a full list of `kind`. Nothing is placed until [`Self::caught_up`] follows it.
    pub fn begin_list(&mut self, kind: Kind) {
        let view = self.freshness.of_mut(kind);
        view.stage = Stage::Listing;
        view.lists += 1;
        if kind == Kind::Nodes {
            self.new_nodes.clear();
        }
    }

    /// Ends a full list: whatever it did not show was deleted while nobody watched.
    pub fn end_list(&mut self, kind: Kind) {
        self.freshness.of_mut(kind).stage = Stage::Listed;
        let list = self.freshness.of(kind).lists;
        if kind == Kind::Nodes {
            return self.nodes.sweep(list);
        }
        let bound = self.bound.iter().filter(|(_, pod)| pod.seen < list).map(|(uid, _)| uid);
        let listed = |pod: &Pending| matches!(pod.source, Source::Watch(seen) if seen == list);
        let pending = self.pending.iter().filter(|(_, pod)| !listed(pod)).map(|(uid, _)| uid);
        for uid in bound.chain(pending).chain(self.reserves.unlisted(list)).cloned().collect::<Vec<_>>() {
            self.remove_pod(&uid);
        }
    }

    /// A node was listed, added or changed.
    pub fn observe_node(&mut self, node: &Node, now: Instant) {
        if !self.hold_back_if_new(node, now) {
            self.admit_node(node);
        }
    }

    pub(super) fn admit_node(&mut self, node: &Node) {
        let name = &node.metadata.name;
        self.apply_node(name, node.capacity());
        self.set_avoided(name, node.is_avoided());
        self.set_zone(name, node.zone());
        if let Some(id) = self.nodes.find_present(name) {
            self.nodes.set_traits(id, node.traits());
        }
    }

    /// [`Self::observe_node`], for a node of which only the CPU is known.
    pub fn apply_node(&mut self, name: &str, capacity: Millicores) {
        let node = self.nodes.upsert(name, capacity, self.freshness.of(Kind::Nodes).lists);
        self.prepare(node);
    }

    /// Notes whether a node has a `PreferNoSchedule` taint.
    pub fn set_avoided(&mut self, name: &str, avoided: bool) {
        if let Some(node) = self.nodes.find_present(name) {
            self.nodes.set_avoided(node, avoided);
        }
    }

    /// Notes which zone a node is in.
    pub fn set_zone(&mut self, name: &str, zone: Option<Zone>) {
        if let Some(node) = self.nodes.find_present(name) {
            self.nodes.set_zone(node, zone);
        }
    }

    /// A node was deleted. Its pods stay on the books until they go too, in case it comes back.
    pub fn remove_node(&mut self, name: &str) {
        self.new_nodes.remove(name);
        if let Some(node) = self.nodes.find_present(name) {
            self.nodes.delete(node);
        }
    }

    /// A pod was listed, added or changed.
    pub fn apply_pod(&mut self, record: PodRecord) {
        let list = self.freshness.of(Kind::Pods).lists;
        match &record.phase {
            Phase::Finished => self.remove_pod(&record.pod.uid),
            _ if record.reserve.is_some() => self.apply_reserve(record, list),
            Phase::Bound { node, terminating, .. } => {
                self.reserves.note_raised(&record);
                self.apply_bound(&record, node, *terminating, list);
            }
            Phase::Pending { rejected_by_us, .. } => {
                let uid = Arc::clone(&record.pod.uid);
                // An earlier process turned it away, and can no longer wake it.
                let inherited = *rejected_by_us && self.freshness.of(Kind::Pods).stage == Stage::Listing;
                let reason = record.declared.problem().cloned().map(Box::new).map_or(Reason::Risk, Reason::BadProfile);
                // A pod is never unbound, but a cluster that is restored from a backup goes back in time.
                self.remove_bound(&uid);
                self.track(record, Source::Watch(list));
                if inherited && !self.waiting.contains_key(&uid) {
                    self.park(&uid, reason, 0, None);
                }
            }
        }
    }

    /// A pod was deleted, or finished.
    pub fn remove_pod(&mut self, uid: &str) {
        self.remove_bound(uid);
        self.remove_pending(uid, None);
        self.remove_reserve(uid);
    }

    /// Takes the next running pod whose owner should hear that its profile is bad.
    pub fn next_warning(&mut self) -> Option<(Arc<PodRef>, AnnotationError)> {
        self.warnings.pop_front()
    }

    /// Makes a pod known that the scheduler speaks of before the watch does.
    pub fn introduce(&mut self, record: PodRecord, now: Instant) {
        if !self.bound.contains_key(&record.pod.uid) {
            self.track(record, Source::Scheduler(now));
        }
    }

    fn apply_bound(&mut self, record: &PodRecord, node: &str, terminating: bool, seen: u64) {
        let uid = &record.pod.uid;
        if self.bound.get(uid).is_some_and(|bound| **self.nodes[bound.node].name() != *node) {
            self.remove_bound(uid);
        }
        // The claim turns into the resident under the same id, so the usual arrival costs no convolution.
        let known = self.bound.get(uid).map(|bound| bound.id).or(self.pending.get(uid).map(|pending| pending.id));
        let id = known.unwrap_or_else(|| self.issue_load_id());
        let node = self.nodes.entry(node);
        self.nodes.put(node, id, record);
        self.remove_pending(uid, Some(node));
        self.bound.insert(Arc::clone(uid), Bound { node, id, seen });

        let resident = Resident::new(id, record, terminating, self.constraints_to_keep(record));
        let before = self.nodes.settle(node, resident);
        match (before.as_ref().map(|before| before.terminating), terminating) {
            (None, false) => self.note_arrival(node, record),
            (Some(false), true) => self.note_departure(node, record),
            _ => {}
        }
        let is_news = before.is_none_or(|before| before.declared != record.declared);
        if let Some(problem) = record.declared.problem()
            && is_news
            && self.warnings.len() < MAX_QUEUED_WARNINGS
        {
            self.warnings.push_back((Arc::clone(&record.pod), problem.clone()));
        }
        self.prepare(node);
    }

    /// Keeps the newest version of a pending pod, and keeps its claims in step with it.
    fn track(&mut self, record: PodRecord, source: Source) {
        let uid = Arc::clone(&record.pod.uid);
        self.reserves.queue_changed |= record.is_unschedulable() || self.is_unschedulable(&uid);
        let Some(pending) = self.pending.get_mut(&uid) else {
            let id = self.issue_load_id();
            self.pending.insert(
                Arc::clone(&uid),
                Pending { record, id, claims: vec![], scores: vec![], eviction: None, source, is_stuck: false },
            );
            return self.hold_nominated_node(&uid);
        };
        if !matches!((pending.source, source), (Source::Watch(_), Source::Scheduler(_))) {
            pending.source = source;
        }
        // A list is believed whatever its versions, which go backwards when the cluster is restored from a backup.
        if record.version < pending.record.version && self.freshness.of(Kind::Pods).stage != Stage::Listing {
            return;
        }
        let before = std::mem::replace(&mut pending.record, record);
        for claim in &pending.claims {
            self.nodes.put(claim.node, pending.id, &pending.record);
        }
        if before.nominated() != pending.record.nominated() {
            self.hold_nominated_node(&uid);
        }
    }

    fn remove_bound(&mut self, uid: &str) {
        if let Some(Bound { node, id, .. }) = self.bound.remove(uid) {
            self.nodes.take(node, id);
            self.prepare(node);
        }
    }

    /// Forgets a pending pod, and frees its claims but for the one on the node where it `arrived`.
    pub(super) fn remove_pending(&mut self, uid: &str, arrived: Option<NodeId>) {
        self.release(uid, |claim| Some(claim.node) != arrived);
        self.reserves.queue_changed |= self.is_unschedulable(uid);
        self.pending.remove(uid);
        self.waiting.remove(uid);
    }

    pub(super) fn is_unschedulable(&self, uid: &str) -> bool {
        self.pending.get(uid).is_some_and(|pod| pod.record.is_unschedulable())
    }

    /// Prepares a node that has changed, unless a list is about to change it again.
    pub(super) fn prepare(&mut self, node: NodeId) {
        if self.nodes[node].is_present() && self.has_whole_view() {
            self.nodes.prepare(node);
        }
    }
}
