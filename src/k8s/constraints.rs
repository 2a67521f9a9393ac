//! Which nodes a pod may run on, going by their names, labels and taints.

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::meta::null_as_default;
use super::node::{POOL_TAINT, Taint};
use super::{NodeTraits, Pod};

/// A pod's node selector, required node affinity and tolerations. The default allows every node that has no taint.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Constraints {
    /// A node must match one of these, if there are any.
    terms: Vec<Term>,
    tolerations: Vec<Toleration>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct NodeSelector {
    #[serde(deserialize_with = "null_as_default")]
    node_selector_terms: Vec<Term>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct Term {
    #[serde(deserialize_with = "null_as_default")]
    match_expressions: Vec<Requirement>,
    /// The only field that can be matched is the node's name.
    #[serde(deserialize_with = "null_as_default")]
    match_fields: Vec<Requirement>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(default)]
struct Requirement {
    key: String,
    operator: String,
    #[serde(deserialize_with = "null_as_default")]
    values: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Toleration {
    #[serde(deserialize_with = "null_as_default")]
    key: String,
    #[serde(deserialize_with = "null_as_default")]
    operator: String,
    #[serde(deserialize_with = "null_as_default")]
    value: String,
    #[serde(deserialize_with = "null_as_default")]
    effect: String,
}

impl Constraints {
    /// For nodes that have all these labels.
    fn labelled<'a>(labels: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let is = |(key, value): (&str, &str)| Requirement {
            key: key.into(),
            operator: "In".into(),
            values: vec![value.into()],
        };
        let term = Term { match_expressions: labels.into_iter().map(is).collect(), match_fields: Vec::new() };
        Self { terms: Vec::from_iter((term != Term::default()).then_some(term)), tolerations: Vec::new() }
    }

    /// For a pod that may run on `node` and on the others of its pool.
    pub fn like(node: &NodeTraits) -> Self {
        let tolerate = |Taint { key, value, effect }: &Taint| Toleration {
            key: key.clone(),
            operator: "Equal".into(),
            value: value.clone(),
            effect: effect.clone(),
        };
        let lasting = node.taints.iter().filter(|taint| !Taint::is_passing(&taint.key));
        Self {
            tolerations: lasting.map(tolerate).collect(),
            ..Self::labelled(node.pool().map(|pool| (pool.label, &*pool.name)))
        }
    }

    /// What the webhook adds for a dedicated pool.
    pub fn of_dedicated_pool() -> Self {
        let exists = Requirement { key: POOL_TAINT.into(), operator: "Exists".into(), values: Vec::new() };
        let toleration = Toleration { key: POOL_TAINT.into(), operator: "Exists".into(), ..Toleration::default() };
        Self { terms: vec![Term { match_expressions: vec![exists], ..Term::default() }], tolerations: vec![toleration] }
    }

    /// Selects the nodes that both select, and tolerates what either does.
    #[must_use]
    pub fn and(&self, other: &Self) -> Self {
        let both = |(one, another): (&Term, &Term)| Term {
            match_expressions: one
                .match_expressions
                .iter()
                .chain(&another.match_expressions)
                .unique()
                .cloned()
                .collect(),
            match_fields: one.match_fields.iter().chain(&another.match_fields).cloned().collect(),
        };
        let terms = match (&self.terms[..], &other.terms[..]) {
            ([], terms) | (terms, []) => terms.to_vec(),
            (own, others) => own.iter().cartesian_product(others).map(both).collect(),
        };
        Self { terms, tolerations: self.tolerations.iter().chain(&other.tolerations).unique().cloned().collect() }
    }

    /// Whether the pod may be placed on the node.
    pub fn allow(&self, name: &str, node: &NodeTraits) -> bool {
        let is_tolerated = |taint| self.tolerations.iter().any(|toleration| toleration.covers(taint));
        node.taints.iter().all(is_tolerated) && self.select(name, node)
    }

    /// [`Self::allow`], whatever the node's taints.
    pub fn select(&self, name: &str, node: &NodeTraits) -> bool {
        let matches = |term: &Term| {
            term.match_expressions.iter().all(|it| node.labels.meet(&it.key, &it.operator, &it.values))
                && term.match_fields.iter().all(|it| it.values.iter().any(|it| it == name) == (it.operator == "In"))
        };
        self.terms.is_empty() || self.terms.iter().any(matches)
    }

    /// Whether they compare numbers, which [`Self::allow`] takes to hold on any node.
    pub fn compare_numbers(&self) -> bool {
        let of_terms = self.terms.iter().flat_map(|term| &term.match_expressions).map(|it| &it.operator);
        of_terms.chain(self.tolerations.iter().map(|it| &it.operator)).any(|it| it == "Gt" || it == "Lt")
    }

    /// The one node that is asked for by name, as a DaemonSet's pod does.
    pub fn only_node(&self) -> Option<&str> {
        let field = self.terms.iter().exactly_one().ok()?.match_fields.iter().find(|field| field.operator == "In")?;
        field.values.first().map(String::as_str)
    }

    /// A merge patch that gives a pod's spec these constraints.
    pub fn to_patch(&self) -> Value {
        let required = (!self.terms.is_empty()).then(|| json!({ "nodeSelectorTerms": self.terms }));
        json!({
            "nodeSelector": null,
            "affinity": { "nodeAffinity": { "requiredDuringSchedulingIgnoredDuringExecution": required } },
            "tolerations": self.tolerations,
        })
    }
}

impl Term {
    /// The node that it rules out by name, if it does nothing else.
    pub fn ruled_out(&self) -> Option<&String> {
        let field = self.match_fields.iter().exactly_one().ok().filter(|field| field.operator == "NotIn")?;
        field.values.first().filter(|_| self.match_expressions.is_empty())
    }

    /// The node labels that it tests, unless it tests a field too.
    pub fn label_keys(&self) -> Option<impl Iterator<Item = &str>> {
        self.match_fields.is_empty().then(|| self.match_expressions.iter().map(|requirement| requirement.key.as_str()))
    }
}

impl Toleration {
    fn covers(&self, taint: &Taint) -> bool {
        (self.key.is_empty() || self.key == taint.key)
            && (self.effect.is_empty() || self.effect == taint.effect)
            && (!matches!(self.operator.as_str(), "" | "Equal") || self.value == taint.value)
    }
}

impl Pod {
    /// Which nodes the pod may run on.
    pub fn constraints(&self) -> Constraints {
        let affinity = self.spec.affinity.node_affinity.as_ref();
        let terms = affinity.map(|affinity| affinity.required.node_selector_terms.clone()).unwrap_or_default();
        // Every pod is given these, and they only delay its eviction from a node that has failed.
        let is_default = |it: &&Toleration| it.effect == "NoExecute" && Taint::is_passing(&it.key);
        let tolerations = self.spec.tolerations.iter().filter(|it| !is_default(it)).cloned().collect();
        Constraints::labelled(self.spec.node_selector.iter()).and(&Constraints { terms, tolerations })
    }
}
