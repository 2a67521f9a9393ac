//! `burstpack fit`.

pub mod discovery;
mod server;
mod source;

use std::io::{self, Write};

use anyhow::Context;

pub use server::ServerArgs;
pub use source::{Read, SourceArgs, label, window};

use super::lifecycle;
use super::options::{ClusterArgs, SizingArgs};
use crate::engine::parse_probability;
use crate::files::Format;
use crate::k8s::Rules;
use crate::profiles::{
    FitMethod, Horizon, LearnSettings, Seconds, learn_with_progress, warn_of_history, warn_of_throttling,
    warn_of_unlike_pods,
};
use crate::studies::fit::{FitReport, Fitted, Patches, apply};

/// Learn each workload's profile, burst group and CPU request from its past usage
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("needed").required(true).args(["usage", "prometheus"]))]
#[command(after_help = "Examples:
  burstpack fit --prometheus http://localhost:9090 --namespace shop
  burstpack fit --prometheus http://localhost:9090 --namespace shop -o kustomize > profiles.yaml
  burstpack fit --usage usage.csv.gz -o json")]
pub struct FitArgs {
    /// How profiles are fitted
    #[arg(long, value_enum, default_value_t)]
    method: FitMethod,

    #[command(flatten)]
    learning: LearnArgs,

    #[command(flatten)]
    sizing: SizingArgs,

    /// What to print
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,

    /// The scheduler that patches hand their pods to
    #[arg(long, value_name = "NAME", default_value = "burstpack")]
    scheduler_name: String,

    /// Also annotate the running pods. Nothing restarts, and no request changes
    #[arg(long)]
    apply: bool,

    #[command(flatten)]
    cluster: ClusterArgs,

    #[command(flatten)]
    source: SourceArgs,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Output {
    /// For people
    #[default]
    Table,
    /// For programs
    Json,
    /// Strategic merge patches, for a kustomization's patches
    Patch,
    /// The same, for its transformers. Use this if the kustomization sets a namespace
    Kustomize,
}

impl FitArgs {
    pub fn run(self) -> anyhow::Result<()> {
        let usage = self.source.read()?;
        let settings = LearnSettings { method: self.method, ..self.learning.settings(Horizon::Lasting) };
        let learnt = learn_with_progress(&usage, settings);
        warn_of_history(&learnt, "no profile");
        warn_of_throttling(&learnt);
        warn_of_unlike_pods(&learnt);
        if self.method == FitMethod::Bernoulli {
            eprintln!(
                "warning: Bernoulli profiles are for comparison; on real usage they overload nodes far more than alpha"
            );
        }

        // Annotating comes first, so that a reader who stops reading does not stop it.
        let fitted = Fitted::all(&usage, learnt, Rules::new(self.sizing.min_request), self.source.namespaces());
        let ours: Vec<_> = fitted.iter().filter(|it| it.left_alone.is_none()).map(|it| &it.learnt).collect();
        let annotate = async || {
            let client = self.cluster.client().await.context("--apply cannot connect; check --kubeconfig")?;
            apply::annotate(&ours, client).await
        };
        let applied = self.apply.then(|| lifecycle::block_on(annotate()));
        let printed = match self.output {
            Output::Table => Format::Table.print(&FitReport::new(&usage, self.method, &fitted)),
            Output::Json => Format::Json.print(&FitReport::new(&usage, self.method, &fitted)),
            Output::Patch | Output::Kustomize => {
                let patches = Patches {
                    as_transformers: matches!(self.output, Output::Kustomize),
                    scheduler: &self.scheduler_name,
                    window: Seconds(usage.grid.window.into()),
                };
                io::stdout().write_all(patches.write(&fitted)?.as_bytes())
            }
        };
        applied.transpose()?;
        Ok(printed?)
    }
}

/// How profiles are learnt, for every command that learns them.
#[derive(Clone, Debug, clap::Args)]
pub struct LearnArgs {
    /// Raise every learnt level by this share, for growth that the history does not show [default: 3%, or none for the
    /// controller, which reacts to growth, and where plan and replay stand for it]
    #[arg(long, value_name = "SHARE", value_parser = headroom)]
    headroom: Option<f64>,
}

impl LearnArgs {
    /// The settings that the flags describe, for profiles that must hold for this `horizon`.
    pub fn settings(&self, horizon: Horizon) -> LearnSettings {
        let usual = LearnSettings::for_horizon(horizon);
        LearnSettings { headroom: self.headroom.unwrap_or(usual.headroom), ..usual }
    }
}

fn headroom(text: &str) -> Result<f64, &'static str> {
    parse_probability(text).ok_or("expected a share from 0 to 1, such as 0.1 or 10%")
}
