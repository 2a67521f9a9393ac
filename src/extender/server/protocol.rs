//! The extender protocol's messages. Names and whole nodes are borrowed from the request, as there can be thousands.

#![allow(missing_docs, reason = "the fields are kube-scheduler's own")]

use std::borrow::Cow;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::k8s::Pod;

/// The request of filter and prioritize. Go reads keys in any case, so people also write them in camel case.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "PascalCase", expecting = "an object with Pod, and NodeNames or Nodes")]
pub struct ExtenderArgs<'a> {
    #[serde(alias = "pod")]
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
    pub failed_nodes: Vec<(&'a str, &'a str)>,
    #[serde(serialize_with = "as_map")]
    pub failed_and_unresolvable_nodes: Vec<(&'a str, &'a str)>,
    pub error: &'a str,
}

fn as_map<S: Serializer>(pairs: &[(&str, &str)], serializer: S) -> Result<S::Ok, S::Error> {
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

/// The answer of bind, and the body of every failure.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Outcome {
    /// Empty on success.
    pub error: String,
}
