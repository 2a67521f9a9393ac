//! The nodes, by name and in First Fit's order.

mod entry;

use std::{hash::BuildHasher, ops::Index, sync::Arc};

use fixedbitset::FixedBitSet;
use foldhash::{HashMap, quality};

use self::entry::Arriving;
pub(super) use self::entry::{NodeEntry, Resident};
use super::{profiles::Profiles, record::PodRecord};
use crate::{
    engine::{
        policy::{Company, Policy, Relatives, Zone},
        risk::{LoadId, Millicores, Need, Room},
    },
    k8s::NodeTraits,
};

/// A node's place in the table. It stays valid while the node exists or any load is on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeId(u32);

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a scan of all nodes needs to know of each.
#[derive(Clone, Copy)]
struct Summary {
    room: Room,
    in_use: bool,
    /// `None` if the node does not exist.
    capacity: Option<Millicores>,
    zone: Option<Zone>,
}

impl Summary {
    fn of(node: &NodeEntry) -> Self {
        let state = &node.state;
        let capacity = node.is_present().then(|| state.cpu().capacity());
        Self { room: Room::UNKNOWN, in_use: state.in_use(), capacity, zone: state.zone() }
    }
}

#[derive(Default)]
pub(super) struct Nodes {
    policy: Policy,
    slots: Vec<NodeEntry>,
    /// Beside `slots` rather than in them, so that a scan of all nodes stays in the processor's cache.
    summaries: Vec<Summary>,
    relatives: Relatives,
    profiles: Profiles,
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
}

impl Nodes {
    pub fn new(policy: Policy) -> Self {
        Self { policy, ..Self::default() }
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

    /// Where the pod's relatives are, by the nodes' indices.
    pub fn company_of(&self, pod: &PodRecord) -> Company<'_> {
        self.relatives.of(&pod.load, pod.replica, self.policy.spread_replicas, |index| self.summaries[index].zone)
    }

    /// Rebuilds what a change to the node left out of date, so that the next filter call does not have to.
    pub fn prepare(&mut self, id: NodeId) {
        self.summaries[id.index()].room = self[id].state.room(&self.policy);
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
                self.summaries.push(Summary::of(&NodeEntry::default()));
                NodeId(self.slots.len() as u32 - 1)
            });
            self.slots[id.index()] = NodeEntry { name: name.into(), ..NodeEntry::default() };
            self.by_name.insert(Arc::clone(&self[id].name), id);
            self.by_hash.insert(self.hasher.hash_one(name), id);
            self.changed(id);
            id
        })
    }

    pub fn upsert(&mut self, name: &str, capacity: Millicores, list: u64) -> NodeId {
        let id = self.entry(name);
        if self.capacity(id) != Some(capacity) {
            self.unlist(id);
            self.slots[id.index()].state.resize(&self.policy, capacity);
            self.in_order.insert(self.position(id), id);
            self.slots[id.index()].seen = Some(list);
            self.gained_room(id);
        }
        self.slots[id.index()].seen = Some(list);
        id
    }

    pub fn set_traits(&mut self, id: NodeId, traits: NodeTraits) {
        if self[id].traits != traits {
            self.slots[id.index()].traits = traits;
            self.touch(id);
        }
    }

    /// Notes that the node's reserve may need another size.
    pub fn touch(&mut self, id: NodeId) {
        self.touched.grow_and_insert(id.index());
    }

    /// The nodes that were touched since the last call. Some may be gone.
    pub fn take_touched(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.touched).ones().map(|index| NodeId(index as u32)).collect()
    }

    pub fn set_avoided(&mut self, id: NodeId, avoided: bool) {
        self.slots[id.index()].avoided = avoided;
    }

    pub fn set_kept(&mut self, id: NodeId, kept: bool) {
        self.slots[id.index()].kept = Some(kept);
        self.touch(id);
    }

    pub fn set_zone(&mut self, id: NodeId, zone: Option<Zone>) {
        self.slots[id.index()].state.set_zone(zone);
        self.summaries[id.index()].zone = zone;
    }

    pub fn delete(&mut self, id: NodeId) {
        self.unlist(id);
        self.vacate_if_unused(id);
    }

    /// Deletes the nodes that were last seen before `list`.
    pub fn sweep(&mut self, list: u64) {
        let gone: Vec<_> = self.in_order().filter(|id| self[*id].seen < Some(list)).collect();
        gone.into_iter().for_each(|id| self.delete(id));
    }

    /// Counts `pod` on the node, in place of any earlier load with this `id`.
    pub fn put(&mut self, node: NodeId, id: LoadId, pod: &PodRecord) {
        let load = &pod.load;
        self.relatives.add(node.index(), id, load, pod.replica);
        self.touch(node);
        let NodeEntry { state, arriving, .. } = &mut self.slots[node.index()];
        arriving.retain(|other| other.id != id);
        if !pod.is_bound() {
            arriving.push(Arriving { id, pod: Arc::clone(&pod.pod), labels: pod.labels.clone(), claim: pod.claim });
        }
        if state.cpu().load(id) == Some(load) {
            return;
        }
        let replaced = state.remove(&self.policy, id).is_some();
        state.add(&self.policy, id, self.profiles.shared(load));
        self.changed(node);
        if replaced {
            self.gained_room(node);
        }
    }

    /// Records a pod as running on the node, and returns what was recorded before.
    pub fn settle(&mut self, node: NodeId, resident: Resident) -> Option<Resident> {
        let residents = &mut self.slots[node.index()].residents;
        match residents.iter_mut().find(|other| other.id == resident.id) {
            Some(before) => Some(std::mem::replace(before, resident)),
            None => {
                // Doubling would waste megabytes on a large cluster.
                residents.reserve_exact(usize::from(residents.len() == residents.capacity()) * 8);
                residents.push(resident);
                None
            }
        }
    }

    /// Stops counting a load, be it a resident's or a claim's.
    pub fn take(&mut self, node: NodeId, id: LoadId) {
        self.relatives.remove(node.index(), id);
        let entry = &mut self.slots[node.index()];
        entry.residents.retain(|resident| resident.id != id);
        entry.arriving.retain(|other| other.id != id);
        entry.state.remove(&self.policy, id);
        self.gained_room(node);
        self.vacate_if_unused(node);
    }

    fn changed(&mut self, id: NodeId) {
        self.summaries[id.index()] = Summary::of(&self[id]);
        self.touch(id);
    }

    fn gained_room(&mut self, id: NodeId) {
        self.changed(id);
        self.clock += 1;
        self.slots[id.index()].freed_at = self.clock;
    }

    fn position(&self, id: NodeId) -> usize {
        self.in_order.partition_point(|other| self[*other].sort_key() < self[id].sort_key())
    }

    fn unlist(&mut self, id: NodeId) {
        if self.slots[id.index()].seen.take().is_some() {
            self.in_order.remove(self.position(id));
            self.changed(id);
        }
    }

    fn vacate_if_unused(&mut self, id: NodeId) {
        if !self[id].is_present() && self[id].state.cpu().loads().len() == 0 {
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
