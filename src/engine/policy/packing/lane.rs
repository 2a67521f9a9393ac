//! Nodes of one size and group, indexed by what they still have room for.
//!
//! A node's risk is r(0) now and would be r(x) with x more CPU in use. A load that asks for at least x with
//! probability q takes it to at least (1 - q) r(0) + q r(x), so for each x there is a largest q that could fit.

use super::RoomTree;
use crate::engine::{
    policy::{Group, NodeState, Policy, Shape},
    risk::{Load, Millicores, Profile},
};

/// How many sizes of load each node is probed with.
const PROBES: usize = 32;

/// The smallest probe is this share of the node. The rest rise from it by equal factors.
const SMALLEST_PROBE: f64 = 1.0 / 4096.0;

/// Keeps rounding from ruling out a node that the engine would accept.
const SLACK: f64 = 1.0 + 1e-9;

#[derive(Clone, Debug)]
pub(super) struct Lane {
    capacity: Millicores,
    /// The group that the nodes had when they were opened. Those with none may have gained one since.
    group: Option<Group>,
    /// Steady loads, smallest first.
    probes: [Load; PROBES],
    /// Indices in the packing, ascending.
    nodes: Vec<usize>,
    /// For each node and probe, the largest probability with which the probe could be added.
    rooms: RoomTree<PROBES>,
}

impl Lane {
    /// An empty lane that suits `node`.
    pub fn like(node: &NodeState) -> Self {
        let capacity = node.cpu().capacity();
        let probes = std::array::from_fn(|index| {
            let share = SMALLEST_PROBE.powf(1.0 - index as f64 / PROBES as f64);
            Profile::steady((f64::from(capacity) * share).ceil() as Millicores).into()
        });
        Self { capacity, group: node.group(), probes, nodes: Vec::new(), rooms: RoomTree::default() }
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
        self.rooms.push(self.room_of(node, policy));
    }

    pub fn update(&mut self, index: usize, node: &NodeState, policy: &Policy) {
        self.rooms.set(self.position(index), self.room_of(node, policy));
    }

    /// The nodes, from index `from` on, that could take `load`. Some may yet refuse it.
    pub fn candidates(&self, load: &Load, from: usize) -> impl Iterator<Item = usize> {
        let mut reached = 0.0;
        let levels = load.profile.levels().iter().rev().filter_map(|level| {
            reached += level.probability;
            // When a load bursts with others, only its floor is sure to be independent of the node.
            let independent = load.burst_group.is_none() || level.cpu == load.profile.floor();
            let probe = self.probes.partition_point(|probe| probe.profile.peak() <= level.cpu).checked_sub(1)?;
            independent.then_some((probe, reached))
        });
        let needs: Vec<_> = levels.collect();
        let mut next = self.position(from);
        std::iter::from_fn(move || {
            let found = self.rooms.first(next, |room| needs.iter().all(|(probe, need)| room[*probe] >= *need))?;
            next = found + 1;
            Some(self.nodes[found])
        })
    }

    fn position(&self, index: usize) -> usize {
        self.nodes.partition_point(|other| *other < index)
    }

    fn room_of(&self, node: &NodeState, policy: &Policy) -> [f64; PROBES] {
        let cpu = node.cpu();
        let alpha = cpu.alpha(policy.alpha);
        // On a coarse grid, a closed form can admit a load that the convolution would not.
        let closed_form_has_room = node.group().is_some_and(|group| {
            group != Group::Confident && alpha.allows(policy.grouping.bound(group, cpu.sums(), self.capacity))
        });
        let mut room = [f64::INFINITY; PROBES];
        if !closed_form_has_room {
            let (limit, now) = (alpha.get() * SLACK, cpu.risk());
            let fitting = self.probes.partition_point(|probe| cpu.fits(probe, alpha));
            for (room, probe) in room.iter_mut().zip(&self.probes).skip(fitting) {
                *room = SLACK * (limit - now) / (cpu.risk_with(probe) - now).max(f64::MIN_POSITIVE);
            }
        }
        room
    }
}
