//! Flags that several commands share.

use std::path::{Path, PathBuf};

use clap::{ArgAction, ValueEnum, builder::PossibleValue};

use crate::engine::{Algorithm, Alpha, Millicores, Parameter, Policy, parse_probability};
use crate::files::{Encoding, Source};
use crate::k8s::{annotations::parse_cpu, client};
use crate::studies::plan::Prices;

/// Flags that each parse but make no sense together. The process exits with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// The rules of placement.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Policy")]
pub struct PolicyArgs {
    /// The largest chance of CPU overload that a node may have
    #[arg(long, env = "BURSTPACK_ALPHA", default_value_t = Alpha::default())]
    alpha: Alpha,

    /// The strictest alpha that a pod may ask for; a stricter one counts as this [default: no floor]
    #[arg(long, env = "BURSTPACK_MIN_POD_ALPHA", value_name = "ALPHA")]
    min_pod_alpha: Option<Alpha>,

    /// How to choose among the nodes that are safe
    #[arg(long, env = "BURSTPACK_POLICY", value_enum, default_value_t)]
    policy: Algorithm,

    /// Pods that burst more often than this are "confident", and kept apart from the rest: a share such as 0.5,
    /// `paper` for the paper's formula, or `auto`
    #[arg(long, env = "BURSTPACK_P_MAX", value_parser = parameter, default_value_t)]
    p_max: Parameter,

    /// Other pods are "minor" if a burst takes at most this share of the node, and "standard" if it takes more:
    /// a share, `paper` or `auto`
    #[arg(long, env = "BURSTPACK_S_MIN", value_parser = parameter, default_value_t)]
    s_min: Parameter,

    /// Leave a pod unplaced rather than put it on a node of another group
    #[arg(long, env = "BURSTPACK_STRICT_GROUPS")]
    strict_groups: bool,

    /// Keep the replicas of a workload on two or more nodes, and in two or more zones where the nodes in use allow it
    #[arg(long, env = "BURSTPACK_SPREAD_REPLICAS", value_name = "BOOL", default_value_t = true, action = ArgAction::Set)]
    spread_replicas: bool,
}

impl PolicyArgs {
    /// The policy that the flags describe.
    pub fn policy(&self) -> Policy {
        self.policy_at(self.alpha)
    }

    /// The policy that the flags would describe with another `--alpha`.
    pub fn policy_at(&self, alpha: Alpha) -> Policy {
        Policy {
            algorithm: self.policy,
            alpha,
            min_pod_alpha: self.min_pod_alpha,
            grouping: Parameter::grouping(self.p_max, self.s_min, self.policy, alpha),
            strict_groups: self.strict_groups,
            spread_replicas: self.spread_replicas,
        }
    }
}

impl ValueEnum for Algorithm {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Rpapc, Self::Rpap, Self::Ffr]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (name, help) = match self {
            Self::Rpapc => ("rpapc", "Keep unlike loads apart, and fill each node as far as the convolution allows"),
            Self::Rpap => {
                ("rpap", "Keep unlike loads apart, and fill each node as far as the closed-form bounds allow")
            }
            Self::Ffr => ("ffr", "First Fit by the convolution alone, with no groups"),
        };
        Some(PossibleValue::new(name).help(help))
    }
}

/// Which cluster to use, as kubectl is told.
#[derive(Clone, Debug, clap::Args)]
pub struct ClusterArgs {
    /// The cluster [default: as kubectl finds it]
    #[arg(long, env = "BURSTPACK_KUBECONFIG", value_name = "FILE")]
    kubeconfig: Option<PathBuf>,

    /// The kubeconfig's context [default: the current one]
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
}

impl ClusterArgs {
    pub async fn config(&self) -> anyhow::Result<kube::Config> {
        client::config_in(self.kubeconfig.as_deref(), self.context.as_deref()).await
    }

    /// Unlike the extender's client, this one retries when the API server asks it to wait.
    pub async fn client(&self) -> anyhow::Result<kube::Client> {
        Ok(self.config().await?.try_into()?)
    }

    /// Whether it may be another cluster than kubectl's.
    pub fn is_named(&self) -> bool {
        self.kubeconfig.is_some() || self.context.is_some()
    }

    /// What the user calls the cluster.
    pub fn context(&self) -> Option<String> {
        self.context.clone().or_else(|| client::current_context(self.kubeconfig.as_deref()))
    }
}

/// What nodes cost.
#[derive(Clone, Debug, clap::Args)]
pub struct PriceArgs {
    /// What an allocatable core costs for an hour, in dollars. The default is near a large cloud's list price
    #[arg(long, value_name = "PRICE", value_parser = price, default_value = "0.032", allow_negative_numbers = true)]
    price_core: f64,

    /// The same for a GiB of memory
    #[arg(long, value_name = "PRICE", value_parser = price, default_value = "0.0042", allow_negative_numbers = true)]
    price_gib: f64,
}

impl PriceArgs {
    pub fn get(&self) -> Prices {
        Prices { core: self.price_core, gib: self.price_gib }
    }
}

fn price(text: &str) -> Result<f64, &'static str> {
    let price = text.trim_start_matches('$').parse().ok().filter(|price| (0.0..=1e6).contains(price));
    price.ok_or("expected the price of one hour, such as 0.032")
}

/// How to read the files that a command is given.
#[derive(Clone, Debug, clap::Args)]
pub struct InputArgs {
    /// The encoding of a file that is not UTF-8 and has no byte-order mark, such as windows-1252 or utf-16le
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

impl InputArgs {
    /// The file at `path`, or standard input for `-`.
    pub fn source(&self, path: &Path) -> Source {
        Source { encoding: self.encoding, ..Source::new(path) }
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    // Windows knows the East Asian code pages by number.
    let label = match name.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => name,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected an encoding such as windows-1252, windows-1251, gbk, shift_jis or euc-kr")
}

fn parameter(text: &str) -> Result<Parameter, String> {
    match text {
        "auto" => Ok(Parameter::Auto),
        "paper" => Ok(Parameter::Paper),
        _ => share(text).map(Parameter::Share).map_err(|expected| format!("{expected}, or `auto` or `paper`")),
    }
}

/// Parses a flag that is a share of a whole.
pub fn share(text: &str) -> Result<f64, &'static str> {
    parse_probability(text).filter(|share| *share > 0.0).ok_or("expected a number above 0 and at most 1, such as 0.5")
}

/// Parses `--node-cpu`.
pub fn node_cpu(text: &str) -> Result<Millicores, String> {
    Some(parse_cpu(text)?).filter(|cpu| *cpu > 0).ok_or_else(|| "a node needs some CPU, such as 8 or 7500m".to_owned())
}

/// How requests are lowered. Every command must be given the webhook's values.
#[derive(Clone, Copy, Debug, clap::Args)]
pub struct SizingArgs {
    /// Lower no container's CPU request below this
    #[arg(long, env = "BURSTPACK_MIN_REQUEST", value_name = "CPU", value_parser = min_request, default_value = "10m")]
    pub min_request: Millicores,
}

fn min_request(text: &str) -> Result<Millicores, String> {
    Some(parse_cpu(text)?)
        .filter(|cpu| *cpu > 0)
        .ok_or_else(|| "write at least 1m, so that no pod becomes BestEffort".into())
}
