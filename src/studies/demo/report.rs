//! What the demo found: nodes saved, and the promise checked by sampling.

use std::{collections::BTreeMap, fmt};

use rand::{Rng, RngExt};
use serde::Serialize;

use crate::{
    engine::{
        policy::{NodeState, Packing, Policy},
        risk::{Alpha, Load, Millicores, Profile, cores, significant},
    },
    extender::ledger::NodeSnapshot,
    files::report::{percent, table},
};

/// Enough to measure 1% to within 0.05 of a point, 19 times in 20.
const SAMPLES: u32 = 200_000;
const NODES_SHOWN: usize = 20;

/// The demo's result.
#[derive(Debug, Serialize)]
pub struct Report {
    pods: usize,
    unplaced_pods: usize,
    node_cores: f64,
    alpha: Alpha,
    nodes: usize,
    nodes_by_peak: usize,
    samples: u32,
    by_node: Vec<NodeReport>,
}

#[derive(Debug, Serialize)]
struct NodeReport {
    name: String,
    pods: usize,
    group: Option<String>,
    expected_cores: f64,
    peak_cores: f64,
    predicted_overflow: f64,
    sampled_overflow: f64,
}

impl Report {
    pub(super) fn new(
        capacity: Millicores,
        alpha: Alpha,
        placements: &[(Load, Option<String>)],
        nodes: &[NodeSnapshot],
        random: &mut impl Rng,
    ) -> Self {
        let placed = || placements.iter().filter_map(|(load, node)| Some((load, node.as_deref()?)));
        let mut by_peak = Packing::new(Policy::default(), NodeState::new(capacity));
        for (load, _) in placed() {
            by_peak.place(Profile::steady(load.profile.peak().min(capacity)).into());
        }
        let in_use = nodes.iter().filter(|node| node.workload_pods > 0);
        let by_node = in_use.map(|node| {
            let loads: Vec<_> = placed().filter(|(_, name)| **name == *node.name).map(|(load, _)| load).collect();
            NodeReport {
                name: node.name.to_string(),
                pods: loads.len(),
                group: node.group.map(|group| group.to_string()),
                expected_cores: significant(node.expected),
                peak_cores: node.peak,
                predicted_overflow: significant(node.risk),
                sampled_overflow: sample_overflow(&loads, capacity, random),
            }
        });
        let by_node: Vec<_> = by_node.collect();
        Self {
            pods: placements.len(),
            unplaced_pods: placements.len() - placed().count(),
            node_cores: cores(capacity),
            alpha,
            nodes: by_node.len(),
            nodes_by_peak: by_peak.nodes().len(),
            samples: SAMPLES,
            by_node,
        }
    }
}

/// The share of random moments at which `loads` ask for more than `capacity`.
fn sample_overflow(loads: &[&Load], capacity: Millicores, random: &mut impl Rng) -> f64 {
    // One draw decides all the members of a burst group.
    let mut together = BTreeMap::<_, Vec<_>>::new();
    for (index, load) in loads.iter().enumerate() {
        together.entry(load.burst_group.ok_or(index)).or_default().push(&load.profile);
    }
    let together: Vec<_> = together.into_values().collect();
    let mut demand_of = |members: &Vec<&Profile>| {
        let draw = random.random();
        members.iter().map(|profile| u64::from(profile.quantile(draw))).sum::<u64>()
    };
    let overflows = (0..SAMPLES).filter(|_| together.iter().map(&mut demand_of).sum::<u64>() > u64::from(capacity));
    overflows.count() as f64 / f64::from(SAMPLES)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let placed = self.pods - self.unplaced_pods;
        writeln!(
            f,
            "Scheduled {placed} pods on nodes of {} cores, through /filter, /prioritize and /bind.",
            self.node_cores
        )?;
        if self.unplaced_pods > 0 {
            writeln!(f, "{} more are too large for such a node; raise --node-cpu.", self.unplaced_pods)?;
        }
        let rows = self.by_node.iter().take(NODES_SHOWN).map(|node| {
            [
                node.name.clone(),
                node.pods.to_string(),
                node.group.clone().unwrap_or_else(|| "none".to_owned()),
                format!("{:.1}", node.expected_cores),
                format!("{:.1}", node.peak_cores),
                percent(node.predicted_overflow),
                percent(node.sampled_overflow),
            ]
        });
        let header = ["NODE", "PODS", "GROUP", "MEAN CPU", "PEAK CPU", "PREDICTED OVERFLOW", "SAMPLED"];
        writeln!(f, "\n{}", table(&header, rows))?;
        if self.nodes > NODES_SHOWN {
            writeln!(f, "... and {} more.", self.nodes - NODES_SHOWN)?;
        }
        let Some(worst) = self.by_node.iter().max_by(|a, b| a.predicted_overflow.total_cmp(&b.predicted_overflow))
        else {
            return Ok(());
        };
        // Two standard errors: sampling alone can put a node that is just under alpha just over it.
        let margin =
            2.0 * (worst.predicted_overflow * (1.0 - worst.predicted_overflow) / f64::from(self.samples)).sqrt();
        let saved = 100.0 * (1.0 - self.nodes as f64 / self.nodes_by_peak as f64);
        writeln!(
            f,
            "\nNodes used:  {}, against {} when packing by peak ({saved:.0}% fewer)",
            self.nodes, self.nodes_by_peak
        )?;
        writeln!(
            f,
            "Worst node:  overflow predicted {}, sampled {} (± {}, from {} draws); alpha is {}",
            percent(worst.predicted_overflow),
            percent(worst.sampled_overflow),
            percent(margin),
            self.samples,
            percent(self.alpha.get()),
        )
    }
}
