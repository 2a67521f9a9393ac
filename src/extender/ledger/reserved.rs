//! The CPU that each node's reserve holds. A reserve counts as no load, but no pod is bound into its room.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use foldhash::HashMap;

use super::{Books, Ledger, NodeId, NodeSnapshot, Pending, Phase, PodRecord, PodRef, Standing};
use crate::engine::{Millicores, Resources};
use crate::k8s::{ContainerRequest, Reserve};

#[derive(Default)]
pub(super) struct Reserved {
    /// By UID, each reserve's node, and the list in which, or after which, the watch last showed it.
    seen: HashMap<Arc<str>, (Option<Arc<str>>, u64)>,
    standing: HashMap<Arc<str>, Standing>,
    /// The reserves that are on no node, by their names.
    pub pending: BTreeMap<Box<str>, Reserve>,
    /// By UID, the running pods whose requests are still raised, each with its own request.
    pub raised: HashMap<Arc<str>, (Arc<PodRef>, ContainerRequest)>,
}

impl Reserved {
    pub fn has(&self, uid: &str) -> bool {
        self.seen.contains_key(uid)
    }

    pub fn has_any_standing(&self) -> bool {
        !self.standing.is_empty()
    }

    pub fn standing(&self, node: &str) -> &Standing {
        self.standing.get(node).unwrap_or(&Standing::Absent)
    }

    /// The reserves that were last seen before `list`.
    pub fn unlisted(&self, list: u64) -> impl Iterator<Item = &Arc<str>> {
        self.seen.iter().filter(move |(_, (_, seen))| *seen < list).map(|(uid, _)| uid)
    }

    /// Notes whether a pod that is on a node should have its own request back.
    pub fn note_raised(&mut self, record: &PodRecord) {
        let is_running = matches!(record.phase, Phase::Bound { running: true, terminating: false, .. });
        match record.raised_from.as_ref().filter(|_| is_running) {
            Some(own) => self.raised.insert(Arc::clone(&record.pod.uid), (Arc::clone(&record.pod), own.clone())),
            None => self.raised.remove(&record.pod.uid),
        };
    }

    fn advance(&mut self, node: &str, next: impl FnOnce(&Standing) -> Standing) {
        match next(self.standing(node)) {
            Standing::Absent => self.standing.remove(node),
            standing => self.standing.insert(node.into(), standing),
        };
    }
}

impl Ledger {
    /// Counts the node's reserve at `cpu` from here on, so that no pod is bound into the same room. Send the write only if
    /// this returns true: otherwise the reserve has changed since the snapshot, or a pod has taken the room.
    pub fn count_reserve(&self, node: &NodeSnapshot, cpu: Millicores, now: Instant) -> bool {
        let mut books = self.lock();
        let (name, standing) = (&node.entry.name, books.reserved.standing(&node.entry.name));
        let needed = Resources::SLOT.with_cpu(node.state.free().cpu.min(cpu.into()));
        let has_room = || books.nodes.find(name).is_some_and(|id| books.nodes.state(id).free().covers(needed));
        let is_counted = standing.version() == node.standing.version() && (cpu <= standing.cpu() || has_room());
        if is_counted {
            books.reserved.advance(name, |standing| standing.sent(cpu, now));
        }
        is_counted
    }

    /// The write that was counted at `cpu` surely had no effect, so the room that it would have taken is free again.
    pub fn uncount_reserve(&self, node: &str, cpu: Millicores) {
        self.lock().reserved.advance(node, |standing| standing.refused(cpu));
    }
}

impl Books {
    /// A reserve that another ConfigMap owns is not ours to change.
    pub(super) fn apply_reserve(&mut self, pod: Reserve, phase: &Phase, list: u64) {
        let uid = Arc::clone(&pod.pod.uid);
        if self.settings.reserves.as_ref().is_some_and(|owner| *owner != pod.owner) {
            return self.remove_reserve(&uid);
        }
        let Phase::Bound { node: name, terminating, .. } = phase else {
            self.reserved.seen.insert(uid, (None, list));
            self.reserved.pending.insert(pod.pod.name.clone(), pod);
            return;
        };
        let has_grown = self.reserved.standing(name).pod().is_some_and(|before| before.counted < pod.counted);
        self.reserved.seen.insert(uid, (Some(name.as_str().into()), list));
        self.reserved.advance(name, |standing| standing.shown(pod, *terminating));
        let Some(node) = self.nodes.find_present(name) else { return };
        self.nodes.touch(node);
        if let Some(lowest) = self.nodes[node].residents.iter().map(|pod| pod.priority).min().filter(|_| has_grown) {
            self.rouse_preemptors(lowest);
        }
    }

    pub(super) fn remove_reserve(&mut self, uid: &str) {
        self.reserved.raised.remove(uid);
        let is_it = |reserve: &Reserve| *reserve.pod.uid == *uid;
        match self.reserved.seen.remove(uid) {
            Some((Some(name), _)) => {
                if self.reserved.standing(&name).pod().is_some_and(is_it) {
                    self.reserved.advance(&name, |_| Standing::Absent);
                }
                self.nodes.find(&name).into_iter().for_each(|node| self.nodes.touch(node));
            }
            Some((None, _)) => self.reserved.pending.retain(|_, reserve| !is_it(reserve)),
            None => {}
        }
    }

    /// The most CPU that the kubelet may be counting for the node's reserve.
    pub(super) fn reserve_on(&self, node: NodeId) -> Millicores {
        self.reserved.standing(&self.nodes[node].name).cpu()
    }

    /// Whether the node has a reserve, and beside it too little CPU or no pod slot for `pod`.
    pub(super) fn reserve_blocks(&self, node: NodeId, pod: &Pending) -> bool {
        let reserve = self.reserve_on(node);
        let both = Resources::SLOT.with_cpu(reserve) + Resources::SLOT.with_cpu(pod.record.demand.requests.cpu);
        reserve > 0 && !self.nodes.state(node).free_without(&[pod.id]).covers(both)
    }
}
