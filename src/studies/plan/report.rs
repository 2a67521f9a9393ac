//! The plan, beside the ways of sizing that it would replace.

use std::{collections::BTreeMap, fmt};

use rayon::prelude::*;
use serde::Serialize;

use super::{
    Fleet, Inventory, NodeTemplate, counted,
    layout::{Layout, Sizing},
};
use crate::{
    engine::{
        policy::{Algorithm, Policy},
        risk::{Alpha, cores, significant},
    },
    files::{
        quoted,
        report::{percent, table},
    },
};

/// What `burstpack plan` prints.
#[derive(Debug, Serialize)]
pub struct Report {
    nodes: usize,
    alpha: Alpha,
    policy: Algorithm,
    worst_risk: f64,
    pods: usize,
    expected_cores: f64,
    peak_cores: f64,
    today: Option<Fleet>,
    comparison: Vec<Line>,
    notes: Vec<String>,
    not_modelled: Vec<&'static str>,
    unplaced: Vec<String>,
    placement: BTreeMap<String, usize>,
}

#[derive(Debug, Serialize)]
struct Line {
    by: Sizing,
    alpha: Option<Alpha>,
    #[serde(flatten)]
    fleet: Fleet,
    worst_risk: f64,
    unplaced: usize,
}

impl Report {
    /// Plans `inventory` under `policy`, and for comparison by requests, by peaks and under the `others`.
    pub fn new(inventory: &Inventory, policy: &Policy, others: &[Policy]) -> Self {
        let pods = &inventory.pods;
        let has_requests = pods.iter().any(|pod| pod.request.is_some());
        let mut rivals = Vec::from_iter(has_requests.then_some((Sizing::Requests, policy)));
        rivals.push((Sizing::Peak, policy));
        rivals
            .extend(others.iter().filter(|other| other.alpha != policy.alpha).map(|other| (Sizing::Burstpack, other)));

        let lay_out = |(sizing, policy): (Sizing, &Policy)| {
            let layout = Layout::new(inventory, pods, sizing, policy);
            let line = Line {
                by: sizing,
                alpha: (sizing == Sizing::Burstpack).then_some(policy.alpha),
                fleet: layout.fleet(),
                worst_risk: layout.worst_risk(),
                unplaced: layout.unplaced().count(),
            };
            (line, layout)
        };
        let ((line, layout), mut comparison) = rayon::join(
            || lay_out((Sizing::Burstpack, policy)),
            || rivals.into_par_iter().map(|rival| lay_out(rival).0).collect::<Vec<_>>(),
        );
        let mut notes = notes(inventory);
        notes.extend(bottlenecks(&layout));
        notes.extend(cost_of_groups(inventory, policy, layout.fleet()));
        let worst_risk = line.worst_risk;
        comparison.push(line);
        comparison.sort_by_key(|line| line.alpha.map(|alpha| alpha.get().to_bits()));
        comparison.dedup_by(|a, b| (a.by, a.alpha) == (b.by, b.alpha));

        Self {
            nodes: layout.nodes.len(),
            alpha: policy.alpha,
            policy: policy.algorithm,
            worst_risk,
            pods: pods.len(),
            expected_cores: significant(pods.iter().map(|pod| pod.load.profile.mean()).sum::<f64>() / 1000.0),
            peak_cores: cores(pods.iter().map(|pod| u64::from(pod.peak)).sum::<u64>()),
            today: inventory.today,
            comparison,
            notes,
            not_modelled: not_modelled(inventory),
            unplaced: layout.unplaced().map(|pod| pod.name.clone()).collect(),
            placement: layout.placement.iter().filter_map(|(pod, node)| Some((pod.name.clone(), (*node)?))).collect(),
        }
    }

    /// Why the plan is incomplete, if it is.
    pub fn shortfall(&self) -> Option<String> {
        let examples: Vec<_> = self.unplaced.iter().take(5).map(|name| quoted(name)).collect();
        let more = if self.unplaced.len() > examples.len() { ", ..." } else { "" };
        (!examples.is_empty()).then(|| {
            format!(
                "the plan leaves out {} too large for an empty node at alpha {}: {}{more}; check the units \
                 (500m is half a core), or plan for larger nodes with --node-cpu or --node-memory",
                counted(self.unplaced.len(), "pod"),
                self.alpha,
                examples.join(", "),
            )
        })
    }
}

fn notes(inventory: &Inventory) -> Vec<String> {
    let mut notes = inventory.notes.clone();
    let (known, unknown): (Vec<_>, Vec<_>) = inventory.pods.iter().partition(|pod| pod.request.is_some());
    if known.is_empty() {
        notes.push("The input has no CPU requests to compare with.".to_owned());
    } else if !unknown.is_empty() {
        notes.push(format!("The peak stands in for the request of {}.", counted(unknown.len(), "pod")));
    }
    if known.iter().any(|pod| !pod.load.profile.is_steady()) {
        notes
            .push("The burstpack rows assume that pods with a profile request no more than their mean CPU.".to_owned());
    }
    notes
}

/// burstpack shares only CPU, so it can save little on nodes that something else fills.
fn bottlenecks(layout: &Layout) -> impl Iterator<Item = String> {
    let memory = layout.share_used(|template| template.memory, |pod| pod.memory);
    let pods = layout.share_used(|template| template.pods, |_| 1);
    [(memory, "memory"), (pods, "limit on pods")].into_iter().filter_map(|(share, what)| {
        let percent = 100.0 * share.filter(|share| *share >= 0.85)?;
        Some(format!("The plan uses {percent:.0}% of its nodes' {what}, which leaves little to save by sharing CPU."))
    })
}

/// Groups pay on many small pods. On a few, or on large ones, they can cost nodes, and the user should know.
fn cost_of_groups(inventory: &Inventory, policy: &Policy, planned: Fleet) -> Option<String> {
    let ungrouped =
        Some(Policy { algorithm: Algorithm::Ffr, ..policy.clone() }).filter(|ffr| ffr.algorithm != policy.algorithm)?;
    let fleet = Layout::new(inventory, &inventory.pods, Sizing::Burstpack, &ungrouped).fleet();
    let nodes = counted(fleet.nodes, "node");
    (fleet.cores < planned.cores)
        .then(|| format!("With --policy ffr, these pods need only {nodes}. See burstpack tune."))
}

fn not_modelled(inventory: &Inventory) -> Vec<&'static str> {
    let limited = |limit: fn(&NodeTemplate) -> Option<u64>| inventory.spares.iter().any(|spare| limit(spare).is_some());
    let has_memory = limited(|template| template.memory) && inventory.pods.iter().any(|pod| pod.memory > 0);
    let omissions = [
        (!has_memory, "memory"),
        (!limited(|template| template.pods), "the limit on pods per node"),
        (inventory.today.is_none(), "DaemonSets"),
        (true, "selectors, affinity, taints and topology spread"),
        (true, "GPUs, volumes and host ports"),
        (true, "spare nodes for failures and rollouts"),
        (true, "pods that come and go"),
        (true, "bursts that coincide outside a burst group"),
    ];
    omissions.into_iter().filter_map(|(omitted, what)| omitted.then_some(what)).collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (pods, nodes) = (counted(self.pods - self.unplaced.len(), "pod"), counted(self.nodes, "node"));
        writeln!(f, "burstpack puts {pods} on {nodes} at alpha {} (*).", self.alpha)?;
        writeln!(
            f,
            "The pods use {:.1} cores on average, and {:.1} if all peak.",
            self.expected_cores, self.peak_cores
        )?;
        if let Some(today) = self.today.filter(|today| today.nodes > 0) {
            writeln!(f, "The cluster has {} with {:.1} cores today.", counted(today.nodes, "worker"), today.cores)?;
        }

        let baseline = &self.comparison[0];
        let against = format!("VS {}", name(baseline.by).to_uppercase());
        let header = ["PACKED BY", "ALPHA", "NODES", "CORES", &against, "WORST NODE'S RISK", "PODS LEFT OUT"];
        let width = header.len() - usize::from(self.comparison.iter().all(|line| line.unplaced == 0));
        let rows = self.comparison.iter().map(|line| {
            // Nodes may differ in size, so cores are compared, and only between rows that place as many pods.
            let change = (line.by != baseline.by && line.unplaced == baseline.unplaced && baseline.fleet.nodes > 0)
                .then(|| format!("{:+.0}%", 100.0 * (line.fleet.cores / baseline.fleet.cores - 1.0)));
            let cells = [
                format!("{}{}", name(line.by), if line.alpha == Some(self.alpha) { " *" } else { "" }),
                line.alpha.map(|alpha| alpha.to_string()).unwrap_or_default(),
                line.fleet.nodes.to_string(),
                format!("{:.1}", line.fleet.cores),
                change.unwrap_or_default(),
                percent(line.worst_risk),
                line.unplaced.to_string(),
            ];
            cells.into_iter().take(width)
        });
        writeln!(f, "\n{}\n", table(&header[..width], rows))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "{note}"))?;
        writeln!(f, "Not modelled:")?;
        self.not_modelled.iter().try_for_each(|what| writeln!(f, "  - {what}"))
    }
}

fn name(sizing: Sizing) -> &'static str {
    match sizing {
        Sizing::Requests => "requests",
        Sizing::Peak => "peak",
        Sizing::Burstpack => "burstpack",
    }
}
