//! What a workload is believed to use: what was learnt, and floors from the overloads that it had a part in.

use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::engine::{Millicores, Profile};
use crate::k8s::Quantity;
use crate::k8s::annotations::{as_annotated, format_levels, parse_levels};

/// A node that stays full hides how much more its pods want. With less than this, a repair mostly has to be repeated.
const HIDDEN_DEMAND: f64 = 1.25;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct Belief {
    /// The profile without its floor.
    #[schemars(with = "Option<String>")]
    pub learnt_levels: Option<Profile>,
    /// The pods of one group burst together. The name of a group of another namespace starts with that and a slash.
    pub burst_group: Option<String>,
    /// After an overload, the workload is taken to use at least this CPU for a while.
    pub floor: Option<Floor>,
    /// By UID, the same for single pods that outgrew the other replicas.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub pod_floors: BTreeMap<String, Floor>,
    /// While there are floors, how many replicas share the work.
    pub replicas: Option<Replicas>,
    /// After an overload, the profile may not fall until then.
    pub doubted_until: Option<Timestamp>,
}

/// The least that a workload or a pod is taken to use, after an overload.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Floor {
    /// For each pod.
    #[schemars(with = "String")]
    pub cpu: Quantity,
    /// Whether that was read on a node that stayed full. Until replicas are added, it then counts for a quarter more.
    #[serde(default, rename = "starved")]
    pub is_starved: bool,
    /// When the floor ends.
    pub until: Timestamp,
}

/// More replicas each do less, so a floor falls as they are added.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct Replicas {
    /// When the floors were set.
    #[schemars(with = "i64", range(min = 0))]
    pub then: u32,
    /// At present.
    #[schemars(with = "i64", range(min = 0))]
    pub now: u32,
}

impl Belief {
    /// What its pods should declare, once anything has been learnt.
    pub fn profile(&self) -> Option<Profile> {
        Some(self.raised(self.learnt_levels.clone()?, self.floor.as_ref()))
    }

    /// `profile`, raised to the floor of the pod with this UID if it has one.
    pub fn for_pod(&self, uid: &str, profile: Profile) -> Profile {
        self.raised(profile, self.pod_floors.get(uid))
    }

    /// Whether an overload has raised the profile of any pod.
    pub fn is_raised(&self) -> bool {
        self.floor.is_some() || !self.pod_floors.is_empty()
    }

    /// Whether replicas have been added since the floors were set.
    pub fn has_grown(&self) -> bool {
        self.replicas.is_some_and(|it| it.now > it.then)
    }

    /// What a `floor` comes to for the replicas that there are now.
    pub fn share_of(&self, floor: &Floor) -> Millicores {
        let share = match self.replicas {
            Some(Replicas { then, now }) if self.has_grown() => f64::from(then) / f64::from(now),
            _ if floor.is_starved => HIDDEN_DEMAND,
            _ => 1.0,
        };
        (share * f64::from(floor.cpu.millicores())).ceil() as Millicores
    }

    fn raised(&self, profile: Profile, floor: Option<&Floor>) -> Profile {
        floor.into_iter().fold(profile, |it, floor| as_annotated(it.envelope(&Profile::steady(self.share_of(floor)))))
    }
}

impl Serialize for Profile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        format_levels(self).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Profile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse_levels(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
