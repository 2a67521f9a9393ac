//! `burstpack fit`.

mod apply;
mod patch;
mod progress;
mod report;
mod server;
mod source;

use std::{
    io::{self, Write},
    path::PathBuf,
};

pub use progress::Progress;
use report::Report;
pub use source::SourceArgs;

use super::lifecycle;
use crate::{
    input::{InputError, Source, quoted},
    learn::{self, History, Learned, Method, Pod, Settings},
    report::Format,
    risk::parse_probability,
    usage::Usage,
};

/// How many workloads a warning names.
const NAMED: usize = 3;

/// Learn each workload's profile, burst group and CPU request from its past usage
#[derive(clap::Args)]
#[command(after_help = "Examples:
  burstpack fit --prometheus http://localhost:9090 --namespace shop
  burstpack fit --prometheus http://localhost:9090 --namespace shop -o patch > profiles.yaml
  burstpack fit --usage usage.csv.gz -o json")]
pub struct Args {
    /// How profiles are fitted
    #[arg(long, value_enum, default_value_t)]
    method: Method,

    #[command(flatten)]
    learning: LearnArgs,

    /// What to print
    #[arg(short, long, value_enum, default_value_t)]
    output: Output,

    /// The scheduler that patches hand their pods to
    #[arg(long, value_name = "NAME", default_value = "burstpack")]
    scheduler_name: String,

    /// Also annotate the running pods. Nothing restarts, and no request changes
    #[arg(long)]
    apply: bool,

    /// The cluster for --apply [default: as kubectl finds it]
    #[arg(long, env = "BURSTPACK_KUBECONFIG", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,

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
    /// Strategic merge patches, for Kustomize
    Patch,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let usage = self.source.read()?;
        let settings = Settings { method: self.method, ..self.learning.settings() };
        let mut learned = learn_aloud(&usage, settings);
        warn_of_history(&learned, "no profile");
        learned.retain(|workload| workload.history != History::None);
        if self.method == Method::Bernoulli {
            eprintln!(
                "warning: Bernoulli profiles are for comparison; on real usage they overflow far more than alpha"
            );
        }

        // Annotating comes first, so that a reader who stops reading does not stop it.
        let applied = self.apply.then(|| lifecycle::block_on(apply::annotate(&learned, self.kubeconfig.as_deref())));
        let printed = match self.output {
            Output::Table => Format::Table.print(&Report::new(&usage, self.method, &learned)),
            Output::Json => Format::Json.print(&Report::new(&usage, self.method, &learned)),
            Output::Patch => io::stdout().write_all(patch::patches(&usage, &learned, &self.scheduler_name).as_bytes()),
        };
        applied.transpose()?;
        Ok(printed?)
    }
}

/// How profiles are learnt, for every command that learns them.
#[derive(Clone, Debug, clap::Args)]
pub struct LearnArgs {
    /// Raise every learnt level by this share, for growth that the history does not show
    #[arg(long, value_name = "SHARE", value_parser = headroom, default_value_t = Settings::default().headroom)]
    headroom: f64,
}

impl LearnArgs {
    /// The settings that the flags describe.
    pub fn settings(&self) -> Settings {
        Settings { headroom: self.headroom, ..Settings::default() }
    }

    /// A pod for each replica in the usage file `source`, with the profile and request that `fit` would give it.
    pub fn pods(&self, source: &Source) -> Result<Vec<Pod>, InputError> {
        let learned = learn_aloud(&source::read_file(source)?, self.settings());
        warn_of_history(&learned, STOOD_IN);
        Ok(learn::pods(&learned))
    }
}

/// What becomes of a workload with no reading, in commands that must place it.
pub const STOOD_IN: &str = "counted as steady at the median of the others' peaks";

/// Says which workloads had too little history. `without_readings` is what became of those that had none.
pub fn warn_of_history(learned: &[Learned], without_readings: &str) {
    for (history, lack, remedy) in [
        (History::None, "no reading to learn from", without_readings),
        (History::Short, "too little history", "a cautious profile, steady above the highest reading"),
        (History::Partial, "less than a day of history", "extra headroom"),
    ] {
        let lacking: Vec<_> = learned.iter().filter(|workload| workload.history == history).collect();
        let names: Vec<_> = lacking.iter().take(NAMED).map(|workload| quoted(&workload.id.to_string())).collect();
        let more = if lacking.len() > NAMED { format!(" and {} more", lacking.len() - NAMED) } else { String::new() };
        if !lacking.is_empty() {
            eprintln!("warning: {lack} for {}{more}: {remedy}", names.join(", "));
        }
    }
}

fn learn_aloud(usage: &Usage, settings: Settings) -> Vec<Learned> {
    let progress = Progress::new("learning");
    learn::learn(usage, settings, &|done| progress.share(done))
}

fn headroom(text: &str) -> Result<f64, &'static str> {
    parse_probability(text).ok_or("expected a share from 0 to 1, such as 0.1 or 10%")
}
