//! RPAP's groups: which loads belong on a node together.

use std::fmt;

use crate::risk::{Millicores, Profile, closed_form::Sums};

/// The Bernoulli item that stands for a profile's bursts when choosing its group.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    p: f64,
    size: Millicores,
}

impl Shape {
    /// The item with the same mean and variance as the bursts of `profile`. A steady profile has none.
    pub fn of(profile: &Profile) -> Option<Self> {
        match profile.levels() {
            [] | [_] => None,
            [base, burst] => Some(Self { p: burst.probability, size: burst.cpu - base.cpu }),
            _ => {
                let moment = |power| -> f64 {
                    profile.bursts().map(|burst| burst.probability * f64::from(burst.cpu).powi(power)).sum()
                };
                let size = moment(2) / moment(1);
                Some(Self { p: moment(1) / size, size: (size.round() as Millicores).max(1) })
            }
        }
    }
}

/// A kind of load that RPAP keeps on nodes of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Group {
    /// Likely to burst.
    Confident,
    /// Unlikely to burst, and small.
    Minor,
    /// Unlikely to burst, and so large that this many bursts fill the node.
    Standard(u32),
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Confident => f.write_str("confident"),
            Self::Minor => f.write_str("minor"),
            Self::Standard(k) => write!(f, "standard-{k}"),
        }
    }
}

/// Where the groups divide.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grouping {
    /// Bursts likelier than this are confident.
    pub p_max: f64,
    /// Other bursts of at most this share of the node are minor.
    pub s_min: f64,
}

impl Default for Grouping {
    fn default() -> Self {
        Self { p_max: 0.5, s_min: 1.0 }
    }
}

impl Grouping {
    /// The group of `shape` on a node of this `capacity`.
    pub fn group(&self, shape: Shape, capacity: Millicores) -> Group {
        if shape.p > self.p_max {
            Group::Confident
        } else if f64::from(shape.size) <= self.s_min * f64::from(capacity) {
            Group::Minor
        } else {
            Group::Standard(capacity / shape.size)
        }
    }

    /// RPAP's closed-form bound on the overflow of a node in `group`.
    pub fn bound(&self, group: Group, sums: &Sums, capacity: Millicores) -> f64 {
        match group {
            Group::Confident => sums.confident_bound(capacity),
            Group::Minor => sums.minor_bound(capacity, self.s_min),
            Group::Standard(_) => sums.standard_bound(capacity),
        }
    }
}
