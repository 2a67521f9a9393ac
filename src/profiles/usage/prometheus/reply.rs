//! The JSON that the query API answers with.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Deserializer, de};

#[derive(Deserialize)]
#[serde(tag = "status", rename_all = "lowercase")]
pub(super) enum QueryFailure {
    Error { error: String },
}

#[derive(Deserialize)]
struct Success {
    data: Data,
    #[serde(default)]
    warnings: Option<BTreeSet<String>>,
    /// VictoriaMetrics says this in place of a warning.
    #[serde(default, rename = "isPartial")]
    is_partial: Option<bool>,
}

#[derive(Deserialize)]
struct Data {
    result: Option<Vec<Series>>,
}

pub(super) struct Reply {
    pub series: Vec<Series>,
    pub warnings: BTreeSet<String>,
}

impl Reply {
    pub fn parse(body: &[u8]) -> serde_json::Result<Self> {
        let Success { data, warnings, is_partial } = serde_json::from_slice(body)?;
        let mut warnings = warnings.unwrap_or_default();
        if is_partial == Some(true) {
            warnings.insert("a reply is partial (isPartial), so the series of some storage nodes are missing".into());
        }
        Ok(Self { series: data.result.unwrap_or_default(), warnings })
    }
}

#[derive(Deserialize)]
pub(super) struct Series {
    #[serde(rename = "metric")]
    pub labels: SeriesLabels,
    #[serde(default)]
    values: Vec<(f64, Value)>,
    value: Option<(f64, Value)>,
}

impl Series {
    /// Unix times and values. Nothing that is read can be negative or infinite, so such a value is no value.
    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        let points = self.values.iter().chain(&self.value).map(|(time, value)| (*time, value.0));
        points.filter(|(_, value)| (0.0..f64::INFINITY).contains(value))
    }
}

/// A series' labels, without its metric's name, which some functions keep and others drop.
#[derive(PartialEq, Eq, Hash, Deserialize)]
#[serde(from = "BTreeMap<String, String>")]
pub(super) struct SeriesLabels(BTreeMap<String, String>);

impl From<BTreeMap<String, String>> for SeriesLabels {
    fn from(mut labels: BTreeMap<String, String>) -> Self {
        labels.retain(|name, value| name != "__name__" && !value.is_empty());
        Self(labels)
    }
}

impl SeriesLabels {
    /// As in PromQL, a label that is absent is empty.
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn namespace(&self) -> &str {
        self.exported("exported_namespace", "namespace")
    }

    /// The pod's namespace and name.
    pub fn pod(&self) -> (&str, &str) {
        (self.namespace(), self.exported("exported_pod", "pod"))
    }

    pub fn container(&self) -> &str {
        self.exported("exported_container", "container")
    }

    /// Without `honor_labels`, the plain label names what was scraped, and not what the series is about.
    fn exported(&self, exported: &str, plain: &str) -> &str {
        self.0.get(exported).map_or_else(|| self.get(plain), String::as_str)
    }
}

/// A number in a string, which is how the API can send `NaN`.
struct Value(f64);

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&str>::deserialize(deserializer)?.parse().map(Self).map_err(de::Error::custom)
    }
}

/// Whether a server's warnings may mean that series are missing. Prometheus's remarks on the query itself do not.
pub(super) fn is_partial(warnings: &BTreeSet<String>) -> bool {
    warnings.iter().any(|warning| !warning.starts_with("PromQL "))
}
