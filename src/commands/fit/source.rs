//! Where usage comes from: the flags that `fit`, `plan` and `replay` share.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};

use super::{discovery, server::ServerArgs};
use crate::commands::lifecycle;
use crate::commands::options::{ClusterArgs, InputArgs, UsageError};
use crate::files::{Progress, Source};
use crate::k8s::is_namespace;
use crate::profiles::learn::series;
use crate::profiles::usage::prometheus::{self, Client, Connection, Selection, ServiceProxy, latest};
use crate::profiles::usage::time::parse_time;
use crate::profiles::usage::{MAX_READINGS, names};
use crate::profiles::{Grid, Seconds, TooLarge, Unit, Usage, read_file};

const DEFAULT_WINDOW: u32 = 300;

/// Hardly any program runs in less.
const LEAST_USUAL_MEBIBYTES: f64 = 8.0;

/// Which usage to read.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Usage to read", group = clap::ArgGroup::new("source"))]
pub struct SourceArgs {
    /// A CSV file with a timestamp column and a column of cores for each workload, or Grafana's export; - for stdin
    #[arg(long, value_name = "FILE", group = "source", conflicts_with = "ServerArgs")]
    usage: Option<PathBuf>,

    /// A file of the same form with each pod's working set, in MiB. Prometheus needs none
    #[arg(long, value_name = "FILE", requires = "source")]
    memory_usage: Option<PathBuf>,

    /// The URL of Prometheus, or of anything else that serves its query API
    #[arg(long, value_name = "URL", group = "source")]
    prometheus: Option<String>,

    /// Only these namespaces [default: all]. Given just one, a file's plain names are taken to be in it
    #[arg(short, long, value_name = "NAME", value_delimiter = ',', value_parser = namespace)]
    namespace: Vec<String>,

    /// How long CPU is averaged over. Alpha bounds the share of such windows in which a node is overloaded
    /// [default: 5m, or a file's step]
    #[arg(long, value_name = "DURATION", value_parser = window)]
    window: Option<u32>,

    #[command(flatten)]
    input: InputArgs,

    /// How far back to read
    #[arg(long, value_name = "DURATION", default_value = "14d", conflicts_with = "usage", help_heading = "Prometheus")]
    history: Seconds,

    /// When the history ends, as 2025-01-31T14:00:00Z or Unix seconds [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time, conflicts_with = "usage", help_heading = "Prometheus")]
    end: Option<Timestamp>,

    /// Only series with this label, such as cluster=prod. May be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = label, conflicts_with = "usage", help_heading = "Prometheus")]
    label: Vec<(String, String)>,

    #[command(flatten)]
    server: ServerArgs,

    /// The Prometheus that was found where none was named.
    #[arg(skip)]
    found: Option<ServiceProxy>,
}

/// All that the flags name.
pub struct Read {
    pub usage: Usage,
    /// From `--memory-usage`, in MiB.
    pub working_sets: Option<Usage>,
    /// Those that were printed.
    pub warnings: Vec<String>,
}

impl SourceArgs {
    /// Reads the usage, with progress on standard error.
    pub fn read(&self) -> anyhow::Result<Usage> {
        Ok(self.read_all()?.usage)
    }

    /// [`Self::read`], and what came with it.
    pub fn read_all(&self) -> anyhow::Result<Read> {
        let (mut usage, mut warnings) = match &self.usage {
            Some(path) => (self.narrow(read_file(Unit::Cores, &self.file(path))?)?, Vec::new()),
            None => self.fetch(self.connection()?.context("give --prometheus URL or --usage FILE")?)?,
        };
        let Some(path) = &self.memory_usage else { return Ok(Read { usage, working_sets: None, warnings }) };
        let (working_sets, file) = (read_file(Unit::Mebibytes, &self.file(path))?, path.display());
        let peaks = working_sets.workloads.iter().filter_map(|workload| workload.readings().reduce(f32::max));
        let is_believable = series::quantile(&series::sorted(peaks), 0.5) >= LEAST_USUAL_MEBIBYTES;
        let warning = if is_believable {
            let missing = usage.note_memory(&working_sets);
            let fix = "give its columns the same names";
            ensure!(missing.len() < usage.workloads.len(), "{file} has none of the workloads that use CPU; {fix}");
            names(&missing).map(|names| format!("{file} has no memory usage for {names}"))
        } else {
            Some(format!(
                "{file} is not used, because most of its workloads stay under {LEAST_USUAL_MEBIBYTES} MiB; a bare number \
                 means MiB, so if these are GiB, write them like 1.5Gi"
            ))
        };
        warnings.extend(warning.inspect(|warning| eprintln!("warning: {warning}")));
        Ok(Read { usage, working_sets: is_believable.then_some(working_sets), warnings })
    }

    /// Looks for a Prometheus in the `cluster`, and reads from that.
    pub fn find_prometheus(&mut self, cluster: &ClusterArgs) -> anyhow::Result<()> {
        let time = self.end.unwrap_or_else(Timestamp::now);
        let found =
            lifecycle::block_on(async { discovery::prometheus(cluster.config().await?, &self.server, time).await })?;
        eprintln!("reading usage from the Service {}/{}, through the API server", found.namespace, found.name);
        self.found = Some(found);
        Ok(())
    }

    /// The URL that a pod could read the same usage from, if that is known and is safe to paste into a command.
    pub fn url_for_pods(&self) -> Option<String> {
        let url = self.connection().ok()??.url;
        let is_local = |host: &str| host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let is_plain = url.as_str().chars().all(|c| c.is_ascii_alphanumeric() || "-._/:".contains(c));
        (is_plain && !is_local(url.host_str()?)).then(|| url.as_str().trim_end_matches('/').to_owned())
    }

    /// `None` for a file.
    fn connection(&self) -> anyhow::Result<Option<Connection>> {
        let found = self.found.as_ref().map(|proxy| self.server.connection_through(proxy));
        self.prometheus.as_ref().map(|url| self.server.connection(url)).or(found).transpose()
    }

    /// By node, whether its kubelet pins cores. `None` for a file.
    pub fn pinning(&self) -> anyhow::Result<Option<HashMap<String, bool>>> {
        let Some(connection) = self.connection()? else { return Ok(None) };
        let selection = Selection { labels: self.label.clone(), ..Selection::default() };
        let time = self.end.unwrap_or_else(Timestamp::now);
        let pinning =
            lifecycle::block_on(async { Ok(latest::pinning(&Client::new(connection)?, &selection, time).await?) });
        pinning.map(Some).context("cannot read the kubelets' metrics; add --pinned-cores to do without them")
    }

    /// Whether a source of usage was named.
    pub fn is_given(&self) -> bool {
        self.usage.is_some() || self.is_prometheus()
    }

    /// Whether that is a server.
    pub fn is_prometheus(&self) -> bool {
        self.prometheus.is_some() || self.found.is_some()
    }

    /// The namespaces that were named.
    pub fn namespaces(&self) -> &[String] {
        &self.namespace
    }

    /// Another file, to be read with the same `--encoding`.
    pub fn file(&self, path: &Path) -> Source {
        self.input.source(path)
    }

    /// Applies `--namespace` and `--window` to a file's usage.
    fn narrow(&self, mut usage: Usage) -> anyhow::Result<Usage> {
        if let [only] = &self.namespace[..] {
            let unqualified = usage.workloads.iter_mut().filter(|workload| workload.id.namespace.is_empty());
            unqualified.for_each(|workload| workload.id.namespace.clone_from(only));
        }
        if !self.namespace.is_empty() {
            usage.workloads.retain(|workload| self.namespace.contains(&workload.id.namespace));
            let namespaces = self.namespace.join(" or ");
            ensure!(usage.extent().is_some(), "the file has no reading in {namespaces}; check --namespace");
        }
        let step = usage.grid.window;
        match self.window.unwrap_or(step) {
            window if window == step => Ok(usage),
            window if window.is_multiple_of(step) => Ok(usage.averaged(window / step)),
            _ => {
                let step = Seconds(step.into());
                Err(UsageError(format!("the file has a row every {step}, so --window must be a multiple of that"))
                    .into())
            }
        }
    }

    fn fetch(&self, connection: Connection) -> anyhow::Result<(Usage, Vec<String>)> {
        let grid = self.grid()?;
        let selection =
            Selection { namespaces: self.namespace.clone(), labels: self.label.clone(), most_replicas: None };
        // The query string may hold a key.
        let server = format!("{}{}", connection.url.origin().ascii_serialization(), connection.url.path());
        let fetched = lifecycle::block_on(async {
            let progress = Progress::new("querying");
            let on_progress = |steps| progress.share(steps as f64 / grid.steps as f64);
            Ok(prometheus::fetch(&Client::new(connection)?, &selection, grid, on_progress).await?)
        });
        let fetched = fetched.with_context(|| format!("cannot read usage from {}", server.trim_end_matches('/')))?;
        for warning in &fetched.warnings {
            eprintln!("warning: {warning}");
        }
        Ok((fetched.usage, fetched.warnings))
    }

    fn grid(&self) -> Result<Grid, UsageError> {
        let window = self.window.unwrap_or(DEFAULT_WINDOW);
        let steps = (self.history.0 / u64::from(window)) as usize;
        if steps == 0 {
            return Err(UsageError(format!("--history must be at least one --window ({})", Seconds(window.into()))));
        }
        if steps > MAX_READINGS {
            return Err(UsageError(TooLarge::Readings.to_string()));
        }
        // Whole windows let a caching frontend reuse what it computed for the last run.
        let now = Timestamp::now().as_second();
        let end = self.end.map_or(now - now % i64::from(window), Timestamp::as_second);
        let since_1970 = SignedDuration::from_secs(end - (steps as i64 - 1) * i64::from(window));
        let start = Timestamp::from_duration(since_1970).ok().filter(|_| !since_1970.is_negative());
        let start =
            start.ok_or_else(|| UsageError("--history reaches back past 1970; check it and --end".to_owned()))?;
        Ok(Grid { start, window, steps })
    }
}

fn namespace(text: &str) -> Result<String, &'static str> {
    is_namespace(text).then(|| text.to_owned()).ok_or("expected a namespace's name: lower-case letters, digits and -")
}

/// Parses `--window`.
pub fn window(text: &str) -> Result<u32, &'static str> {
    let seconds = text.parse::<Seconds>()?.0;
    u32::try_from(seconds).ok().filter(|seconds| *seconds > 0).ok_or("expected at least 1s")
}

/// Parses `--label`.
pub fn label(text: &str) -> Result<(String, String), &'static str> {
    let is_name = |name: &str| {
        name.starts_with(|c: char| !c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "_.".contains(c))
    };
    // The rest of `name=~"pattern"` would be matched letter for letter, and find nothing.
    let pair = text.split_once('=').filter(|(name, value)| is_name(name) && !value.starts_with('~'));
    let (name, value) = pair.ok_or("expected NAME=VALUE, with an exact value")?;
    Ok((name.to_owned(), value.to_owned()))
}
