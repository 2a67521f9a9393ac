//! `burstpack replay`.

use std::path::PathBuf;

use clap::ValueEnum;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::fit::{LearnArgs, SourceArgs};
use super::options::{PolicyArgs, UsageError, node_cpu};
use crate::controller::decide;
use crate::engine::Millicores;
use crate::files::{Format, Progress};
use crate::studies::replay::{Moment, Replay, ReplayReport, Rule, Split};

/// Learn on the first part of a history, place, and replay the rest, beside other ways to place
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("needed").required(true).args(["usage", "prometheus"]))]
#[command(after_help = "Examples:
  burstpack replay --prometheus http://localhost:9090 --node-cpu 16
  burstpack replay --usage usage.csv.gz --node-cpu 32 --from 7d --split 21d --plot replay.svg")]
pub struct ReplayArgs {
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

    /// Let burstpack and VPA learn again as time goes on and move pods, as the controller does
    #[arg(long)]
    adapt: bool,

    /// Also sweep each rule's setting, and draw nodes against overload as SVG. With --adapt, draw both over time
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

#[derive(Clone, Debug, clap::Args)]
struct SplitArgs {
    /// Where learning starts: a time, or how long after the first reading, such as 7d [default: the first reading]
    #[arg(long, value_name = "WHEN")]
    from: Option<Moment>,

    /// Where learning ends and the replay starts [default: half way]
    #[arg(long, value_name = "WHEN")]
    split: Option<Moment>,

    /// Where the replay ends [default: after the last reading]
    #[arg(long, value_name = "WHEN")]
    until: Option<Moment>,
}

impl ReplayArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let (mut usage, policy) = (self.source.read()?, self.policy.policy());
        if let Some(seed) = self.shuffle {
            usage.workloads.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        }
        let SplitArgs { from, split, until } = self.split;
        let parts = Split { from, split, until }.parts(&usage).map_err(UsageError)?;
        let (grid, alpha) = (usage.grid, policy.alpha);
        let replay = {
            let (progress, settings) = (Progress::new("learning"), self.learning.settings());
            let settings = if self.adapt { decide::learning(settings) } else { settings };
            Replay::new(&usage, parts.clone(), self.node_cpu, policy, settings, &|done| progress.share(done))
        };
        let replay = if self.adapt { replay.adapting(usage.part(parts.0.start..parts.1.end)) } else { replay };
        drop(usage);
        replay.warn();

        let wanted = |rule: &Rule| self.rules.is_empty() || self.rules.contains(rule);
        let rules = || Rule::value_variants().iter().copied().filter(wanted);
        let defaults = replay.run_all(rules().map(|rule| (rule, replay.default_setting(rule))).collect());
        let report = ReplayReport::new(grid, parts, self.node_cpu, alpha, &replay, defaults);

        // Neither the table nor the plot is lost because the other cannot be written.
        let printed = self.output.print(&report);
        if let Some(path) = self.plot.as_ref().filter(|_| self.adapt) {
            report.figure_over_time(self.credit.as_deref()).save(path)?;
        } else if let Some(path) = &self.plot {
            let all = rules().flat_map(|rule| rule.settings().iter().map(move |setting| (rule, *setting)));
            let others = all.filter(|(rule, setting)| *setting != replay.default_setting(*rule));
            report.figure(&replay.run_all(others.collect()), self.credit.as_deref()).save(path)?;
        }
        Ok(printed?)
    }
}
