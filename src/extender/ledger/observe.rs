//! What the watches tell the ledger.

use std::{sync::Arc, time::Instant};

use super::freshness::Stage;
use super::nodes::NodeId;
use super::record::Phase;
use super::{Books, Bound, Ledger, ObjectKind, Pending, PodRecord, PodRef, Reason, Witness};
use crate::engine::{LoadId, Millicores, Resources};
use crate::k8s::{Node, Reserve, annotations::AnnotationError};

/// Warnings past this many are dropped; the metric still counts their pods.
const MAX_QUEUED_WARNINGS: usize = 1000;

impl Ledger {
    /// Starts a full list of `kind`. Nothing is placed until [`Self::caught_up`] follows it.
    pub fn begin_list(&self, kind: ObjectKind) {
        let books = &mut *self.lock();
        let view = books.freshness.of_mut(kind);
        view.stage = Stage::Listing;
        view.lists += 1;
    }

    /// Ends a full list: whatever it did not show was deleted while nobody watched.
    pub fn end_list(&self, kind: ObjectKind) {
        let books = &mut *self.lock();
        books.freshness.of_mut(kind).stage = Stage::Listed;
        let list = books.freshness.of(kind).lists;
        if kind == ObjectKind::Nodes {
            return books.nodes.sweep(list);
        }
        let bound = books.bound.iter().filter(|(_, pod)| pod.seen < list).map(|(uid, _)| uid);
        let listed = |pod: &Pending| matches!(pod.source, Witness::Watch(seen) if seen == list);
        let pending = books.pending.iter().filter(|(_, pod)| !listed(pod)).map(|(uid, _)| uid);
        for uid in bound.chain(pending).chain(books.reserved.unlisted(list)).cloned().collect::<Vec<_>>() {
            books.remove_pod(&uid);
        }
    }

    /// A node was listed, added or changed.
    pub fn observe_node(&self, node: &Node) {
        let measurements = node.measurements();
        let books = &mut *self.lock();
        let list = books.freshness.of(ObjectKind::Nodes).lists;
        let id = books.nodes.upsert(&node.metadata.name, node.allocatable(), list);
        books.nodes.describe(id, node);
        books.nodes.measure(id, measurements);
        if books.nodes[id].traits.is_draining() && books.is_kept(id) {
            books.nodes.set_kept(id, false);
        }
        books.prepare(id);
    }

    /// [`Self::observe_node`], for a node of which only the CPU is known.
    pub fn apply_node(&self, name: &str, capacity: Millicores) {
        let books = &mut *self.lock();
        let list = books.freshness.of(ObjectKind::Nodes).lists;
        let node = books.nodes.upsert(name, Resources::allocatable(capacity, None, None), list);
        books.prepare(node);
    }

    /// A node was deleted. Its pods stay on the books until they go too, in case it comes back.
    pub fn remove_node(&self, name: &str) {
        let nodes = &mut self.lock().nodes;
        nodes.find_present(name).into_iter().for_each(|node| nodes.delete(node));
    }

    /// A pod was listed, added or changed.
    pub fn apply_pod(&self, mut record: PodRecord) {
        let books = &mut *self.lock();
        books.note_daemon(&mut record);
        let list = books.freshness.of(ObjectKind::Pods).lists;
        let reserve = record.reserve.as_ref().filter(|reserve| books.owns(reserve));
        // Its label or its owner may have been changed.
        if reserve.is_none() {
            books.remove_reserve(&record.pod.uid);
        }
        match &record.phase {
            Phase::Finished => books.remove_pod(&record.pod.uid),
            phase if let Some(reserve) = reserve => books.apply_reserve(Reserve::clone(reserve), phase, list),
            Phase::Bound { node, terminating, .. } => {
                books.reserved.note_raised(&record);
                books.apply_bound(&record, node, *terminating, list);
            }
            Phase::Pending { rejected_by_us, .. } => {
                let uid = Arc::clone(&record.pod.uid);
                // An earlier process turned it away, and can no longer wake it.
                let inherited = *rejected_by_us && books.freshness.of(ObjectKind::Pods).stage == Stage::Listing;
                let reason = record.declared.problem().cloned().map(Box::new).map_or(Reason::Risk, Reason::BadProfile);
                // A pod is never unbound, but a cluster that is restored from a backup goes back in time.
                books.remove_bound(&uid);
                books.track(Arc::new(record), Witness::Watch(list));
                if inherited && !books.waiting.contains_key(&uid) {
                    books.park(&uid, reason, 0, None);
                }
            }
        }
    }

    /// A pod was deleted, or finished.
    pub fn remove_pod(&self, uid: &str) {
        self.lock().remove_pod(uid);
    }

    /// Makes a pod known that the scheduler speaks of before the watch does.
    pub fn introduce(&self, record: PodRecord, now: Instant) {
        self.lock().introduce(Arc::new(record), now);
    }

    /// Takes the next running pod whose owner should hear that its profile is bad.
    pub fn next_warning(&self) -> Option<(Arc<PodRef>, AnnotationError)> {
        self.lock().warnings.pop_front()
    }
}

impl Books {
    fn remove_pod(&mut self, uid: &str) {
        self.remove_bound(uid);
        self.remove_pending(uid, None);
        self.remove_reserve(uid);
        self.reserved.raised.remove(uid);
        self.reserved.awaiting_nodes.remove(uid);
    }

    pub(super) fn introduce(&mut self, record: Arc<PodRecord>, now: Instant) {
        if !self.bound.contains_key(&record.pod.uid) {
            self.track(record, Witness::Scheduler(now));
        }
    }

    fn issue_load_id(&mut self) -> LoadId {
        self.loads_issued += 1;
        LoadId(self.loads_issued)
    }

    fn apply_bound(&mut self, record: &PodRecord, node: &str, terminating: bool, seen: u64) {
        let uid = &record.pod.uid;
        if self.bound.get(uid).is_some_and(|bound| *self.nodes[bound.node].name != *node) {
            self.remove_bound(uid);
        }
        // The hold turns into the resident under the same id, so the usual arrival costs no convolution.
        let known = self.bound.get(uid).map(|bound| bound.id).or(self.pending.get(uid).map(|pending| pending.id));
        let id = known.unwrap_or_else(|| self.issue_load_id());
        let node = self.nodes.entry(node);
        let may_be_moved = self.settings.reserves.is_some() && record.is_ours && !record.demand.load.daemon;
        let resident = self.nodes.resident(id, record, terminating, may_be_moved);
        let before = self.nodes.settle(node, resident, &record.demand);
        self.nodes.note_start(node, id, record);
        self.remove_pending(uid, Some(node));
        self.bound.insert(Arc::clone(uid), Bound { node, id, seen });
        if record.awaits_node && !terminating {
            self.reserved.awaiting_nodes.insert(Arc::clone(uid));
        } else {
            self.reserved.awaiting_nodes.remove(uid);
        }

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

    /// Keeps the newest version of a pending pod, and keeps its holds in step with it.
    fn track(&mut self, record: Arc<PodRecord>, source: Witness) {
        let uid = Arc::clone(&record.pod.uid);
        self.queue_changed |= record.is_unschedulable() || self.is_unschedulable(&uid);
        let Some(pending) = self.pending.get_mut(&uid) else {
            let id = self.issue_load_id();
            if !record.is_ours && !record.is_unschedulable() {
                self.undecided.insert(id);
            }
            let pod = Pending {
                record,
                id,
                holds: vec![],
                scores: vec![],
                eviction: None,
                source,
                is_stuck: false,
                paced_since: None,
                overdue: None,
            };
            self.pending.insert(Arc::clone(&uid), pod);
            return self.hold_nominated_node(&uid);
        };
        if !matches!((pending.source, source), (Witness::Watch(_), Witness::Scheduler(_))) {
            pending.source = source;
        }
        // A list is believed whatever its versions, which go backwards when the cluster is restored from a backup.
        if record.version < pending.record.version && self.freshness.of(ObjectKind::Pods).stage != Stage::Listing {
            return;
        }
        if record.is_unschedulable() {
            self.undecided.remove(pending.id);
        }
        let before = std::mem::replace(&mut pending.record, record);
        for hold in &pending.holds {
            self.nodes.expect(hold.node, pending.id, &pending.record);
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

    /// Forgets a pending pod, and frees its holds but for the one on the node where it `arrived`.
    pub(super) fn remove_pending(&mut self, uid: &str, arrived: Option<NodeId>) {
        self.release(uid, |hold| Some(hold.node) != arrived);
        self.queue_changed |=
            self.is_unschedulable(uid) || self.pending.get(uid).is_some_and(|pod| pod.eviction.is_some());
        self.pending.remove(uid).into_iter().for_each(|pod| self.undecided.remove(pod.id));
        self.waiting.remove(uid);
    }

    pub(super) fn is_unschedulable(&self, uid: &str) -> bool {
        self.pending.get(uid).is_some_and(|pod| pod.record.is_unschedulable())
    }

    /// Prepares a node that has changed, unless a list is about to change it again.
    pub(super) fn prepare(&mut self, node: NodeId) {
        if self.nodes[node].is_present() && self.freshness.is_whole() {
            self.await_daemons(node);
            self.nodes.prepare(node);
        }
    }
}
