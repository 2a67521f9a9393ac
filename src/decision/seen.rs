//! A workload, as it is seen at one moment.

use std::{collections::BTreeMap, sync::Arc};

use itertools::Itertools;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;

use super::{Lesson, Reading, RoomLeft, SeenPod};
use crate::engine::Alpha;
use crate::k8s::{NodeTraits, Peaks, PodTemplate, Resource, Rules, Scaler, TrialResult, annotations::WorkloadSettings};

/// How burstpack is installed, or would be.
#[derive(Clone, Copy, Debug)]
pub struct Install {
    pub rules: Rules,
    pub alpha: Alpha,
    pub has_prometheus: bool,
    pub sizes_memory: bool,
    /// Whether pods under an HPA are lowered.
    pub converts_hpas: bool,
    pub moves_empty_dirs: bool,
}

/// What a namespace's label says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Observe,
    Apply,
}

pub struct Seen<'a> {
    pub namespace: &'a str,
    pub name: &'a str,
    pub pods: &'a [Arc<SeenPod>],
    /// With the rules of its namespace, and the alpha of its pods.
    pub install: Install,
    /// `None` if no label reaches it.
    pub mode: Option<Mode>,
    /// Whether it was chosen, even if its namespace is named like an add-on's.
    pub is_included: bool,
    pub settings: WorkloadSettings,
    /// Those that name it or may stand above it.
    pub scalers: Vec<&'a Scaler>,
    /// The pods of other workloads that its HPA measures too, because its selector matches them.
    pub measured_with: &'a [Arc<SeenPod>],
    /// The resources whose requests something else sets.
    pub set_by_others: Vec<Resource>,
    /// What the last dry run of its next pod showed, unless that is no news.
    pub trial: Option<&'a TrialResult>,
    /// The CPU that daemons leave of the largest node which its pods may use.
    pub room: u64,
    /// Whether its pods have whole cores, which no kubelet that they may use would pin. `None` if there is no news of that.
    pub shares_cores: Option<bool>,
    /// All that the cluster has, by name.
    pub virtual_nodes: &'a BTreeMap<String, NodeTraits>,
    /// When a pod was last killed or evicted for memory.
    pub ran_out_at: Option<Timestamp>,
    pub usage: Measured<'a>,
    pub now: Timestamp,
}

/// What Prometheus, or a file, says of the workload.
#[derive(Default)]
pub struct Measured<'a> {
    pub lesson: Option<&'a Lesson>,
    /// Whether the last try to read its history failed.
    pub is_history_unread: bool,
    /// Whether many periods were throttled for one of its pods, towards the end of the history.
    pub is_throttled: bool,
    /// Of the last window.
    pub coverage: Coverage,
    /// Of each of its pods, if any node is overloaded.
    pub readings: Vec<Reading>,
    /// The peaks of the last window.
    pub memory: Option<&'a Peaks>,
    /// The bytes that each pod with a reading holds, without page cache.
    pub resident: Vec<u64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Coverage {
    #[default]
    Whole,
    /// More than a few of the workload's pods have no reading.
    Partial,
    /// Prometheus is down, stale or partial.
    Unusable,
}

impl Install {
    /// With the chart's defaults, and a Prometheus.
    pub fn new(rules: Rules, alpha: Alpha) -> Self {
        Self { rules, alpha, has_prometheus: true, sizes_memory: false, converts_hpas: false, moves_empty_dirs: false }
    }
}

impl<'a> Seen<'a> {
    /// An observed workload, of whose surroundings nothing is known.
    pub fn new(namespace: &'a str, name: &'a str, pods: &'a [Arc<SeenPod>], install: Install, now: Timestamp) -> Self {
        Self {
            namespace,
            name,
            pods,
            install,
            mode: Some(Mode::Observe),
            is_included: false,
            settings: WorkloadSettings::default(),
            scalers: Vec::new(),
            measured_with: &[],
            set_by_others: Vec::new(),
            trial: None,
            room: RoomLeft::UNBOUNDED,
            shares_cores: None,
            virtual_nodes: const { &BTreeMap::new() },
            ran_out_at: None,
            usage: Measured::default(),
            now,
        }
    }

    pub(super) fn newest(&self) -> Option<&'a SeenPod> {
        newest(self.pods)
    }

    /// Such a node gives a pod what it requests and no more. A daemon tolerates every node, but is never lowered.
    pub(super) fn may_use_a_virtual_node(&self) -> bool {
        let mut nodes = self.virtual_nodes.iter();
        self.newest().filter(|pod| !pod.written.is_daemon).is_some_and(|pod| {
            nodes.any(|(name, node)| pod.node.as_ref() == Some(name) || pod.constraints.allow_in_time(name, node))
        })
    }

    /// How many pods share its work. The extra ones of a rollout do not.
    pub(super) fn replicas(&self) -> u32 {
        let staying = self.pods.iter().filter(|pod| !pod.is_terminating);
        staying.counts_by(|pod| pod.owner.as_ref().map(|it| &it.uid)).into_values().max().unwrap_or(0) as u32
    }

    pub(super) fn containers(&self) -> Vec<&str> {
        self.pods.iter().flat_map(|pod| pod.written.containers()).unique().collect()
    }
}

/// The pod that is most like the next.
pub fn newest(pods: &[Arc<SeenPod>]) -> Option<&SeenPod> {
    pods.iter().max_by_key(|pod| pod.created).map(|pod| &**pod)
}

/// The resources for which another controller or a webhook has changed what the template of one of `pods` asks for.
pub fn set_by_others<'a>(
    pods: &[Arc<SeenPod>],
    template_of: impl Fn(&OwnerReference) -> Option<&'a PodTemplate>,
) -> Vec<Resource> {
    let of_pod = |pod: &Arc<SeenPod>| {
        let template = pod.owner.as_ref().and_then(|owner| template_of(owner)?.for_pod(&pod.labels));
        Resource::ALL.map(|it| pod.setters.are_others(it, &pod.written, template).then_some(it))
    };
    pods.iter().flat_map(of_pod).flatten().sorted().dedup().collect()
}
