//! A node as the policy sees it.

use std::cmp::Reverse;

use super::{Group, Policy, Shape, Zone};
use crate::engine::risk::{Load, LoadId, Millicores, Room, SharedCpu};

/// A node's CPU, and its group. The group depends only on the loads that are there now, so a restart finds the same one.
#[derive(Clone, Debug, Default)]
pub struct NodeState {
    cpu: SharedCpu,
    /// How many loads are in each group.
    census: Vec<(Group, u32)>,
    group: Option<Group>,
    in_use: bool,
    zone: Option<Zone>,
}

impl NodeState {
    /// An idle node.
    pub fn new(capacity: Millicores) -> Self {
        Self { cpu: SharedCpu::new(capacity), ..Self::default() }
    }

    /// Adds a load, whether or not it fits.
    pub fn add(&mut self, policy: &Policy, id: LoadId, load: Load) {
        self.count(policy, &load);
        self.cpu.add(id, load);
    }

    /// Removes a load, if it is here.
    pub fn remove(&mut self, policy: &Policy, id: LoadId) -> Option<Load> {
        let load = self.cpu.remove(id)?;
        self.recount(policy);
        Some(load)
    }

    /// Keeps the loads and changes the capacity.
    pub fn resize(&mut self, policy: &Policy, capacity: Millicores) {
        self.cpu.resize(capacity);
        self.recount(policy);
    }

    /// The loads and their risk.
    pub fn cpu(&self) -> &SharedCpu {
        &self.cpu
    }

    /// The group that most of the bursting loads are in.
    pub fn group(&self) -> Option<Group> {
        self.group
    }

    /// Whether anything but daemons runs here.
    pub fn in_use(&self) -> bool {
        self.in_use
    }

    /// Its zone, if that is known.
    pub fn zone(&self) -> Option<Zone> {
        self.zone
    }

    /// Moves it to `zone`.
    pub fn set_zone(&mut self, zone: Option<Zone>) {
        self.zone = zone;
    }

    /// A summary that rules out no load which `policy` would let join the node's own group, unless the load's burst
    /// group is here.
    pub fn room<const RUNGS: usize, const PERCENT: u32>(&self, policy: &Policy) -> Room<RUNGS, PERCENT> {
        let alpha = policy.alpha_of(self);
        // On a coarse grid, a closed form can admit a load that the convolution would not.
        let closed_form_has_room = self.group.is_some_and(|group| {
            group != Group::Confident
                && alpha.allows(policy.grouping.bound(group, self.cpu.sums(), self.cpu.capacity()))
        });
        if closed_form_has_room { Room::UNKNOWN } else { self.cpu.room(alpha) }
    }

    fn count(&mut self, policy: &Policy, load: &Load) {
        if load.daemon {
            return;
        }
        self.in_use = true;
        let Some(group) = policy.group_on(self, Shape::of(&load.profile)) else { return };
        match self.census.iter_mut().find(|(other, _)| *other == group) {
            Some((_, members)) => *members += 1,
            None => self.census.push((group, 1)),
        }
        self.group = self.census.iter().max_by_key(|(group, members)| (*members, Reverse(*group))).map(|most| most.0);
    }

    fn recount(&mut self, policy: &Policy) {
        let mut recounted = Self::new(self.cpu.capacity());
        self.cpu.loads().for_each(|load| recounted.count(policy, load));
        *self = Self { cpu: std::mem::take(&mut self.cpu), zone: self.zone, ..recounted };
    }
}
