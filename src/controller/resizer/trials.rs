//! Changing one pod of an owner first, in case that owner replaces whatever is changed.

use foldhash::{HashMap, HashSet};

use crate::controller::cluster::{SeenPod, View};
use crate::controller::decide::Time;

/// How long the other pods wait for the owner's answer.
const TRIAL: Time = 15;

/// Owners are known by their UIDs.
#[derive(Default)]
pub struct Trials {
    /// Until when each lasts.
    under_way: HashMap<String, Time>,
    /// The owners that have a changed pod.
    passed: HashSet<String>,
}

impl Trials {
    pub fn update(&mut self, view: &View, now: Time) {
        self.under_way.retain(|_, until| now < *until);
        let changed = view.pods.iter().filter(|pod| pod.was_sized_for_it() && !pod.is_terminating);
        self.passed = changed.filter_map(|pod| Some(pod.owner.as_ref()?.uid.clone())).collect();
    }

    pub fn are_under_way(&self) -> bool {
        !self.under_way.is_empty()
    }

    /// Whether the pod may be resized now. If it is its owner's first, that begins a trial.
    pub fn admit(&mut self, pod: &SeenPod, now: Time) -> bool {
        let Some(owner) = pod.owner.as_ref().filter(|_| !pod.was_sized_for_it()) else { return true };
        let is_admitted = !self.under_way.contains_key(&owner.uid);
        if is_admitted && !self.passed.contains(&owner.uid) {
            self.under_way.insert(owner.uid.clone(), now + TRIAL);
        }
        is_admitted
    }
}
