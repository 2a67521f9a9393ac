//! Everything about a pod that bears on risk.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Alpha, Profile};

/// Loads in the same burst group rise and fall together. All others are independent.
///
/// Only a hash of the name is kept, because the fit test compares groups on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BurstGroup(u64);

impl BurstGroup {
    /// The group called `name` within `namespace`.
    pub fn new(namespace: &str, name: &str) -> Self {
        let mut hasher = DefaultHasher::new();
        (namespace, name).hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// What a pod asks of the node that hosts it.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    /// Its CPU demand.
    pub profile: Profile,
    /// The loads that it bursts with.
    pub burst_group: Option<BurstGroup>,
    /// A stricter bound for its node.
    pub alpha: Option<Alpha>,
    /// It comes with every node, so it gives its node no group and does not make it count as in use.
    pub daemon: bool,
}

impl Load {
    /// The group that this load's bursts coincide with. A steady load has no bursts to coincide.
    pub fn correlation(&self) -> Option<BurstGroup> {
        self.burst_group.filter(|_| !self.profile.is_steady())
    }

    /// Equal for loads that put the same demand on a node.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.burst_group.hash(&mut hasher);
        for level in self.profile.levels() {
            (level.cpu, level.probability.to_bits()).hash(&mut hasher);
        }
        hasher.finish()
    }
}

impl From<Profile> for Load {
    fn from(profile: Profile) -> Self {
        Self { profile, burst_group: None, alpha: None, daemon: false }
    }
}
