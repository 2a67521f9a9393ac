//! The pods that a pod may not run beside.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use serde::Deserialize;
use serde_json::Value;

use super::needs::{REQUIRED, containers};
use super::{LabelHashes, items, node::HOSTNAME_LABEL};

/// A pod's required anti-affinities and its host ports. Where in doubt, they rule out more than the scheduler would.
#[derive(Clone, Debug, Default)]
pub struct Aversions {
    terms: Vec<Aversion>,
    ports: Vec<u64>,
}

#[derive(Clone, Debug)]
struct Aversion {
    selector: LabelSelector,
    /// `None` for any.
    namespaces: Option<Vec<String>>,
    /// Whether it holds for more than a node, such as a zone.
    is_wide: bool,
}

impl Aversions {
    pub fn of(namespace: &str, spec: &Value) -> Self {
        // A term with no selector picks no pod.
        let terms =
            items(&spec["affinity"]["podAntiAffinity"][REQUIRED]).iter().filter(|it| !it["labelSelector"].is_null());
        let term = |term: &Value| {
            let named = Vec::deserialize(&term["namespaces"]).ok().filter(|names: &Vec<_>| !names.is_empty());
            Aversion {
                selector: LabelSelector::deserialize(&term["labelSelector"]).unwrap_or_default(),
                namespaces: term["namespaceSelector"]
                    .is_null()
                    .then(|| named.unwrap_or_else(|| vec![namespace.into()])),
                is_wide: term["topologyKey"] != HOSTNAME_LABEL,
            }
        };
        let ports = containers(spec).flat_map(|it| items(&it["ports"])).filter_map(|port| port["hostPort"].as_u64());
        Self { terms: terms.map(term).collect(), ports: ports.filter(|port| *port > 0).collect() }
    }

    /// Those of a pod of which nothing is known.
    pub fn to_all() -> Self {
        let any = Aversion { selector: LabelSelector::default(), namespaces: None, is_wide: false };
        Self { terms: vec![any], ports: Vec::new() }
    }

    /// Whether they keep a pod of this `namespace`, with these `labels` and aversions of its own, off their pod's node.
    pub fn rule_out(&self, namespace: &str, labels: &LabelHashes, own: &Self) -> bool {
        self.terms.iter().any(|term| term.picks(namespace, labels))
            || self.ports.iter().any(|it| own.ports.contains(it))
    }

    /// Whether any holds for more than a node.
    pub fn are_wide(&self) -> bool {
        self.terms.iter().any(|term| term.is_wide)
    }

    /// Whether they keep such a pod off other nodes too.
    pub fn rule_out_widely(&self, namespace: &str, labels: &LabelHashes) -> bool {
        self.terms.iter().any(|term| term.is_wide && term.picks(namespace, labels))
    }
}

impl Aversion {
    fn picks(&self, namespace: &str, labels: &LabelHashes) -> bool {
        self.namespaces.as_ref().is_none_or(|names| names.iter().any(|name| name == namespace))
            && labels.match_selector(&self.selector)
    }
}
