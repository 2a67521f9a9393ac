//! Learn on the past, place, then play back what came next and count the overloads.

mod adapt;
mod first_fit;
mod report;
mod rule;
mod split;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use adapt::{Adapting, Start};
use rayon::prelude::*;
pub use report::ReplayReport;
use report::{Adapted, RuleRun};
pub use rule::Rule;
use serde::Serialize;
pub use split::{Moment, Split};

use crate::engine::{Millicores, Policy, SharedCpu, cores};
use crate::files::Progress;
use crate::profiles::learn::{self, series};
use crate::profiles::{LearnSettings, Learnt, STOOD_IN, Usage, WorkloadUsage, warn_of_history};
use crate::studies::plan::PlannedPod;

/// Readings are `f32`, so pods that exactly fill a node can add up to a hair more.
const ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Score {
    pub nodes: usize,
    /// The share of the replayed steps at which a node's demand was above its CPU, averaged over the nodes.
    pub mean_overflow: f64,
    /// That share on the worst node.
    pub worst_overflow: f64,
}

/// A history cut in two, and the nodes to place it on.
pub struct Replay {
    past: Past,
    /// Each pod's cores at each replayed step that has a reading. Only [`Rule::Clairvoyant`] places by it.
    future: Vec<Vec<f32>>,
    /// Both parts, if rules are to adapt.
    whole: Option<Usage>,
}

struct Past {
    usage: Usage,
    node_cpu: Millicores,
    policy: Policy,
    settings: LearnSettings,
    learnt: Vec<Learnt>,
}

impl Replay {
    /// Learns from the steps `learning` of `usage`, and replays the steps `replayed`. `on_progress` is told the
    /// share of the learning that is done.
    pub fn new(
        usage: &Usage,
        (learning, replayed): (Range<usize>, Range<usize>),
        node_cpu: Millicores,
        policy: Policy,
        settings: LearnSettings,
        on_progress: &(dyn Fn(f64) + Sync),
    ) -> Self {
        let before = usage.part(learning);
        let future = pod_rows(&before, &usage.part(replayed));
        let learnt = learn::learn(&before, settings, on_progress);
        Self { past: Past { usage: before, node_cpu, policy, settings, learnt }, future, whole: None }
    }

    /// Lets burstpack and VPA learn again and move pods. `whole` is both parts of the history.
    #[must_use]
    pub fn adapting(self, whole: Usage) -> Self {
        Self { whole: Some(whole), ..self }
    }

    /// What burstpack learnt from the first part.
    pub fn learnt(&self) -> &[Learnt] {
        &self.past.learnt
    }

    /// The setting that `rule` has by default.
    pub fn default_setting(&self, rule: Rule) -> f64 {
        rule.default_setting(self.past.policy.alpha)
    }

    /// The node of each pod, when `rule` places them with this `setting`.
    pub fn place(&self, rule: Rule, setting: f64) -> Vec<usize> {
        let with_hindsight = || first_fit::by_overflow(&self.future, self.limit(), setting);
        self.past.place(rule, setting).unwrap_or_else(with_hindsight)
    }

    /// Plays the second part on `placement`.
    pub fn outcome(&self, placement: &[usize]) -> Score {
        let nodes = placement.iter().max().map_or(0, |last| last + 1);
        let steps = self.steps();
        let overflow_of = |node: usize| {
            let mut demand = vec![0.0; steps];
            for (row, _) in self.future.iter().zip(placement).filter(|(_, placed)| **placed == node) {
                demand.iter_mut().zip(row).for_each(|(demand, cores)| *demand += f64::from(*cores));
            }
            demand.iter().filter(|demand| **demand > self.limit()).count() as f64 / steps.max(1) as f64
        };
        let overflows: Vec<_> = (0..nodes).into_par_iter().map(overflow_of).collect();
        Score {
            nodes,
            mean_overflow: overflows.iter().sum::<f64>() / nodes.max(1) as f64,
            worst_overflow: overflows.iter().copied().fold(0.0, f64::max),
        }
    }

    /// Places and plays each rule with its setting, with progress on standard error.
    pub fn run_all(&self, trials: Vec<(Rule, f64)>) -> Vec<RuleRun> {
        let (progress, done) = (Progress::new("placing"), AtomicUsize::new(0));
        let run_one = |&(rule, setting): &(Rule, f64)| {
            let trial = self.trial(rule, setting);
            progress.share((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / trials.len() as f64);
            trial
        };
        trials.par_iter().map(run_one).collect()
    }

    fn trial(&self, rule: Rule, setting: f64) -> RuleRun {
        let placement = self.place(rule, setting);
        let sizing = match rule {
            Rule::Burstpack => Some(Adapting::Profiles),
            Rule::Vpa => Some(Adapting::Requests(setting)),
            _ => None,
        };
        let Some((whole, sizing)) = self.whole.as_ref().zip(sizing) else {
            let outcome = self.outcome(&placement);
            return RuleRun {
                rule,
                setting,
                outcome,
                mean_nodes: self.whole.as_ref().map(|_| outcome.nodes as f64),
                adapted: None,
            };
        };
        let Past { usage, node_cpu, policy, settings, learnt } = &self.past;
        let names =
            PlannedPod::of_workloads(learnt).into_iter().map(|pod| pod.name).zip(placement.iter().copied()).collect();
        let (usage, split, node_cpu, settings) = (whole.clone(), usage.grid.steps, *node_cpu, *settings);
        let (outcome, course) =
            adapt::run(Start { usage, split, learnt, placement, node_cpu, policy, settings, sizing });
        let mean_nodes = course.windows.iter().map(|(_, nodes, _)| *nodes as f64).sum::<f64>() / self.steps() as f64;
        let adapted = Adapted { placement: names, moves: course.moves, windows: course.windows };
        RuleRun { rule, setting, outcome, mean_nodes: Some(mean_nodes), adapted: Some(adapted) }
    }

    /// Says on standard error what makes the figures less than they seem.
    pub fn warn(&self) {
        let (learnt, alpha, replayed_steps) = (self.learnt(), self.past.policy.alpha, self.steps());
        warn_of_history(learnt, STOOD_IN);
        if (replayed_steps as f64) * alpha.get() < 1.0 {
            eprintln!("warning: {replayed_steps} replayed steps are too few to measure an overload of {alpha}");
        }
        let empty_node = SharedCpu::new(self.past.node_cpu);
        let too_large = learnt.iter().filter(|workload| !empty_node.fits(&workload.load(), alpha));
        if let pods @ 1.. = too_large.map(|workload| workload.replicas).sum::<usize>() {
            eprintln!("warning: --node-cpu is too small for {pods} of the pods; each is given a node to itself");
        }
    }

    pub fn steps(&self) -> usize {
        self.future.first().map_or(0, Vec::len)
    }

    fn limit(&self) -> f64 {
        cores(self.past.node_cpu) * (1.0 + ROUNDING)
    }
}

/// A row of `usage` for each pod that `past` calls for. The demand of replicas beyond those is shared among them, so none
/// is lost. A pod's gap counts as zero, but a step with no reading at all says nothing, and is left out.
fn pod_rows(past: &Usage, usage: &Usage) -> Vec<Vec<f32>> {
    let is_read = usage.steps_with_readings();
    let rows_of = |(before, workload): (&WorkloadUsage, &WorkloadUsage)| {
        let count = before.replica_count();
        let mut rows = vec![vec![0.0; usage.grid.steps]; count];
        workload.replicas.iter().enumerate().for_each(|(index, row)| series::add(&mut rows[index % count], row));
        rows.into_iter()
            .map(|row| row.into_iter().zip(&is_read).filter_map(|(cores, is)| is.then_some(cores)).collect())
    };
    past.workloads.iter().zip(&usage.workloads).flat_map(rows_of).collect()
}

#[cfg(test)]
mod tests;
