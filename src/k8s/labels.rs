//! Labels, and the selectors that match them.

use std::{collections::BTreeMap, hash::BuildHasher, sync::Arc};

use foldhash::quality::FixedState;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, LabelSelectorRequirement};
use serde::Deserialize;

/// An object's labels. In YAML that was edited by hand, an empty value is `null`.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Labels(BTreeMap<String, Option<String>>);

impl Labels {
    /// The value of the label `key`.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_deref()
    }
}

/// Labels in eight bytes each, since those of every pod are kept. That is enough to match selectors.
#[derive(Clone, Debug)]
pub struct LabelHashes(Arc<[(u32, u32)]>);

impl From<&Labels> for LabelHashes {
    fn from(labels: &Labels) -> Self {
        Self(labels.0.iter().map(|(key, value)| (hash(key), hash(value.as_deref().unwrap_or_default()))).collect())
    }
}

impl LabelHashes {
    pub(super) fn match_selector(&self, selector: &LabelSelector) -> bool {
        selector.match_labels.iter().flatten().all(|(key, value)| self.get(key) == Some(hash(value)))
            && selector.match_expressions.iter().flatten().all(|requirement| self.meet(requirement))
    }

    fn meet(&self, LabelSelectorRequirement { key, operator, values }: &LabelSelectorRequirement) -> bool {
        let value = self.get(key);
        let is_listed = values.iter().flatten().any(|listed| value == Some(hash(listed)));
        match operator.as_str() {
            "In" => is_listed,
            "NotIn" => !is_listed,
            "DoesNotExist" => value.is_none(),
            _ => value.is_some(),
        }
    }

    fn get(&self, key: &str) -> Option<u32> {
        let key = hash(key);
        self.0.iter().find(|(other, _)| *other == key).map(|(_, value)| *value)
    }
}

fn hash(text: &str) -> u32 {
    FixedState::default().hash_one(text) as u32
}
