//! Labels, and the selectors that match them.

use std::{collections::BTreeMap, hash::BuildHasher, sync::Arc};

use foldhash::{HashMap, quality::FixedState};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, LabelSelectorRequirement};
use serde::Deserialize;

/// An object's labels. In YAML that was edited by hand, an empty value is `null`.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Labels(BTreeMap<String, Option<String>>);

impl Labels {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_deref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_deref().unwrap_or_default()))
    }
}

/// Labels in eight bytes each, since those of every pod are kept. That is enough to match selectors.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct LabelHashes(Arc<[(u32, u32)]>);

impl From<&Labels> for LabelHashes {
    fn from(labels: &Labels) -> Self {
        Self(labels.iter().map(|(key, value)| (hash(key), hash(value))).collect())
    }
}

impl LabelHashes {
    pub(super) fn without(&self, key: &str) -> Self {
        Self(self.0.iter().copied().filter(|(other, _)| *other != hash(key)).collect())
    }

    pub(super) fn match_selector(&self, selector: &LabelSelector) -> bool {
        selector.match_labels.iter().flatten().all(|(key, value)| self.get(key) == Some(hash(value)))
            && selector.match_expressions.iter().flatten().all(|LabelSelectorRequirement { key, operator, values }| {
                self.meet(key, operator, values.as_deref().unwrap_or_default())
            })
    }

    /// Hashes have no order, so `Gt` and `Lt` are met by any value.
    pub(super) fn meet(&self, key: &str, operator: &str, values: &[String]) -> bool {
        let value = self.get(key);
        let is_listed = values.iter().any(|listed| value == Some(hash(listed)));
        match operator {
            "In" => is_listed,
            "NotIn" => !is_listed,
            "DoesNotExist" => value.is_none(),
            _ => value.is_some(),
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<u32> {
        let key = hash(key);
        self.0.iter().find(|(other, _)| *other == key).map(|(_, value)| *value)
    }
}

/// Finds the objects that a selector matches, without trying it on all of them.
pub struct LabelIndex<'a, T> {
    all: Vec<(&'a LabelHashes, T)>,
    by_label: HashMap<(u32, u32), Vec<(&'a LabelHashes, T)>>,
}

impl<'a, T: Copy> LabelIndex<'a, T> {
    pub fn new(all: Vec<(&'a LabelHashes, T)>) -> Self {
        let mut by_label = HashMap::<_, Vec<_>>::default();
        for object in &all {
            object.0.0.iter().for_each(|label| by_label.entry(*label).or_default().push(*object));
        }
        Self { all, by_label }
    }

    pub fn select(&self, selector: &LabelSelector) -> impl Iterator<Item = T> {
        let having = |(key, value): (&String, &String)| {
            self.by_label.get(&(hash(key), hash(value))).map_or(&[][..], Vec::as_slice)
        };
        let fewest = selector.match_labels.iter().flatten().map(having).min_by_key(|objects| objects.len());
        fewest
            .unwrap_or(&self.all)
            .iter()
            .filter(|(labels, _)| labels.match_selector(selector))
            .map(|(_, object)| *object)
    }
}

fn hash(text: &str) -> u32 {
    FixedState::default().hash_one(text) as u32
}
