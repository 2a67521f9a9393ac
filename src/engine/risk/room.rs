//! A summary of a node, which rules out most loads that it cannot take without touching its tail.
//!
//! In a packed cluster nearly every node is full, and a look-up in each one's tail is a cache miss. Say a node may
//! still add b to its risk, and more than h of extra CPU would add over b / q. Then a load that asks for more than h
//! with probability q or more cannot fit. The summary is h on a ladder of q: the first rung is 1, and each of the rest
//! is `PERCENT` of the one before. The default ladder is short enough for 5,000 nodes to stay in the processor's cache.

use super::{Load, Millicores};

fn ladder<const RUNGS: usize>(percent: u32) -> [f64; RUNGS] {
    let mut next = 1.0;
    std::array::from_fn(|_| {
        let share = next;
        next *= f64::from(percent) / 100.0;
        share
    })
}

#[derive(Clone, Copy, Debug)]
pub struct Room<const RUNGS: usize = 7, const PERCENT: u32 = 50> {
    cpu: [Millicores; RUNGS],
}

/// What a load needs, in the terms of `Room`.
#[derive(Clone, Copy, Debug)]
pub struct Need<const RUNGS: usize = 7, const PERCENT: u32 = 50> {
    cpu: [Millicores; RUNGS],
}

impl<const RUNGS: usize, const PERCENT: u32> Room<RUNGS, PERCENT> {
    /// Rules nothing out.
    pub const UNKNOWN: Self = Self { cpu: [Millicores::MAX; RUNGS] };

    /// No node at all: [`Self::widest`] of it and another is the other.
    pub const NONE: Self = Self { cpu: [0; RUNGS] };

    /// For a node at `risk` that may go up to `limit`. `room_at` is the most CPU that it could add within a given risk.
    pub(super) fn new(risk: f64, limit: f64, room_at: impl Fn(f64) -> Millicores) -> Self {
        Self { cpu: ladder(PERCENT).map(|share| room_at(risk + (limit - risk).max(0.0) / share)) }
    }

    /// A summary of two nodes, which rules out only what both rule out.
    #[must_use]
    pub fn widest(&self, other: &Self) -> Self {
        Self { cpu: std::array::from_fn(|rung| self.cpu[rung].max(other.cpu[rung])) }
    }

    /// False only if the load would fail the convolution test. This does not hold for a node that has members of the
    /// load's burst group.
    pub fn may_fit(&self, need: &Need<RUNGS, PERCENT>) -> bool {
        self.cpu.iter().zip(need.cpu).fold(true, |fits, (room, need)| fits & (need <= *room))
    }
}

impl<const RUNGS: usize, const PERCENT: u32> From<&Load> for Need<RUNGS, PERCENT> {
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
        Self { cpu: ladder(PERCENT).map(reached_for) }
    }
}
