//! A 32-byte summary of a node, which rules out most loads that it cannot take without touching its tail.
//!
//! In a packed cluster nearly every node is full, and a look-up in each one's tail is a cache miss. Say a node may
//! still add b to its risk, and more than h of extra CPU would add over b / q. Then a load that asks for more than h
//! with probability q or more cannot fit. The summary is h for q = 1, 1/2, 1/4 and so on.

use super::{BurstGroup, Load, Millicores};

const RUNGS: usize = 7;

fn share(rung: usize) -> f64 {
    1.0 / f64::from(1 << rung)
}

/// What a node could still take.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    cpu: [Millicores; RUNGS],
    /// A Bloom filter of the node's burst groups.
    burst_groups: u32,
}

/// What a load needs, in the terms of [`Room`].
#[derive(Clone, Copy, Debug)]
pub struct Need {
    cpu: [Millicores; RUNGS],
    burst_group: u32,
}

impl Room {
    /// Rules nothing out.
    pub const UNKNOWN: Self = Self { cpu: [Millicores::MAX; RUNGS], burst_groups: 0 };

    /// For a node at `risk` that may go up to `limit`. `room_at` is the most CPU that it could add within a given risk.
    pub(super) fn new(risk: f64, limit: f64, groups: &[BurstGroup], room_at: impl Fn(f64) -> Millicores) -> Self {
        Self {
            cpu: std::array::from_fn(|rung| room_at(risk + (limit - risk).max(0.0) / share(rung))),
            burst_groups: groups.iter().fold(0, |bits, group| bits | group.bit()),
        }
    }

    /// False only if the load would fail the convolution test.
    pub fn may_fit(&self, need: &Need) -> bool {
        let independently = self.cpu.iter().zip(need.cpu).fold(true, |fits, (room, need)| fits & (need <= *room));
        // If the load bursts with something here, only its floor is sure to be independent of the node.
        independently || (self.burst_groups & need.burst_group != 0 && need.cpu[0] <= self.cpu[0])
    }
}

impl From<&Load> for Need {
    fn from(load: &Load) -> Self {
        let reached_for = |share: f64| {
            let mut reached = 0.0;
            let mut from_the_top = load.profile.levels().iter().rev();
            let level = from_the_top.find(|level| {
                reached += level.probability;
                reached > share
            });
            level.map_or(load.profile.floor(), |level| level.cpu)
        };
        Self {
            cpu: std::array::from_fn(|rung| reached_for(share(rung))),
            burst_group: load.correlation().map_or(0, BurstGroup::bit),
        }
    }
}
