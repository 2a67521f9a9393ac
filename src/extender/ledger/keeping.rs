//! Keeping an autoscaler from evicting the same replica twice.
//!
//! As a pool shrinks, the next node to be removed could be the one that has just taken in the last one's pods. So such a
//! node is *kept*: its reserve tells autoscalers to leave it alone, until one of its replicas leaves of its own accord,
//! or the pool has had time to shrink. The reserve is the record, so a restart forgets only how long it has been.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::nodes::{NodeEntry, NodeId};
use super::{Books, Ledger, PodRecord};
use crate::engine::Replica;

/// An evicted replica that has no successor by now will have none. A StatefulSet's waits for it to shut down.
const REPLACED_WITHIN: Duration = Duration::from_secs(300);

/// Autoscalers take minutes over each node that they remove.
const KEPT_FOR: Duration = Duration::from_secs(3600);

/// The workloads whose replicas an autoscaler has evicted, and that have yet to be made whole.
#[derive(Default)]
pub(super) struct Displaced(HashMap<Replica, Unreplaced>);

#[derive(Default)]
struct Unreplaced {
    pods: u32,
    /// `None` until the first look at the clock after an eviction.
    until: Option<Instant>,
}

impl Displaced {
    /// Whether this is likely to be the successor of an evicted pod.
    pub fn awaits(&self, pod: &PodRecord) -> bool {
        workload_of(pod).is_some_and(|workload| self.0.get(&workload).is_some_and(|missing| missing.pods > 0))
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|_, missing| missing.pods > 0 && now < *missing.until.get_or_insert(now + REPLACED_WITHIN));
    }
}

/// The same for every revision.
fn workload_of(pod: &PodRecord) -> Option<Replica> {
    pod.demand.replica.filter(|_| pod.is_ours).map(Replica::leaving)
}

impl Ledger {
    /// The kept nodes that Karpenter made, each with the name of its NodeClaim.
    pub fn kept_node_claims(&self) -> Vec<(Arc<str>, String)> {
        let books = self.lock();
        let kept = books.nodes.in_order().filter(|node| books.is_kept(*node)).map(|node| &books.nodes[node]);
        kept.filter_map(|node| Some((Arc::clone(&node.name), node.traits.node_claim()?.to_owned()))).collect()
    }

    /// The node of each pool that an autoscaler is draining, or else the emptiest that it may drain.
    pub fn next_to_drain(&self) -> Vec<NodeId> {
        let books = self.lock();
        let mut emptiest = BTreeMap::new();
        for id in books.nodes.in_order().filter(|id| books.nodes.is_in_use(*id)) {
            let (NodeEntry { traits, residents, .. }, cpu) = (&books.nodes[id], books.nodes.state(id).cpu());
            let rank = (!traits.is_being_removed(), (cpu.sums().mean / f64::from(cpu.capacity())).to_bits());
            let pool = (traits.is_dedicated(), traits.pool());
            if emptiest.get(&pool).is_none_or(|(least, _)| rank < *least)
                && (traits.is_being_removed() || !(traits.is_draining() || books.is_kept(id)))
                && residents.iter().any(|pod| pod.constraints.is_some())
            {
                emptiest.insert(pool, (rank, id));
            }
        }
        emptiest.into_values().map(|(_, id)| id).collect()
    }

    /// Lets autoscalers remove the node again.
    pub fn stop_keeping(&self, node: &str) {
        let books = &mut *self.lock();
        if let Some(node) = books.nodes.find_present(node) {
            books.nodes.set_kept(node, false);
        }
    }
}

impl Books {
    pub(super) fn note_arrival(&mut self, node: NodeId, pod: &PodRecord) {
        let missing = workload_of(pod).and_then(|workload| self.displaced.0.get_mut(&workload));
        if let Some(missing) = missing.filter(|missing| missing.pods > 0) {
            missing.pods -= 1;
            self.nodes.set_kept(node, true);
        }
    }

    /// The pod has begun to shut down.
    pub(super) fn note_departure(&mut self, node: NodeId, pod: &PodRecord) {
        let Some(workload) = workload_of(pod).filter(|_| self.settings.reserves.is_some()) else { return };
        self.nodes.set_kept(node, false);
        if self.nodes[node].traits.is_being_removed() {
            let missing = self.displaced.0.entry(workload).or_default();
            *missing = Unreplaced { pods: missing.pods + 1, until: None };
        }
    }

    pub(super) fn is_kept(&self, node: NodeId) -> bool {
        let entry = &self.nodes[node];
        entry.kept.unwrap_or_else(|| self.reserved.on(&entry.name).pods().any(|pod| pod.keeps_node))
    }

    pub(super) fn expire_keeping(&mut self, now: Instant) {
        for node in self.nodes.in_order().filter(|node| self.is_kept(*node)).collect::<Vec<_>>() {
            if now >= self.nodes.kept_since(node, now) + KEPT_FOR {
                self.nodes.set_kept(node, false);
            }
        }
    }
}
