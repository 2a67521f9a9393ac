//! One copy of each profile, set of labels and set of constraints. Replicas have the same, and a copy for each would take
//! tens of megabytes. Clearing out only when a table is full keeps the cost for each call constant.

use std::{hash::Hash, sync::Arc};

use foldhash::{HashMap, HashSet};

use crate::engine::{Load, Profile};

#[derive(Default)]
pub(super) struct Copies<T>(HashSet<Arc<T>>);

impl<T: Clone + Eq + Hash> Copies<T> {
    pub fn of(&mut self, value: &T) -> Arc<T> {
        if let Some(known) = self.0.get(value) {
            return Arc::clone(known);
        }
        if self.0.len() == self.0.capacity() {
            self.0.retain(|copy| Arc::strong_count(copy) > 1);
            self.0.reserve(self.0.len());
        }
        let copy = Arc::new(value.clone());
        self.0.insert(Arc::clone(&copy));
        copy
    }
}

#[derive(Default)]
pub(super) struct Profiles(HashMap<u64, Profile>);

impl Profiles {
    /// A copy of `load` that shares its profile's memory with earlier loads like it.
    pub fn shared(&mut self, load: &Load) -> Load {
        if self.0.len() == self.0.capacity() {
            self.0.retain(|_, profile| profile.is_shared());
            self.0.reserve(self.0.len());
        }
        let known = self.0.entry(load.fingerprint()).or_insert_with(|| load.profile.clone());
        let profile = if *known == load.profile { known } else { &load.profile };
        Load { profile: profile.clone(), ..load.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_values_share_a_copy_and_unused_ones_are_forgotten() {
        let mut copies = Copies::default();
        let first = copies.of(&1);
        (2..1000).for_each(|value| assert_eq!(*copies.of(&value), value));
        assert!(Arc::ptr_eq(&first, &copies.of(&1)) && copies.0.len() < 10);
    }

    #[test]
    fn equal_profiles_share_their_levels_and_unused_ones_are_forgotten() {
        let (mut profiles, steady) = (Profiles::default(), |cpu| Load::from(Profile::steady(cpu)));
        let first = profiles.shared(&steady(1));
        (2..1000).for_each(|cpu| assert_eq!(profiles.shared(&steady(cpu)), steady(cpu)));
        assert!(std::ptr::eq(first.profile.levels(), profiles.shared(&steady(1)).profile.levels()));
        assert!(profiles.0.len() < 10);
    }
}
