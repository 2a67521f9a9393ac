//! RPAP's groups: which loads belong on a node together.

use std::fmt;

use crate::engine::{Alpha, Millicores, Profile, risk::closed_form::Sums};

/// What decides the group of a load: how likely its burst is, and how large.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    p: f64,
    size: Millicores,
}

impl Shape {
    /// A burst of `size`, for a share `p` of the time.
    pub fn bernoulli(p: f64, size: Millicores) -> Self {
        Self { p, size }
    }

    /// The burst of a profile that is either idle or busy. Any other has none, and may join a node of any group.
    ///
    /// The groups are the paper's, and are made for its items. On profiles learnt from real usage they cost nodes,
    /// because small loads of every kind are what fills the gaps beside large ones.
    pub fn of(profile: &Profile) -> Option<Self> {
        match profile.levels() {
            [base, burst] => Some(Self::bernoulli(burst.probability, burst.cpu - base.cpu)),
            _ => None,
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

/// How likely a burst must be to count as confident.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PMax {
    /// The paper's rule: one threshold for every size.
    Fixed(f64),
    /// The larger the burst, the lower the threshold. Small bursts average out, so they gain from sharing a node
    /// with unlikely ones even when they are quite likely themselves.
    BySize,
}

impl PMax {
    /// The rule that packs best at `alpha`, by simulation: see docs/method.md.
    pub fn suited_to(alpha: Alpha) -> Self {
        // A loose bound lets two or three large bursts share room, which treating them as confident would waste.
        if alpha.get() > 0.02 { Self::Fixed(0.8) } else { Self::BySize }
    }

    /// The threshold for a burst that takes this `share` of its node. It never rises with the share.
    pub fn at(self, share: f64) -> f64 {
        match self {
            Self::Fixed(p_max) => p_max,
            Self::BySize => (0.75 - 1.5 * share).max(0.3),
        }
    }
}

/// Where the groups divide.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grouping {
    /// Bursts likelier than this are confident.
    pub p_max: PMax,
    /// Other bursts of at most this share of the node are minor.
    pub s_min: f64,
}

impl Default for Grouping {
    fn default() -> Self {
        Self::suited_to(Alpha::default())
    }
}

impl Grouping {
    /// burstpack's own groups. There are only two, because each leaves a node part empty, and a small cluster feels that.
    pub fn suited_to(alpha: Alpha) -> Self {
        Self { p_max: PMax::suited_to(alpha), s_min: 1.0 }
    }

    /// The paper's groups, with these parameters.
    pub fn fixed(p_max: f64, s_min: f64) -> Self {
        Self { p_max: PMax::Fixed(p_max), s_min }
    }

    /// The group of `shape` on a node of this `capacity`.
    pub fn group(&self, shape: Shape, capacity: Millicores) -> Group {
        let share = f64::from(shape.size) / f64::from(capacity);
        if shape.p > self.p_max.at(share) {
            Group::Confident
        } else if share.min(1.0) <= self.s_min {
            Group::Minor
        } else {
            Group::Standard(capacity / shape.size)
        }
    }

    /// RPAP's closed-form bound on the overload of a node in `group`.
    pub fn bound(&self, group: Group, sums: &Sums, capacity: Millicores) -> f64 {
        match group {
            Group::Confident => sums.confident_bound(capacity),
            Group::Minor => sums.minor_bound(capacity, self.s_min),
            Group::Standard(_) => sums.standard_bound(capacity),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Level;

    fn group(grouping: Grouping, p: f64, size: Millicores) -> Group {
        grouping.group(Shape::of(&Profile::bernoulli(p, size, 0).unwrap()).unwrap(), 10_000)
    }

    #[test]
    fn the_papers_boundaries_belong_to_the_lower_group() {
        let grouping = Grouping::fixed(0.4, 0.1);
        assert_eq!(group(grouping, 0.41, 1000), Group::Confident);
        assert_eq!(group(grouping, 0.4, 1000), Group::Minor);
        assert_eq!(group(grouping, 0.4, 1001), Group::Standard(9));
        assert_eq!(group(grouping, 0.4, 2500), Group::Standard(4));
    }

    #[test]
    fn by_default_a_larger_burst_is_confident_sooner() {
        assert_eq!(group(Grouping::default(), 0.6, 100), Group::Minor);
        assert_eq!(group(Grouping::default(), 0.6, 2000), Group::Confident);
        assert_eq!(group(Grouping::default(), 0.001, 20_000), Group::Minor);
    }

    #[test]
    fn only_a_profile_of_two_levels_has_a_shape() {
        let levels = [(100, 0.05), (200, 0.94), (1000, 0.01)].map(|(cpu, probability)| Level { cpu, probability });
        assert!(Shape::of(&Profile::from_levels(levels).unwrap()).is_none());
        assert!(Shape::of(&Profile::steady(100)).is_none());
    }
}
