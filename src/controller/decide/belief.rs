//! What a workload is believed to use: what was learnt, and a floor from the last overload that it had a part in.

use std::ops::RangeInclusive;

use super::{HOUR, Time, overloads::FULL};
use crate::engine::{BurstGroup, Load, Millicores, Profile};
use crate::profiles::{Learnt, learn::millicores};

/// A floor stands until the next learning has seen the overload.
const FLOOR_TIME: Time = 12 * HOUR;

/// A profile is kept while what is learnt is within these multiples of it. Like the shares of the budget, they were
/// chosen by replaying the traces of docs/replay.md.
const CLOSE_ENOUGH: RangeInclusive<f64> = 0.97..=1.06;

/// A workload's profile, as it changes over time.
#[derive(Clone, Debug, PartialEq)]
pub struct Belief {
    /// From its history.
    pub learnt: Profile,
    pub burst_group: Option<String>,
    /// From an overload.
    pub floor: Option<Floor>,
    /// Until then its history holds readings that a full node may have held down.
    pub doubted_until: Option<Time>,
}

/// A workload is taken to use at least this much, until then.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "the type says it")]
pub struct Floor {
    pub cpu: Millicores,
    pub until: Time,
}

impl From<&Learnt> for Belief {
    fn from(learnt: &Learnt) -> Self {
        Self {
            learnt: learnt.profile.clone(),
            burst_group: learnt.burst_group.clone(),
            floor: None,
            doubted_until: None,
        }
    }
}

impl Belief {
    /// What its pods should declare.
    pub fn profile(&self) -> Profile {
        self.floor.map_or_else(|| self.learnt.clone(), |floor| self.learnt.envelope(&Profile::steady(floor.cpu)))
    }

    /// What each of its pods asks of a node.
    pub fn load(&self, namespace: &str) -> Load {
        Load {
            burst_group: self.burst_group.as_ref().map(|name| BurstGroup::new(namespace, name)),
            ..self.profile().into()
        }
    }

    /// Takes in what was learnt. Unless it `may_fall`, no quantile does. Nor does any after an overload.
    pub fn relearn(&mut self, learnt: &Learnt, may_fall: bool) {
        let may_fall = may_fall && self.doubted_until.is_none();
        let new = if may_fall { learnt.profile.clone() } else { self.learnt.envelope(&learnt.profile) };
        if may_fall || learnt.burst_group.is_some() {
            self.burst_group.clone_from(&learnt.burst_group);
        }
        // A change that hardly matters would still rewrite every pod, and tip full nodes over.
        let size =
            |profile: &Profile| [profile.mean(), profile.mean() + 2.0 * profile.deviation(), profile.peak().into()];
        let is_close = |(old, new): (f64, f64)| CLOSE_ENOUGH.contains(&(new / old));
        if !size(&self.learnt).into_iter().zip(size(&new)).all(is_close) {
            self.learnt = new;
        }
    }

    /// One of its pods used these cores in the last two windows, on a node that is overloaded. Returns whether that
    /// raised the profile.
    pub fn react(&mut self, [earlier, later]: [f64; 2], now: Time) -> bool {
        let (cores, profile) = (earlier.midpoint(later), self.profile());
        // Whole hours, so that a lasting overload does not change this with every window.
        self.doubted_until = Some(now - now % HOUR + HOUR + FLOOR_TIME);
        // The neighbours of a pod that has grown are not to blame.
        let was_wrong = 1000.0 * cores > profile.mean() + profile.deviation();
        if was_wrong {
            self.floor = Some(Floor { cpu: millicores(cores / FULL), until: now + FLOOR_TIME });
        }
        was_wrong
    }

    /// Drops the floor if its time is up, and returns whether it did.
    pub fn expire(&mut self, now: Time) -> bool {
        self.doubted_until.take_if(|until| *until <= now);
        self.floor.take_if(|floor| floor.until <= now).is_some()
    }
}
