//! What the history lacks, in words.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{Selection, containers::PodUsage, owners::ReportedOwners, queries::FACT, reply::Series, windows::Windows};
use crate::files::some_of;
use crate::profiles::usage::{WorkloadId, WorkloadKind, names};
use crate::profiles::{Seconds, Usage};

/// Fewer steps than this are missing from any history, since the last scrapes have yet to arrive.
const LEAST_STEPS: usize = 3;

#[derive(Default)]
pub(super) struct Missing {
    without_container: BTreeSet<WorkloadId>,
    scraped_once: BTreeSet<WorkloadId>,
    stepped_back: BTreeSet<WorkloadId>,
    /// Those that kube-state-metrics knows of, and that are meant to keep running.
    expected: BTreeSet<WorkloadId>,
}

impl Missing {
    pub fn note_facts<'a>(
        &mut self,
        facts: &[Series],
        pods: impl Iterator<Item = &'a PodUsage<'a>>,
        owners: &ReportedOwners,
    ) {
        let with_usage: BTreeSet<_> = pods.map(|pod| pod.labels.pod()).collect();
        for Series { labels, .. } in facts.iter().filter(|fact| !with_usage.contains(&fact.labels.pod())) {
            match (labels.get(FACT), owners.peek(labels)) {
                ("unnamed", id) => _ = self.without_container.insert(id),
                ("pod", id) if id.has_template() && id.kind != Some(WorkloadKind::CronJob) => {
                    _ = self.expected.insert(id)
                }
                _ => {}
            }
        }
    }

    pub fn note_pod(&mut self, id: &WorkloadId, pod: &PodUsage<'_>, windows: &Windows) {
        // A pod that is new in the last window may have more scrapes to come.
        let is_over = pod.last_cell.is_some_and(|cell| windows.inner().contains(&cell) && cell + 1 < windows.cells());
        if pod.windows == 0 && is_over {
            self.scraped_once.insert(id.clone());
        }
        if pod.has_stepped_back {
            self.stepped_back.insert(id.clone());
        }
    }

    pub fn warnings(&self, usage: &Usage, selection: &Selection, owners: &ReportedOwners) -> Vec<String> {
        let read: BTreeSet<_> =
            usage.workloads.iter().map(|workload| (&workload.id.namespace, &workload.id.name)).collect();
        let is_unread = |id: &&WorkloadId| !read.contains(&(&id.namespace, &id.name));
        let silent = self.expected.difference(&self.without_container).filter(is_unread);
        let guessed = usage.workloads.iter().map(|workload| &workload.id).filter(|id| !owners.is_sure_of(id));
        let is_empty = |namespace: &&String| read.iter().all(|(other, _)| other != namespace);
        let empty = selection.namespaces.iter().filter(is_empty).cloned().collect_vec();

        let of_workloads = [
            names(&self.without_container).map(|names| {
                format!(
                    "the CPU series of some pods of {names} have no container label, so those pods are left out; check \
                     the relabelling of cAdvisor's metrics on their nodes"
                )
            }),
            names(&self.scraped_once).map(|names| {
                format!(
                    "some pods of {names} ended before their second scrape, so they are left out; scrape cAdvisor more \
                     often to see them"
                )
            }),
            names(&self.stepped_back).map(|names| {
                format!(
                    "the CPU counters of {names} step back at times, so those samples are left out; if several replicas \
                     of Prometheus feed one series, give each a label of its own"
                )
            }),
            names(silent).map(|names| {
                format!("there is no CPU usage for {names}; if their pods run, check that their nodes are scraped")
            }),
            names(guessed).map(|names| {
                format!(
                    "the owners of {names} are guessed from pods' names; for the true ones, scrape kube-state-metrics' \
                     kube_pod_owner, kube_replicaset_owner and kube_job_owner"
                )
            }),
            (!empty.is_empty()).then(|| format!("there is no CPU usage in {}; check --namespace", some_of(&empty))),
        ];
        in_time(usage).into_iter().chain(of_workloads).flatten().collect()
    }
}

/// What is missing before the first reading, between readings, and after the last.
fn in_time(usage: &Usage) -> [Option<String>; 3] {
    let (grid, extent) = (usage.grid, usage.extent().unwrap_or_default());
    let length = |steps| Seconds(grid.seconds(steps));
    let holes = usage.steps_with_readings()[extent.clone()].iter().filter(|is_read| !**is_read).count();
    [
        (extent.start >= LEAST_STEPS).then(|| {
            let (held, asked, first) = (length(extent.len()), length(grid.steps), grid.time(extent.start));
            format!(
                "the server holds only {held} of the {asked} of history that was asked for, from {first:.0}; busier days \
                 may be missing, so check its retention"
            )
        }),
        (holes >= LEAST_STEPS).then(|| {
            format!("{} of the history has no reading at all, so any bursts then are missing", length(holes))
        }),
        (grid.steps - extent.end >= LEAST_STEPS).then(|| {
            let (last, missing) = (grid.time(extent.end - 1), length(grid.steps - extent.end));
            format!("the last reading is from {last:.0}, so the latest {missing} is missing; check the scrape and --end")
        }),
    ]
}
