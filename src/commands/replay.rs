//! `burstpack replay`.

mod report;
mod split;

use std::{
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
};

use clap::ValueEnum;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use report::{Report, Trial};
use split::SplitArgs;

use super::{
    fit::{LearnArgs, Progress, STOOD_IN, SourceArgs, warn_of_history},
    options::{PolicyArgs, node_cpu},
};
use crate::{
    learn::Learned,
    replay::{Replay, Rule},
    report::Format,
    risk::{Alpha, Bin, Millicores},
};

/// Learn on the first part of a history, place, and replay the rest, beside other ways to place
#[derive(clap::Args)]
#[command(after_help = "Examples:
  burstpack replay --prometheus http://localhost:9090 --node-cpu 16
  burstpack replay --usage usage.csv.gz --node-cpu 32 --from 7d --split 21d --plot replay.svg")]
pub struct Args {
    /// The CPU that each node has for these workloads
    #[arg(long, value_name = "CPU", value_parser = node_cpu)]
    node_cpu: Millicores,

    #[command(flatten)]
    split: SplitArgs,

    /// Place the workloads in a random order, drawn from this seed [default: the order that they were read in]
    #[arg(long, value_name = "SEED")]
    shuffle: Option<u64>,

    /// Only these rules [default: all]
    #[arg(long, value_enum, value_name = "RULE", value_delimiter = ',')]
    rules: Vec<Rule>,

    #[command(flatten)]
    learning: LearnArgs,

    /// Also sweep each rule's setting, and draw nodes against overflow as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,

    /// A line of credit for the data, shown on the plot
    #[arg(long, value_name = "TEXT", requires = "plot")]
    credit: Option<String>,

    /// What to print
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,

    #[command(flatten)]
    policy: PolicyArgs,

    #[command(flatten)]
    source: SourceArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let (mut usage, policy) = (self.source.read()?, self.policy.policy());
        if let Some(seed) = self.shuffle {
            usage.workloads.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        }
        let (grid, alpha, parts) = (usage.grid, policy.alpha, self.split.parts(&usage)?);
        let replay = {
            let (progress, settings) = (Progress::new("learning"), self.learning.settings());
            Replay::new(&usage, parts.clone(), self.node_cpu, policy, settings, &|done| progress.share(done))
        };
        drop(usage);
        self.warn(replay.learned(), alpha, parts.1.len());

        let wanted = |rule: &Rule| self.rules.is_empty() || self.rules.contains(rule);
        let rules = || Rule::value_variants().iter().copied().filter(wanted);
        let defaults = run_all(&replay, rules().map(|rule| (rule, replay.default_setting(rule))).collect());
        let report = Report::new(grid, parts, self.node_cpu, alpha, replay.learned(), defaults);

        // Neither the table nor the plot is lost because the other cannot be written.
        let printed = self.output.print(&report);
        if let Some(path) = &self.plot {
            let all = rules().flat_map(|rule| rule.settings().iter().map(move |setting| (rule, *setting)));
            let others = all.filter(|(rule, setting)| *setting != replay.default_setting(*rule));
            report.figure(&run_all(&replay, others.collect()), self.credit.as_deref()).save(path)?;
        }
        Ok(printed?)
    }

    /// Says what makes the figures less than they seem.
    fn warn(&self, learned: &[Learned], alpha: Alpha, replayed_steps: usize) {
        warn_of_history(learned, STOOD_IN);
        if (replayed_steps as f64) * alpha.get() < 1.0 {
            eprintln!("warning: {replayed_steps} replayed steps are too few to measure an overflow of {alpha}");
        }
        let empty_node = Bin::new(self.node_cpu);
        let too_large = learned.iter().filter(|workload| !empty_node.fits(&workload.load(), alpha));
        if let pods @ 1.. = too_large.map(|workload| workload.replicas).sum::<usize>() {
            eprintln!("warning: --node-cpu is too small for {pods} of the pods; each is given a node to itself");
        }
    }
}

fn run_all(replay: &Replay, trials: Vec<(Rule, f64)>) -> Vec<Trial> {
    let (progress, done) = (Progress::new("placing"), AtomicUsize::new(0));
    let run_one = |&(rule, setting): &(Rule, f64)| {
        let outcome = replay.outcome(&replay.place(rule, setting));
        progress.share((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / trials.len() as f64);
        Trial { rule, setting, outcome }
    };
    trials.par_iter().map(run_one).collect()
}
