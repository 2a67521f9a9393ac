//! Nodes of one size and group, indexed by what they still have room for.

use super::{RoomTree, room_tree::Widest};
use crate::engine::{Group, Load, Millicores, Need, NodeState, Policy, Room, Shape};

/// A packing can have far more nodes than a cluster, so it pays for a longer ladder. That must reach very rare bursts,
/// since a load below the last rung is tested on every full node.
type FineRoom = Room<32, 72>;

impl Widest for FineRoom {
    const NONE: Self = Self::NONE;

    fn widest(&self, other: &Self) -> Self {
        self.widest(other)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Lane {
    capacity: Millicores,
    /// The group that the nodes had when they were opened. Those with none may have gained one since.
    group: Option<Group>,
    /// Indices in the packing, ascending.
    nodes: Vec<usize>,
    rooms: RoomTree<FineRoom>,
}

impl Lane {
    /// An empty lane that suits `node`.
    pub fn like(node: &NodeState) -> Self {
        Self { capacity: node.cpu().capacity(), group: node.group(), nodes: Vec::new(), rooms: RoomTree::default() }
    }

    pub fn suits(&self, node: &NodeState) -> bool {
        (self.capacity, self.group) == (node.cpu().capacity(), node.group())
    }

    /// Whether a load of this `shape` might join these nodes without mixing groups.
    pub fn is_open_to(&self, shape: Option<Shape>, policy: &Policy) -> bool {
        self.group.zip(shape).is_none_or(|(group, shape)| policy.grouping.group(shape, self.capacity) == group)
    }

    pub fn push(&mut self, index: usize, node: &NodeState, policy: &Policy) {
        self.nodes.push(index);
        self.rooms.push(node.room(policy));
    }

    pub fn update(&mut self, index: usize, node: &NodeState, policy: &Policy) {
        self.rooms.set(self.position(index), node.room(policy));
    }

    /// The nodes, from index `from` on, that could take `load`. Some may yet refuse it, and those that have
    /// members of its burst group may be missing.
    pub fn candidates(&self, load: &Load, from: usize) -> impl Iterator<Item = usize> {
        let need = Need::from(load);
        let mut next = self.position(from);
        std::iter::from_fn(move || {
            let found = self.rooms.first(next, |room| room.may_fit(&need))?;
            next = found + 1;
            Some(self.nodes[found])
        })
    }

    fn position(&self, index: usize) -> usize {
        self.nodes.partition_point(|other| *other < index)
    }
}
