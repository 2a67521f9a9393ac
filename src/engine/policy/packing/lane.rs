//! Hosts of one size and group, indexed by what they still have room for.
//!
//! A host's risk is r(0) now and would be r(x) with x more CPU in use. A load that asks for at least x with
//! probability q takes it to at least (1 - q) r(0) + q r(x), so for each x there is a largest q that could fit.

use super::RoomTree;
use crate::engine::{
    policy::{Group, Host, Policy, Shape},
    risk::{Load, Millicores, Profile},
};

/// How many sizes of load each host is probed with.
const PROBES: usize = 32;

/// The smallest probe is this share of the node. The rest rise from it by equal factors.
const SMALLEST_PROBE: f64 = 1.0 / 4096.0;

/// Keeps rounding from ruling out a host that the engine would accept.
const SLACK: f64 = 1.0 + 1e-9;

#[derive(Clone, Debug)]
pub(super) struct Lane {
    capacity: Millicores,
    /// The group that the hosts had when they were opened. Those with none may have gained one since.
    group: Option<Group>,
    /// Steady loads, smallest first.
    probes: [Load; PROBES],
    /// Indices in the packing, ascending.
    hosts: Vec<usize>,
    /// For each host and probe, the largest probability with which the probe could be added.
    rooms: RoomTree<PROBES>,
}

impl Lane {
    /// An empty lane that suits `host`.
    pub fn like(host: &Host) -> Self {
        let capacity = host.bin().capacity();
        let probes = std::array::from_fn(|index| {
            let share = SMALLEST_PROBE.powf(1.0 - index as f64 / PROBES as f64);
            Profile::steady((f64::from(capacity) * share).ceil() as Millicores).into()
        });
        Self { capacity, group: host.group(), probes, hosts: Vec::new(), rooms: RoomTree::default() }
    }

    pub fn suits(&self, host: &Host) -> bool {
        (self.capacity, self.group) == (host.bin().capacity(), host.group())
    }

    /// Whether a load of this `shape` might join these hosts without mixing groups.
    pub fn is_open_to(&self, shape: Option<Shape>, policy: &Policy) -> bool {
        self.group.zip(shape).is_none_or(|(group, shape)| policy.grouping.group(shape, self.capacity) == group)
    }

    pub fn push(&mut self, index: usize, host: &Host, policy: &Policy) {
        self.hosts.push(index);
        self.rooms.push(self.room_of(host, policy));
    }

    pub fn update(&mut self, index: usize, host: &Host, policy: &Policy) {
        self.rooms.set(self.position(index), self.room_of(host, policy));
    }

    /// The hosts, from index `from` on, that could take `load`. Some may yet refuse it.
    pub fn candidates(&self, load: &Load, from: usize) -> impl Iterator<Item = usize> {
        let mut reached = 0.0;
        let levels = load.profile.levels().iter().rev().filter_map(|level| {
            reached += level.probability;
            // When a load bursts with others, only its floor is sure to be independent of the host.
            let independent = load.burst_group.is_none() || level.cpu == load.profile.floor();
            let probe = self.probes.partition_point(|probe| probe.profile.peak() <= level.cpu).checked_sub(1)?;
            independent.then_some((probe, reached))
        });
        let needs: Vec<_> = levels.collect();
        let mut next = self.position(from);
        std::iter::from_fn(move || {
            let found = self.rooms.first(next, |room| needs.iter().all(|(probe, need)| room[*probe] >= *need))?;
            next = found + 1;
            Some(self.hosts[found])
        })
    }

    fn position(&self, index: usize) -> usize {
        self.hosts.partition_point(|other| *other < index)
    }

    fn room_of(&self, host: &Host, policy: &Policy) -> [f64; PROBES] {
        let bin = host.bin();
        let alpha = bin.alpha(policy.alpha);
        // On a coarse grid, a closed form can admit a load that the convolution would not.
        let closed_form_has_room = host.group().is_some_and(|group| {
            group != Group::Confident && alpha.allows(policy.grouping.bound(group, bin.sums(), self.capacity))
        });
        let mut room = [f64::INFINITY; PROBES];
        if !closed_form_has_room {
            let (limit, now) = (alpha.get() * SLACK, bin.risk());
            let fitting = self.probes.partition_point(|probe| bin.fits(probe, alpha));
            for (room, probe) in room.iter_mut().zip(&self.probes).skip(fitting) {
                *room = SLACK * (limit - now) / (bin.risk_with(probe) - now).max(f64::MIN_POSITIVE);
            }
        }
        room
    }
}
