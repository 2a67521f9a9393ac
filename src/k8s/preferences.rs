//! A pod's soft preferences, as far as they can make the scheduler rate one node above another.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde::{Deserialize, de::IgnoredAny};

use super::constraints::{NodeSelector, Term};
use super::meta::null_as_default;
use super::node::HOSTNAME_LABEL;
use super::{LabelHashes, NodeTraits, Pod};

/// What the scheduler's score for one preference depends on.
#[derive(Clone, Debug, PartialEq)]
pub enum Preference {
    /// The fewer of these pods a node has, the better. They are in the pod's own namespace.
    Apart(Selector),
    /// Nodes that agree in this label score the same.
    Label(String),
    /// Any node may score higher.
    Other,
}

/// A pod's preferred node affinity.
#[derive(Clone, Debug)]
pub struct NodeWishes(Vec<PreferredNodes>);

impl NodeWishes {
    /// The weight of those that the node fulfils.
    pub fn fulfilled_by(&self, name: &str, node: &NodeTraits) -> u64 {
        self.0.iter().filter(|wish| wish.preference.selects(name, node)).map(|wish| u64::from(wish.weight)).sum()
    }
}

/// Picks pods by their labels.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Selector(LabelSelector);

impl Selector {
    /// Whether it picks a pod with these `labels`.
    pub fn matches(&self, labels: &LabelHashes) -> bool {
        labels.match_selector(&self.0)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Affinity {
    pub node_affinity: Option<NodeAffinity>,
    pod_affinity: Option<PodAffinity>,
    pod_anti_affinity: Option<PodAffinity>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct NodeAffinity {
    #[serde(rename = "requiredDuringSchedulingIgnoredDuringExecution", deserialize_with = "null_as_default")]
    pub required: NodeSelector,
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution", deserialize_with = "null_as_default")]
    preferred: Vec<Leniently<PreferredNodes>>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct PodAffinity {
    #[serde(rename = "preferredDuringSchedulingIgnoredDuringExecution", deserialize_with = "null_as_default")]
    preferred: Vec<Leniently<PreferredPods>>,
}

/// A preference is never a reason to find a pod unreadable.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged)]
enum Leniently<T> {
    Read(T),
    Unread(IgnoredAny),
}

#[derive(Clone, Debug, Deserialize)]
struct PreferredNodes {
    #[serde(default)]
    weight: u8,
    preference: Term,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct PreferredPods {
    pod_affinity_term: PodTerm,
}

/// Some pods, and the node label whose values they are counted by.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct PodTerm {
    topology_key: String,
    label_selector: Option<Selector>,
    #[serde(default)]
    namespaces: Vec<String>,
    namespace_selector: Option<IgnoredAny>,
    #[serde(default)]
    match_label_keys: Vec<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct SpreadConstraint {
    when_unsatisfiable: String,
    #[serde(flatten)]
    term: Option<PodTerm>,
}

impl<T> Leniently<T> {
    fn read(&self) -> Option<&T> {
        match self {
            Self::Read(value) => Some(value),
            Self::Unread(_) => None,
        }
    }
}

impl PodTerm {
    fn towards(&self) -> Preference {
        Preference::Label(self.topology_key.clone())
    }

    fn away(&self, namespace: &str) -> Preference {
        let is_local = self.namespace_selector.is_none() && self.namespaces.iter().all(|other| other == namespace);
        let is_whole = |selector: &&Selector| self.match_label_keys.iter().all(|key| selector.tests(key));
        match self.label_selector.as_ref().filter(is_whole) {
            Some(selector) if is_local && self.topology_key == HOSTNAME_LABEL => Preference::Apart(selector.clone()),
            _ => self.towards(),
        }
    }
}

impl Selector {
    /// Newer API servers merge `matchLabelKeys` into the selector, and older ones leave that to the scheduler.
    fn tests(&self, key: &str) -> bool {
        self.0.match_expressions.iter().flatten().any(|expression| expression.key == key)
    }
}

impl Pod {
    /// The node that it would rather keep off. That is how a moved pod's replacement names the node that it left.
    pub fn shunned_node(&self) -> Option<&String> {
        let preferred = self.spec.affinity.node_affinity.iter().flat_map(|affinity| &affinity.preferred);
        preferred.filter_map(|preferred| preferred.read()?.preference.ruled_out()).next_back()
    }

    /// The nodes that it would rather have.
    pub fn node_wishes(&self) -> NodeWishes {
        let preferred = self.spec.affinity.node_affinity.iter().flat_map(|affinity| &affinity.preferred);
        NodeWishes(preferred.filter_map(Leniently::read).cloned().collect())
    }

    /// Its preferred affinities and spreads. Claimed devices count too, because the scheduler scores their alternatives.
    pub fn preferences(&self) -> Vec<Preference> {
        let Affinity { node_affinity, pod_affinity, pod_anti_affinity } = &self.spec.affinity;
        let away = |term: &PodTerm| term.away(&self.metadata.namespace);
        let of_nodes = node_affinity.iter().flat_map(|affinity| &affinity.preferred).flat_map(|preferred| {
            match preferred.read().and_then(|it| it.preference.label_keys()) {
                Some(keys) => keys.map(|key| Some(Preference::Label(key.to_owned()))).collect(),
                None => vec![None],
            }
        });
        let spreads = self.spec.topology_spread_constraints.iter();
        let spreads = spreads.filter(|spread| spread.when_unsatisfiable == "ScheduleAnyway");
        of_nodes
            .chain(preferred_terms(pod_affinity.as_ref()).map(|term| term.map(PodTerm::towards)))
            .chain(preferred_terms(pod_anti_affinity.as_ref()).map(|term| term.map(away)))
            .chain(spreads.map(|spread| spread.term.as_ref().map(away)))
            .chain(self.spec.resource_claims.iter().map(|_| None))
            .map(|known| known.unwrap_or(Preference::Other))
            .collect()
    }
}

fn preferred_terms(affinity: Option<&PodAffinity>) -> impl Iterator<Item = Option<&PodTerm>> {
    let preferred = affinity.into_iter().flat_map(|affinity| &affinity.preferred);
    preferred.map(|preferred| Some(&preferred.read()?.pod_affinity_term))
}
