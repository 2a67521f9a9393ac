//! Usage from cAdvisor's CPU counters, through the Prometheus query API.
//!
//! History is read backwards, one query at a time, in slices that are sized to what the server gave and refused.

mod client;
mod reply;

use std::{collections::BTreeSet, ops::Range};

pub use client::{Auth, Client, Connection, Error, Secret};
use foldhash::HashMap;
use reply::Series;

use super::{Builder, GAP, Grid, Usage, WorkloadId, time::Seconds};

/// The first slice is small, since nothing is known yet of the cluster's size.
const FIRST_SLICE: usize = 12;

/// A reply with this many points is about 15 MB of JSON.
const POINTS_A_REPLY: usize = 500_000;

/// Prometheus refuses more than 11,000 points a series, and its blocks and caches work by the day.
const MAX_SLICE_STEPS: usize = 10_000;
const MAX_SLICE_SECONDS: u64 = 86_400;

/// Which series to read.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Empty for all. Each is a valid name, and so needs no escaping.
    pub namespaces: Vec<String>,
    /// Labels that the series must have, as names and values.
    pub labels: Vec<(String, String)>,
}

impl Selection {
    /// Each container's cores. `max` merges a restarted container's two series, and a kubelet that is scraped twice.
    pub fn usage_query(&self, window: Seconds) -> String {
        let series = self.selector("container_cpu_usage_seconds_total", r#"container!="",container!="POD",pod!="""#);
        format!("max by (namespace, pod, container) (rate({series}[{window}]))")
    }

    /// Each pod's controller, if kube-state-metrics is scraped.
    fn owner_query(&self, range: Seconds) -> String {
        let series = self.selector("kube_pod_owner", r#"owner_is_controller="true",owner_kind!="Node""#);
        format!("max by (namespace, pod, owner_kind, owner_name) (last_over_time({series}[{range}]))")
    }

    fn selector(&self, metric: &str, matchers: &str) -> String {
        // A JSON string is also a PromQL string.
        let matcher = |name: &str, operator, value: &str| format!(",{name}{operator}{}", serde_json::json!(value));
        let namespaces = (!self.namespaces.is_empty()).then(|| matcher("namespace", "=~", &self.namespaces.join("|")));
        let labels = self.labels.iter().map(|(name, value)| matcher(name, "=", value));
        format!("{metric}{{{matchers}{}}}", namespaces.into_iter().chain(labels).collect::<String>())
    }
}

/// What was read.
pub struct Fetched {
    /// The workloads in order of name, on the part of the grid that has readings.
    pub usage: Usage,
    /// What the server said of its own replies, such as that they were partial.
    pub warnings: BTreeSet<String>,
}

/// Reads the usage at each step of `grid`. `on_progress` is told how many steps are done.
pub async fn fetch(
    client: &Client,
    selection: &Selection,
    grid: Grid,
    on_progress: impl Fn(usize),
) -> Result<Fetched, Error> {
    let mut fetch = Fetch { client, selection, grid, builder: Builder::new(grid), warnings: BTreeSet::new() };
    let mut longest = grid.steps_in(MAX_SLICE_SECONDS).min(MAX_SLICE_STEPS);
    let (mut end, mut length) = (grid.steps, FIRST_SLICE);
    while end > 0 {
        let slice = end.saturating_sub(length.min(longest))..end;
        match fetch.slice(slice.clone()).await {
            Ok(series) => {
                end = slice.start;
                length = (POINTS_A_REPLY / series.max(1)).clamp(1, 4 * slice.len());
                on_progress(grid.steps - end);
            }
            Err(Error::TooCostly { .. }) if slice.len() > 1 => longest = slice.len() / 2,
            Err(error) => return Err(error),
        }
    }

    let mut usage = fetch.builder.finish();
    usage.workloads.retain(|workload| !workload.replicas.is_empty());
    usage.workloads.sort_by(|a, b| a.id.cmp(&b.id));
    let extent = usage.extent().ok_or_else(|| Error::Empty {
        query: selection.usage_query(Seconds(grid.window.into())),
        from: grid.start,
        until: grid.time(grid.steps.saturating_sub(1)),
    })?;
    Ok(Fetched { usage: if extent.len() < grid.steps { usage.part(extent) } else { usage }, warnings: fetch.warnings })
}

struct Fetch<'a> {
    client: &'a Client,
    selection: &'a Selection,
    grid: Grid,
    builder: Builder,
    warnings: BTreeSet<String>,
}

impl Fetch<'_> {
    /// Adds all of `steps` or none, and returns how many series they had.
    async fn slice(&mut self, steps: Range<usize>) -> Result<usize, Error> {
        let (first, last) = (self.grid.time(steps.start), self.grid.time(steps.end - 1));
        let window = Seconds(self.grid.window.into());
        let mut usage = self.client.query_range(&self.selection.usage_query(window), first, last, window).await?;
        self.warnings.append(&mut usage.warnings);
        if usage.series.is_empty() {
            return Ok(0);
        }
        let owner_query = self.selection.owner_query(Seconds(self.grid.seconds(steps.len() + 1)));
        let owners = self.client.query(&owner_query, last).await?.series;
        let owners: HashMap<_, _> = owners.iter().map(|series| (series.labels.pod(), &series.labels)).collect();

        usage.series.sort_by(|a, b| a.labels.pod().cmp(&b.labels.pod()));
        for containers in usage.series.chunk_by(|a, b| a.labels.pod() == b.labels.pod()) {
            let (namespace, pod) = containers[0].labels.pod();
            let id = match owners.get(&(namespace, pod)).filter(|owner| !owner.owner_name.is_empty()) {
                Some(owner) => WorkloadId::of_owner(namespace, &owner.owner_kind, &owner.owner_name),
                None => WorkloadId::of_pod(namespace, pod),
            };
            self.add_pod(&id, containers, steps.clone())?;
        }
        Ok(usage.series.len())
    }

    fn add_pod(&mut self, id: &WorkloadId, containers: &[Series], steps: Range<usize>) -> Result<(), Error> {
        let (first, window) = (self.grid.time(steps.start).as_second() as f64, f64::from(self.grid.window));
        let mut pod = vec![GAP; steps.len()];
        let mut totals = Vec::new();
        for container in containers {
            let mut total = 0.0;
            for (time, cores) in container.readings() {
                // A query frontend may move the steps onto a grid of its own, and add one at either end.
                let offset = ((time - first) / window + 0.5).floor();
                if let Some(sum) = pod.get_mut(offset as usize).filter(|_| offset >= 0.0) {
                    *sum = sum.max(0.0) + cores;
                    total += f64::from(cores);
                }
            }
            totals.push((&container.labels.container, total));
        }
        let workload = self.builder.add(id, steps.zip(pod))?;
        for (name, total) in totals.into_iter().filter(|(name, _)| !name.is_empty()) {
            *workload.containers.entry(name.clone()).or_default() += total;
        }
        Ok(())
    }
}
