//! The JSON that the query API answers with.

use std::collections::BTreeSet;

use serde::{Deserialize, Deserializer, de};

use crate::{engine::risk::cores, k8s::annotations::MAX_CPU};

#[derive(Deserialize)]
#[serde(tag = "status", rename_all = "lowercase")]
pub(super) enum Failure {
    Error { error: String },
}

#[derive(Deserialize)]
struct Success {
    data: Data,
    #[serde(default)]
    warnings: Option<BTreeSet<String>>,
}

#[derive(Deserialize)]
struct Data {
    result: Option<Vec<Series>>,
}

/// A query's result.
pub(super) struct Reply {
    pub series: Vec<Series>,
    pub warnings: BTreeSet<String>,
}

impl Reply {
    pub fn parse(body: &[u8]) -> serde_json::Result<Self> {
        let Success { data, warnings } = serde_json::from_slice(body)?;
        Ok(Self { series: data.result.unwrap_or_default(), warnings: warnings.unwrap_or_default() })
    }
}

#[derive(Deserialize)]
pub(super) struct Series {
    #[serde(rename = "metric")]
    pub labels: Labels,
    #[serde(default)]
    values: Vec<(f64, Value)>,
}

impl Series {
    /// Unix times and cores. A counter that jumps can give a rate that no pod could use, which is no reading.
    pub fn readings(&self) -> impl Iterator<Item = (f64, f32)> {
        let is_possible = |used: f32| (0.0..=cores(MAX_CPU)).contains(&used.into());
        self.values.iter().map(|(time, value)| (*time, value.0)).filter(move |(_, used)| is_possible(*used))
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Labels {
    namespace: String,
    pod: String,
    pub container: String,
    pub owner_kind: String,
    pub owner_name: String,
}

impl Labels {
    /// The pod's namespace and name.
    pub fn pod(&self) -> (&str, &str) {
        (&self.namespace, &self.pod)
    }
}

/// A number in a string, which is how the API can send `NaN`.
struct Value(f32);

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&str>::deserialize(deserializer)?.parse().map(Self).map_err(de::Error::custom)
    }
}
