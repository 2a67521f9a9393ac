//! Keeps rounding from overstating a risk by much.
//!
//! On a grid, eight bursts of 1986m overload a node of 15890m, though they truly fit. No grid is free of such cliffs, but
//! a rounded tail can tell when it stands at one, because its two [`Bounds`] are then far apart. Only then is the tail
//! built to the millicore.

use super::tail::{Bounds, Tail};
use super::{Alpha, Millicores, Profile};

/// No risk is overstated by more than this factor.
pub const MOST_OVERSTATED: f64 = 1.5;

/// Below this, a risk is a thousandth of any alpha, and its digits do not matter.
const NO_RISK: f64 = 1e-12;

/// A [`Staircase`] overstates by at most this factor, which bounds it to some 570 stairs.
const STAIR: f64 = 1.05;

impl Bounds {
    /// The upper bound, unless it may be too far from the truth.
    pub(super) fn or_exactly(self, exact: impl FnOnce() -> f64) -> f64 {
        if self.upper <= NO_RISK || self.upper <= MOST_OVERSTATED * self.lower {
            self.upper
        } else {
            exact().min(self.upper)
        }
    }

    /// Whether a node at this risk keeps `alpha`. If so, [`Self::or_exactly`] says the same of it.
    pub(super) fn keep(self, alpha: Alpha, exact: impl FnOnce() -> f64) -> bool {
        alpha.allows(self.upper) || (alpha.allows(MOST_OVERSTATED * self.lower) && alpha.allows(self.or_exactly(exact)))
    }
}

/// An exact tail in little memory: only the points at which it has fallen by a [`STAIR`], and the last.
#[derive(Clone, Debug)]
pub(super) struct Staircase(Box<[(Millicores, f64)]>);

impl Staircase {
    pub fn new(tail: &Tail, room: Millicores) -> Self {
        let mut stairs: Vec<(Millicores, f64)> = Vec::new();
        for (cpu, beyond) in tail.points(room) {
            if stairs.last().is_none_or(|(_, above)| *above > NO_RISK && *above > STAIR * beyond) {
                stairs.push((cpu, beyond));
            }
        }
        stairs.push((room, tail.beyond(room)));
        Self(stairs.into())
    }

    /// P(bursts > `room`).
    pub fn beyond(&self, room: Millicores) -> f64 {
        self.0[self.0.partition_point(|(cpu, _)| *cpu <= room) - 1].1
    }

    /// [`Self::beyond`] after adding the bursts of `profile`.
    pub fn beyond_with(&self, profile: &Profile, room: Millicores) -> f64 {
        let during = |cpu: Millicores| room.checked_sub(cpu - profile.floor()).map_or(1.0, |left| self.beyond(left));
        profile.levels().iter().map(|level| level.probability * during(level.cpu)).sum()
    }
}
