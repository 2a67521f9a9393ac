//! Noticing that one server holds several clusters, whose workloads must not be pooled.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::Error;
use super::containers::{PodUsage, WITHIN_A_SOURCE};
use super::windows::Windows;
use crate::files::{quoted, some_of};
use crate::profiles::usage::WorkloadId;

/// Labels with these names tell clusters apart, if one workload has two values.
const PLACES: [&str; 14] = [
    "env",
    "environment",
    "stage",
    "region",
    "location",
    "datacenter",
    "dc",
    "site",
    "project",
    "projectid",
    "account",
    "tenant",
    "tenantid",
    "originprometheus",
];

/// Labels that hold one of these differ within a cluster. They name a pod, a node or a scraper.
const WITHIN_A_CLUSTER: [&str; 22] = [
    "pod",
    "container",
    "namespace",
    "uid",
    "node",
    "instance",
    "host",
    "zone",
    "pool",
    "arch",
    "kubernetes",
    "k8s",
    "_io_",
    "_com_",
    "_sh_",
    "_aws_",
    "replica",
    "shard",
    "metrics_path",
    "endpoint",
    "service",
    "label",
];

/// Two scrapes of one container agree to within this share, given this many windows and this many cores.
const AGREEMENT: f32 = 0.25;
const LEAST_WINDOWS: usize = 6;
const LEAST_CORES: f32 = 0.01;

#[derive(Default)]
pub(super) struct Clusters {
    /// For each label that names a cluster, its values.
    named: BTreeMap<String, BTreeSet<String>>,
    /// For each workload, the last pod that was seen, to compare the next with.
    examples: BTreeMap<WorkloadId, Example>,
    doubtful: BTreeMap<String, BTreeSet<String>>,
}

struct Example {
    labels: BTreeMap<String, BTreeSet<String>>,
    /// The first and the last with a reading.
    steps: (usize, usize),
}

impl Clusters {
    pub fn note(&mut self, id: &WorkloadId, pod: &PodUsage<'_>, windows: &Windows) -> Result<(), Error> {
        let mut labels = BTreeMap::<_, BTreeSet<_>>::new();
        for (name, value) in pod.sources.iter().flat_map(|(labels, _)| labels.iter()).filter(|(name, _)| may_tell(name))
        {
            labels.entry(name.to_owned()).or_default().insert(value.to_owned());
        }
        for (name, values) in labels.iter().filter(|(name, _)| names_a_cluster(name)) {
            let seen = self.named.entry(name.clone()).or_default();
            seen.extend(values.iter().cloned());
            if seen.len() > 1 {
                return Err(several(name, seen));
            }
        }
        check_copies(pod)?;
        let Some(steps) = windows.readings(&pod.row).map(|(step, _)| step).minmax().into_option() else {
            return Ok(());
        };
        let pod = Example { labels, steps };
        if let Some(other) = self.examples.get(id) {
            for (name, values) in pod.differences(other) {
                if names_a_cluster(name) || PLACES.contains(&letters(name).as_str()) {
                    return Err(several(name, &values));
                }
                self.doubtful.entry(name.to_owned()).or_default().extend(values);
            }
        }
        self.examples.insert(id.clone(), pod);
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.doubtful.iter().map(|(name, values)| {
            let (label, values) = (quoted(name), listed(values));
            format!(
                "pods of one workload differ in the label {label} ({values}), and are pooled; if that label tells \
                 clusters apart, choose one with --label"
            )
        })
    }
}

impl Example {
    /// The labels in which two pods that ran side by side have no value in common. A label that one lacks is empty.
    fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a str, BTreeSet<String>)> {
        let shared_steps = self.steps.1.min(other.steps.1).saturating_sub(self.steps.0.max(other.steps.0));
        let names = self.labels.keys().merge(other.labels.keys()).dedup();
        names.filter(move |_| shared_steps >= LEAST_WINDOWS).filter_map(move |name| {
            let [own, others] =
                [self, other].map(|pod| pod.labels.get(name).cloned().unwrap_or([String::new()].into()));
            own.is_disjoint(&others).then(|| (name.as_str(), &own | &others))
        })
    }
}

/// Series that pass for copies of one container, but disagree, are of two pods with one name.
fn check_copies(pod: &PodUsage<'_>) -> Result<(), Error> {
    for ((one, row), (another, other_row)) in pod.sources.iter().tuple_windows() {
        let both = row.iter().zip(other_row).filter(|(a, b)| !a.is_nan() && !b.is_nan());
        let (count, a, b) = both.fold((0, 0.0, 0.0), |(count, a, b), (own, other)| (count + 1, a + own, b + other));
        let disagree =
            count >= LEAST_WINDOWS && f32::abs(a - b) > AGREEMENT * f32::max(a, b) + LEAST_CORES * count as f32;
        let mut names = one.iter().chain(another.iter()).map(|(name, _)| name);
        if disagree
            && one.container() == another.container()
            && let Some(name) = names.find(|name| may_tell(name) && one.get(name) != another.get(name))
        {
            return Err(several(name, &[one, another].map(|labels| labels.get(name).to_owned()).into()));
        }
    }
    Ok(())
}

fn may_tell(label: &str) -> bool {
    names_a_cluster(label)
        || !(WITHIN_A_SOURCE.contains(&label) || WITHIN_A_CLUSTER.iter().any(|part| label.contains(part)))
}

fn names_a_cluster(label: &str) -> bool {
    // Pods of a database operator are labelled with their own kind of cluster.
    let is_of_pod = label.contains("label_");
    !is_of_pod && ["cluster", "clustername", "clusterid"].iter().any(|ending| letters(label).ends_with(ending))
}

fn letters(label: &str) -> String {
    label.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

fn several(label: &str, values: &BTreeSet<String>) -> Error {
    Error::SeveralClusters { label: label.escape_debug().to_string(), values: listed(values) }
}

fn listed(values: &BTreeSet<String>) -> String {
    some_of(&values.iter().map(|value| quoted(value)).collect_vec())
}
