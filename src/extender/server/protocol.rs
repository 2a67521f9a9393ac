//! The extender protocol's messages. Names and whole nodes are borrowed from the request, as there can be thousands.

#![allow(missing_docs, reason = "the fields are kube-scheduler's own")]

use std::{borrow::Cow, collections::BTreeMap};

use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::k8s::{Pod, lenient};

/// The request of filter and prioritize. Go reads keys in any case, so people also write them in camel case.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase", expecting = "an object with Pod, and NodeNames or Nodes")]
pub struct ExtenderArgs<'a> {
    #[serde(alias = "pod", deserialize_with = "lenient::mended")]
    pub pod: Pod,
    #[serde(borrow, alias = "nodes")]
    pub nodes: Option<NodeList<'a>>,
    #[serde(borrow, alias = "nodeNames", alias = "nodenames")]
    pub node_names: Option<Vec<Name<'a>>>,
}

/// A node's name, borrowed unless it has an escape in it.
#[derive(Debug, Deserialize, Serialize)]
pub struct Name<'a>(#[serde(borrow)] pub Cow<'a, str>);

/// Whole nodes, which go back to the scheduler byte for byte.
#[derive(Debug, Deserialize, Serialize)]
pub struct NodeList<'a> {
    #[serde(borrow)]
    pub items: Option<Vec<&'a RawValue>>,
}

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct FilterResult<'a> {
    pub nodes: Option<NodeList<'a>>,
    pub node_names: Option<Vec<&'a str>>,
    #[serde(serialize_with = "as_map")]
    pub failed_nodes: Vec<(&'a str, &'a RawValue)>,
    #[serde(serialize_with = "as_map")]
    pub failed_and_unresolvable_nodes: Vec<(&'a str, &'a RawValue)>,
    pub error: &'a str,
}

fn as_map<S: Serializer>(pairs: &[(&str, &RawValue)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().copied())
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct HostPriority<'a> {
    pub host: Cow<'a, str>,
    pub score: i64,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase", expecting = "an object with PodName, PodNamespace, PodUID and Node")]
pub struct BindArgs {
    #[serde(alias = "podName")]
    pub pod_name: String,
    #[serde(alias = "podNamespace")]
    pub pod_namespace: String,
    #[serde(rename = "PodUID", alias = "podUID")]
    pub pod_uid: String,
    #[serde(alias = "node")]
    pub node: String,
}

/// The request of preempt. The scheduler sends whole victims unless the extender is `nodeCacheCapable`.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase", expecting = "an object with Pod and NodeNameToMetaVictims")]
pub struct PreemptArgs {
    #[serde(alias = "pod", deserialize_with = "lenient::mended")]
    pub pod: Pod,
    #[serde(alias = "nodeNameToVictims")]
    pub node_name_to_victims: Option<BTreeMap<String, Victims<WholeVictim>>>,
    #[serde(alias = "nodeNameToMetaVictims")]
    pub node_name_to_meta_victims: Option<BTreeMap<String, Victims<Victim>>>,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Victims<T> {
    #[serde(rename = "Pods", alias = "pods")]
    pub pods: Option<Vec<T>>,
    #[serde(rename = "NumPDBViolations", alias = "numPDBViolations", default)]
    pub broken_budgets: usize,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Victim {
    #[serde(rename = "UID", alias = "uid")]
    pub uid: String,
}

#[derive(Debug, Deserialize)]
pub struct WholeVictim {
    pub metadata: Victim,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct PreemptResult {
    pub node_name_to_meta_victims: BTreeMap<String, Victims<Victim>>,
}

/// The answer of bind, and the body of every failure.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Outcome {
    /// Empty on success.
    pub error: String,
}
