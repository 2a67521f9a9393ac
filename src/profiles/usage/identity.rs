//! Workloads as files and messages name them.

use crate::files::{quoted, some_of};
use crate::k8s::{WorkloadId, WorkloadKind, is_namespace};

impl WorkloadId {
    /// The workload of a file's column: `name`, `namespace/name`, or a series as Grafana labels it.
    ///
    /// A plain name is a workload's own, unless it is unmistakably a Deployment's pod: `vm-1` and `vm-2` stay apart.
    pub fn of_column(header: &str) -> Self {
        if let Some(pod) = label(header, "pod") {
            return Self::of_pod(label(header, "namespace").unwrap_or_default(), pod);
        }
        let qualified = header.split_once('/').filter(|(namespace, name)| is_namespace(namespace) && !name.is_empty());
        let (namespace, name) = qualified.unwrap_or(("", header));
        let guessed = Self::of_pod(namespace, name);
        if guessed.kind == Some(WorkloadKind::Deployment) { guessed } else { Self::new(namespace, name, None) }
    }
}

/// Some of `workloads`, for a message. `None` if there are none.
pub fn names<'a>(workloads: impl IntoIterator<Item = &'a WorkloadId>) -> Option<String> {
    let names: Vec<_> = workloads.into_iter().map(|id| quoted(&id.to_string())).collect();
    (!names.is_empty()).then(|| some_of(&names))
}

/// The value of a label in `metric{a="b", c="d"}`.
pub(super) fn label<'a>(series: &'a str, name: &str) -> Option<&'a str> {
    let pairs = series.split_once('{')?.1.strip_suffix('}')?.split(',');
    let (_, value) = pairs.filter_map(|pair| pair.split_once('=')).find(|(key, _)| key.trim() == name)?;
    Some(value.trim().trim_matches('"')).filter(|value| !value.is_empty())
}
