//! The ways to place pods that are compared. Each rival is a model of its published rule, not the rival itself.

use serde::Serialize;

use super::{Past, first_fit, pod_rows};
use crate::engine::{Alpha, NodeState, Packing, Policy, cores};
use crate::profiles::learn::{self, millicores, series};
use crate::profiles::usage::present;
use crate::profiles::{FitMethod, LearnSettings, Learnt, WorkloadUsage, right_size};
use crate::studies::plan::PlannedPod;

const KRR_LEAST_CORES: f64 = 0.01;

/// What Trimaran and Koordinator expect a new pod to use, as a multiple of its request.
const TRIMARAN_ESTIMATE: f64 = 1.5;
const KOORDINATOR_ESTIMATE: f64 = 0.85;

/// A way to place pods, with one setting that trades nodes for overload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    /// The profiles that fit learns, placed as serve would
    Burstpack,
    /// Request the highest reading
    Peak,
    /// Request 1.15 times the 90th percentile
    Vpa,
    /// Request the 95th percentile of the busiest replica
    Krr,
    /// Fill nodes to 40% mean usage
    Trimaran,
    /// Fill nodes to 65% mean usage
    Koordinator,
    /// Keep a node's mean plus five standard deviations within its CPU
    NSigma,
    /// The paper's nearest Bernoulli items, placed as serve would
    Bernoulli,
    /// Pack by the replayed readings themselves, which no real scheduler can
    Clairvoyant,
}

impl Rule {
    pub fn name(self) -> &'static str {
        match self {
            Self::Burstpack => "burstpack",
            Self::Peak => "peak requests",
            Self::Vpa => "VPA",
            Self::Krr => "KRR",
            Self::Trimaran => "Trimaran",
            Self::Koordinator => "Koordinator",
            Self::NSigma => "N-sigma",
            Self::Bernoulli => "paper's fit",
            Self::Clairvoyant => "clairvoyant",
        }
    }

    /// What `setting` means for it.
    pub fn describe(self, setting: f64) -> String {
        let percent = (setting * 1000.0).round() / 10.0;
        match self {
            Self::Burstpack | Self::Bernoulli | Self::Clairvoyant => format!("alpha {setting}"),
            Self::Peak => format!("{percent}% of peak"),
            Self::Vpa => format!("{} x p{percent}", right_size::MARGIN),
            Self::Krr => format!("p{percent}"),
            Self::Trimaran => format!("{percent}% target"),
            Self::Koordinator => format!("{percent}% threshold"),
            Self::NSigma => format!("N = {setting}"),
        }
    }

    /// The settings that a sweep tries.
    pub fn settings(self) -> &'static [f64] {
        match self {
            Self::Burstpack | Self::Bernoulli | Self::Clairvoyant => &[0.001, 0.003, 0.01, 0.03, 0.1],
            Self::Peak => &[0.3, 0.4, 0.5, 0.6, 0.8, 1.0],
            Self::Vpa | Self::Krr => &[0.7, 0.8, 0.85, 0.9, 0.95, 0.99],
            Self::Trimaran | Self::Koordinator => &[0.3, 0.4, 0.5, 0.65, 0.8],
            Self::NSigma => &[1.0, 2.0, 3.0, 4.0, 5.0],
        }
    }

    pub(super) fn default_setting(self, alpha: Alpha) -> f64 {
        match self {
            Self::Burstpack | Self::Bernoulli | Self::Clairvoyant => alpha.get(),
            Self::Peak => 1.0,
            Self::Vpa => right_size::PERCENTILE,
            Self::Krr => 0.95,
            Self::Trimaran => 0.4,
            Self::Koordinator => 0.65,
            Self::NSigma => 5.0,
        }
    }
}

impl Past {
    /// The node of each pod, unless `rule` needs more than the past.
    pub(super) fn place(&self, rule: Rule, setting: f64) -> Option<Vec<usize>> {
        let percentile = |readings: &mut dyn Iterator<Item = f32>| series::quantile(&series::sorted(readings), setting);
        Some(match rule {
            Rule::Burstpack => self.by_policy(&self.learnt, setting),
            Rule::Bernoulli => {
                let settings = LearnSettings { method: FitMethod::Bernoulli, ..LearnSettings::default() };
                self.by_policy(&learn::learn(&self.usage, settings, &|_| ()), setting)
            }
            Rule::Peak => self.by_size(1.0, 1.0, |workload| setting * series::peak(workload.readings())),
            Rule::Vpa => self.by_size(1.0, 1.0, |workload| right_size::request(workload, setting)),
            Rule::Krr => self.by_size(1.0, 1.0, |workload| {
                workload.replicas.iter().map(|row| percentile(&mut present(row))).fold(KRR_LEAST_CORES, f64::max)
            }),
            Rule::Trimaran => self.by_size(setting, TRIMARAN_ESTIMATE, |workload| series::mean(workload.readings())),
            Rule::Koordinator => {
                self.by_size(setting, KOORDINATOR_ESTIMATE, |workload| series::mean(workload.readings()))
            }
            Rule::NSigma => first_fit::by_deviation(&pod_rows(&self.usage, &self.usage), cores(self.node_cpu), setting),
            Rule::Clairvoyant => return None,
        })
    }

    /// Fills a share `fill` of each node with pods of `size` cores. The pod being placed counts `estimate` times.
    fn by_size(&self, fill: f64, estimate: f64, size: impl Fn(&WorkloadUsage) -> f64) -> Vec<usize> {
        let stand_in = learn::stand_in(&self.usage);
        let sizes = self.usage.workloads.iter().flat_map(|workload| {
            let size = if workload.replicas.is_empty() { stand_in } else { millicores(size(workload)) };
            std::iter::repeat_n(f64::from(size), workload.replica_count())
        });
        first_fit::by_size(sizes, fill * f64::from(self.node_cpu), estimate)
    }

    fn by_policy(&self, learnt: &[Learnt], alpha: f64) -> Vec<usize> {
        let policy = Policy { alpha: Alpha::new(alpha).unwrap_or(self.policy.alpha), ..self.policy.clone() };
        let mut packing = Packing::new(policy, NodeState::new(self.node_cpu));
        let placed: Vec<_> =
            PlannedPod::of_workloads(learnt).into_iter().map(|pod| packing.place(pod.demand)).collect();
        // As under the other rules, a pod that no node can hold gets one to itself, and its overloads count.
        let mut spare = packing.nodes().len()..;
        placed.into_iter().filter_map(|node| node.or_else(|| spare.next())).collect()
    }
}
