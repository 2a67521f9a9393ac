//! `burstpack replay`.

mod report;
mod split;

use std::path::PathBuf;

use clap::ValueEnum;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use report::{Report, Trial};
use split::SplitArgs;

use super::{
    fit::{LearnArgs, STOOD_IN, SourceArgs, warn_of_history},
    options::{PolicyArgs, node_cpu},
};
use crate::{
    replay::{Replay, Rule},
    report::Format,
    risk::Millicores,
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
        let (grid, alpha) = (usage.grid, policy.alpha);
        let parts = self.split.parts(&usage)?;
        let replay = Replay::new(&usage, parts.clone(), self.node_cpu, policy, self.learning.settings());
        drop(usage);
        warn_of_history(replay.learned(), STOOD_IN);
        if (parts.1.len() as f64) * alpha.get() < 1.0 {
            eprintln!("warning: {} replayed steps are too few to measure an overflow of {alpha}", parts.1.len());
        }

        let wanted = |rule: &Rule| self.rules.is_empty() || self.rules.contains(rule);
        let rules = || Rule::value_variants().iter().copied().filter(wanted);
        let run = |trials: Vec<(Rule, f64)>| -> Vec<_> {
            let run_one =
                |(rule, setting)| Trial { rule, setting, outcome: replay.outcome(&replay.place(rule, setting)) };
            trials.into_par_iter().map(run_one).collect()
        };
        let defaults = run(rules().map(|rule| (rule, replay.default_setting(rule))).collect());
        let report = Report::new(grid, parts, self.node_cpu, alpha, replay.learned(), defaults);

        // The table comes first: a plot that cannot be written must not lose it.
        self.output.print(&report)?;
        if let Some(path) = &self.plot {
            let others = rules().flat_map(|rule| rule.settings().iter().map(move |setting| (rule, *setting)));
            let sweep = run(others.filter(|(rule, setting)| *setting != replay.default_setting(*rule)).collect());
            report.figure(&sweep, self.credit.as_deref()).save(path)?;
        }
        Ok(())
    }
}
