//! The ledger's indexes over the engine's cluster: the nodes by name, in First Fit's order, and by the room that they have.

mod entry;

use std::{cmp::Reverse, hash::BuildHasher, ops::Index, sync::Arc, time::Instant};

use fixedbitset::FixedBitSet;
use foldhash::{HashMap, quality};

pub use self::entry::{NodeEntry, Resident};
use super::copies::{Copies, Profiles};
use super::{record::PodRecord, starting::Starter};
use crate::engine::{
    Cluster, Demand, LoadId, Millicores, Need, NodeState, Policy, Resources, Room, Zone, push_tightly,
};
use crate::k8s::{Constraints, DaemonSet, LabelHashes, Measurements, Node};

/// A node's place in the table. It stays valid while the node exists or any load is on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u32);

impl NodeId {
    pub(super) fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a scan of all nodes needs to know of each.
#[derive(Clone, Copy)]
struct Summary {
    room: Room,
    in_use: bool,
    has_unrequested_memory: bool,
    /// `None` if the node does not exist.
    capacity: Option<Millicores>,
    zone: Option<Zone>,
}

impl Summary {
    fn of(node: &NodeEntry, state: &NodeState) -> Self {
        let capacity = node.is_present().then(|| state.cpu().capacity());
        Self {
            room: Room::UNKNOWN,
            in_use: state.in_use(),
            has_unrequested_memory: state.unrequested_memory() > 0,
            capacity,
            zone: state.zone(),
        }
    }
}

#[derive(Default)]
pub(super) struct Nodes {
    cluster: Cluster,
    slots: Vec<NodeEntry>,
    /// Beside `slots` rather than in them, so that a scan of all nodes stays in the processor's cache.
    summaries: Vec<Summary>,
    profiles: Profiles,
    labels: Copies<LabelHashes>,
    constraints: Copies<Constraints>,
    vacant: Vec<NodeId>,
    by_name: HashMap<Arc<str>, NodeId>,
    /// The same by a hash of the name. Comparing 5,000 names would take a third of a filter call, in cache misses.
    by_hash: HashMap<u64, NodeId>,
    hasher: quality::RandomState,
    /// The nodes that exist.
    in_order: Vec<NodeId>,
    clock: u64,
    /// The nodes whose reserves may need another size.
    touched: FixedBitSet,
    virtual_nodes: FixedBitSet,
}

impl Nodes {
    pub fn new(policy: Policy) -> Self {
        Self { cluster: Cluster::new(policy), ..Self::default() }
    }

    pub fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    pub fn state(&self, id: NodeId) -> &NodeState {
        &self.cluster[id.index()]
    }

    /// Counts the times that any node gained room.
    pub fn clock(&self) -> u64 {
        self.clock
    }

    /// One more than the highest index.
    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    /// The entry for `name`, whether or not the node exists.
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).copied()
    }

    /// [`Self::find`], for thousands of names. Two share a hash in one cluster of a trillion, and bind goes by the name.
    pub fn find_by_hash(&self, name: &str) -> Option<NodeId> {
        self.by_hash.get(&self.hasher.hash_one(name)).copied()
    }

    pub fn find_present(&self, name: &str) -> Option<NodeId> {
        self.find(name).filter(|id| self[*id].is_present())
    }

    pub fn in_order(&self) -> impl Iterator<Item = NodeId> {
        self.in_order.iter().copied()
    }

    /// False only if the node would refuse the load, or has members of the load's burst group.
    pub fn may_fit(&self, id: NodeId, need: &Need) -> bool {
        self.summaries[id.index()].room.may_fit(need)
    }

    /// See [`NodeState::has_memory_for`].
    pub fn has_memory_for(&self, id: NodeId, pod: &Demand) -> bool {
        let is_as_requested = pod.unrequested_memory == 0 && !self.summaries[id.index()].has_unrequested_memory;
        is_as_requested || self.state(id).has_memory_for(pod)
    }

    pub fn is_in_use(&self, id: NodeId) -> bool {
        self.summaries[id.index()].in_use
    }

    /// The node's CPU, if it exists.
    pub fn capacity(&self, id: NodeId) -> Option<Millicores> {
        self.summaries[id.index()].capacity
    }

    pub fn zone(&self, id: NodeId) -> Option<Zone> {
        self.summaries[id.index()].zone
    }

    /// Rebuilds what a change to the node left out of date, so that the next filter call does not have to.
    pub fn prepare(&mut self, id: NodeId) {
        self.summaries[id.index()].room = self.state(id).room(self.cluster.policy());
    }

    /// Walks the nodes that exist by index, which other changes to the table do not disturb.
    pub fn present_after(&self, previous: Option<NodeId>) -> Option<NodeId> {
        let start = previous.map_or(0, |id| id.0 + 1);
        (start..self.slots.len() as u32).map(NodeId).find(|id| self[*id].is_present())
    }

    /// The entry for `name`, made if need be. The caller must put a load or a node in it.
    pub fn entry(&mut self, name: &str) -> NodeId {
        self.find(name).unwrap_or_else(|| {
            let id = self.vacant.pop().unwrap_or_else(|| {
                self.slots.push(NodeEntry::default());
                self.summaries.push(Summary::of(&NodeEntry::default(), &NodeState::default()));
                NodeId(self.cluster.add_node(NodeState::default()) as u32)
            });
            self.slots[id.index()] = NodeEntry { name: name.into(), ..NodeEntry::default() };
            self.by_name.insert(Arc::clone(&self[id].name), id);
            self.by_hash.insert(self.hasher.hash_one(name), id);
            self.changed(id);
            id
        })
    }

    pub fn upsert(&mut self, name: &str, allocatable: Resources, list: u64) -> NodeId {
        let id = self.entry(name);
        if !self[id].is_present() || self.state(id).allocatable() != allocatable {
            self.unlist(id);
            let (state, policy) = self.cluster.reshape(id.index());
            state.set_allocatable(policy, allocatable);
            self.in_order.insert(self.position(id), id);
            self.slots[id.index()].seen = Some(list);
            self.gained_room(id);
        }
        self.slots[id.index()].seen = Some(list);
        id
    }

    /// Notes what decides which pods the node takes, other than what it offers.
    pub fn describe(&mut self, id: NodeId, node: &Node) {
        let (entry, traits) = (&mut self.slots[id.index()], node.traits());
        entry.is_avoided = node.is_avoided();
        self.virtual_nodes.grow(id.index() + 1);
        self.virtual_nodes.set(id.index(), traits.is_virtual);
        if entry.traits != traits {
            entry.traits = traits;
            self.touch(id);
        }
        self.cluster.reshape(id.index()).0.set_zone(node.zone());
        self.summaries[id.index()].zone = node.zone();
    }

    /// Counts each resident for no less than it was measured to use.
    pub fn measure(&mut self, id: NodeId, measurements: Measurements) {
        if *self[id].measurements == measurements {
            return;
        }
        self.slots[id.index()].measurements = Arc::new(measurements);
        for resident in self[id].residents.clone() {
            let pod = resident.unmeasured.as_deref().cloned().or_else(|| self.state(id).pod(resident.id));
            pod.into_iter().for_each(|pod| _ = self.settle(id, resident.clone(), &pod));
        }
    }

    /// False only if no node is virtual.
    pub fn may_have_virtual(&self) -> bool {
        !self.virtual_nodes.is_clear()
    }

    /// Only a pod that `may_be_moved` needs its constraints.
    pub fn resident(&mut self, id: LoadId, record: &PodRecord, terminating: bool, may_be_moved: bool) -> Resident {
        let constraints = may_be_moved.then(|| self.constraints.of(&record.constraints));
        Resident::new(id, record, terminating, self.labels.of(&record.labels), constraints)
    }

    /// Notes that the node's reserve may need another size.
    pub fn touch(&mut self, id: NodeId) {
        self.touched.grow_and_insert(id.index());
    }

    /// The nodes that were touched since the last call. Some may be gone.
    pub fn take_touched(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.touched).ones().map(|index| NodeId(index as u32)).collect()
    }

    pub fn set_kept(&mut self, id: NodeId, kept: bool) {
        let node = &mut self.slots[id.index()];
        (node.kept, node.kept_since) = (Some(kept), None);
        self.touch(id);
    }

    /// Since when a node has been kept, which is `now` on the first call.
    pub fn kept_since(&mut self, id: NodeId, now: Instant) -> Instant {
        *self.slots[id.index()].kept_since.get_or_insert(now)
    }

    /// Counts a pod of each of `sets` on the node, in place of those that were awaited before.
    pub fn await_daemons(&mut self, node: NodeId, sets: Vec<Arc<DaemonSet>>) {
        if self[node].awaited == sets {
            return;
        }
        // Real pods are numbered upwards from one, and never get this far.
        let id = |set: &DaemonSet| LoadId(1 << 62 | u64::from(set.id.0.get()));
        let before = std::mem::replace(&mut self.slots[node.index()].awaited, sets.clone());
        before.iter().filter(|set| !sets.contains(set)).for_each(|set| self.take(node, id(set)));
        sets.iter().for_each(|set| self.put(node, id(set), &set.demand));
    }

    pub fn delete(&mut self, id: NodeId) {
        self.await_daemons(id, Vec::new());
        self.unlist(id);
        self.vacate_if_unused(id);
    }

    /// Deletes the nodes that were last seen before `list`.
    pub fn sweep(&mut self, list: u64) {
        let gone: Vec<_> = self.in_order().filter(|id| self[*id].seen < Some(list)).collect();
        gone.into_iter().for_each(|id| self.delete(id));
    }

    /// Counts `pod` on the node, in place of any earlier load with this `id`.
    fn put(&mut self, node: NodeId, id: LoadId, pod: &Demand) {
        self.slots[node.index()].expected.retain(|(other, _)| *other != id);
        match self.cluster.put(node.index(), id, Demand { load: self.profiles.shared(&pod.load), ..*pod }) {
            None => self.changed(node),
            Some(before) if (&before.load, before.unrequested_memory) != (&pod.load, pod.unrequested_memory) => {
                self.gained_room(node)
            }
            Some(_) => self.touch(node),
        }
    }

    /// [`Self::put`], for a pod that is on its way.
    pub fn expect(&mut self, node: NodeId, id: LoadId, pod: &Arc<PodRecord>) {
        self.put(node, id, &pod.demand);
        self.slots[node.index()].expected.push((id, Arc::clone(pod)));
    }

    /// Counts a `pod` as running on the node, and returns what was recorded of it before.
    pub fn settle(&mut self, node: NodeId, mut resident: Resident, pod: &Demand) -> Option<Resident> {
        let measured = self[node].measurements.of(&resident.pod.uid).applied_to(pod.clone());
        resident.unmeasured = (measured != *pod).then(|| Box::new(pod.clone()));
        self.put(node, resident.id, &measured);
        let residents = &mut self.slots[node.index()].residents;
        match residents.iter_mut().find(|other| other.id == resident.id) {
            Some(before) => Some(std::mem::replace(before, resident)),
            None => {
                push_tightly(residents, resident);
                None
            }
        }
    }

    /// Notes whether a resident is starting. One that was already keeps its clock.
    pub fn note_start(&mut self, node: NodeId, id: LoadId, pod: &PodRecord) {
        let starting = &mut self.slots[node.index()].starting;
        match Starter::of(id, pod) {
            Some(starter) if starting.iter().all(|other| other.id != id) => starting.push(starter),
            Some(_) => {}
            None => starting.retain(|other| other.id != id),
        }
    }

    pub fn start_clocks(&mut self, now: Instant) {
        self.slots.iter_mut().flat_map(|node| &mut node.starting).for_each(|starter| starter.start_clock(now));
    }

    /// Stops counting a load, be it a resident's or a hold's.
    pub fn take(&mut self, node: NodeId, id: LoadId) {
        self.cluster.take(node.index(), id);
        let entry = &mut self.slots[node.index()];
        entry.residents.retain(|resident| resident.id != id);
        entry.expected.retain(|(other, _)| *other != id);
        entry.starting.retain(|starter| starter.id != id);
        self.gained_room(node);
        self.vacate_if_unused(node);
    }

    fn changed(&mut self, id: NodeId) {
        self.summaries[id.index()] = Summary::of(&self[id], self.state(id));
        self.touch(id);
    }

    fn gained_room(&mut self, id: NodeId) {
        self.changed(id);
        self.clock += 1;
        self.slots[id.index()].freed_at = self.clock;
    }

    /// Larger nodes come first, because they even out more bursts. Names break ties the same way after a restart.
    fn position(&self, id: NodeId) -> usize {
        let key = |id: NodeId| (Reverse(self.state(id).cpu().capacity()), &self[id].name);
        self.in_order.partition_point(|other| key(*other) < key(id))
    }

    fn unlist(&mut self, id: NodeId) {
        if self.slots[id.index()].seen.take().is_some() {
            self.in_order.remove(self.position(id));
            self.changed(id);
        }
    }

    fn vacate_if_unused(&mut self, id: NodeId) {
        if !self[id].is_present() && self.state(id).cpu().loads().len() == 0 {
            *self.cluster.reshape(id.index()).0 = NodeState::default();
            let node = std::mem::take(&mut self.slots[id.index()]);
            self.by_name.remove(&node.name);
            self.by_hash.remove(&self.hasher.hash_one(&*node.name));
            self.vacant.push(id);
        }
    }
}

impl Index<NodeId> for Nodes {
    type Output = NodeEntry;

    fn index(&self, id: NodeId) -> &NodeEntry {
        &self.slots[id.index()]
    }
}
