//! The cluster at one moment.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;

use crate::decision::{Mode, SeenPod};
use crate::k8s::{
    Constraints, DisruptionBudget, Kept, Key, LabelIndex, Maker, Node, NodeTraits, Owners, Rules, Scaler, Scalers,
    UsageProfile,
};

#[derive(Default)]
pub struct View {
    /// Those that are labelled for learning.
    pub namespaces: BTreeMap<String, Mode>,
    /// What the webhook sizes pods by, for every namespace.
    pub rules: HashMap<String, Rules>,
    /// The real ones, in First Fit's order.
    pub nodes: Vec<Arc<Node>>,
    pub virtual_nodes: BTreeMap<String, NodeTraits>,
    /// Selects the nodes that burstpack places pods on.
    pub pool: Constraints,
    /// All but the reserves.
    pub pods: Vec<Arc<SeenPod>>,
    /// By node.
    pub reserves: HashMap<String, Arc<SeenPod>>,
    /// Those of the labelled namespaces, and elsewhere those with a hand-written profile or a pod that is still lowered.
    /// Each has a pod, or lacks one.
    pub workloads: Workloads,
    /// The other workloads that have pods.
    pub bystanders: BTreeSet<Key>,
    /// By UID.
    pub makers: HashMap<String, Arc<Maker>>,
    /// For each workload that lacks a pod, what has failed to make it.
    pub short_makers: BTreeMap<Key, Arc<Maker>>,
    pub scalers: Scalers,
    /// See [`View::note_overlaps`].
    pub measured_with: BTreeMap<Key, Vec<Arc<SeenPod>>>,
    /// When each workload last ran out of memory, if it has lately.
    pub shortages: BTreeMap<Key, Timestamp>,
    /// By namespace.
    pub budgets: HashMap<String, Vec<Arc<DisruptionBudget>>>,
    pub is_current: bool,
}

impl View {
    /// The workloads that profiles are learnt for.
    pub fn labelled(&self) -> impl Iterator<Item = (&Key, &LiveWorkload)> + Clone {
        self.workloads.iter().filter(|((namespace, _), _)| self.namespaces.contains_key(namespace))
    }

    /// Whether the namespace's label tells burstpack to leave all of it alone.
    pub fn is_left_alone(&self, namespace: &str) -> bool {
        self.rules.get(namespace).is_some_and(|rules| rules.kept == Some(Kept::Unmanaged))
    }

    pub fn is_applied(&self, namespace: &str) -> bool {
        self.namespaces.get(namespace) == Some(&Mode::Apply)
    }

    /// Whether burstpack packs any pod, or is about to. Until then it changes nothing.
    pub fn is_packing(&self) -> bool {
        self.namespaces.values().any(|mode| *mode == Mode::Apply) || self.pods.iter().any(|pod| pod.is_packed())
    }

    /// An HPA measures every pod that its workload's selector matches. This finds those that are not the workload's own.
    pub(super) fn note_overlaps(&mut self) {
        let scaled =
            BTreeSet::from_iter(self.scalers.all().filter(|it| it.hpa().is_some()).filter_map(Scaler::workload));
        let namespaces = HashSet::from_iter(scaled.iter().map(|(namespace, _)| namespace));
        let pods = self.pods.iter().filter(|pod| namespaces.contains(&pod.namespace));
        let indexes = pods.map(|pod| (&pod.namespace, (&pod.labels, pod))).into_group_map();
        let indexes =
            HashMap::from_iter(indexes.into_iter().map(|(namespace, pods)| (namespace, LabelIndex::new(pods))));
        for key in &scaled {
            let Some((workload, index)) = self.workloads.get(key).zip(indexes.get(&key.0)) else { continue };
            let selector =
                workload.pods.iter().find_map(|pod| self.makers.get(&pod.owner.as_ref()?.uid)?.selector.as_ref());
            let own = HashSet::from_iter(workload.pods.iter().map(|pod| &pod.uid));
            let others = selector.into_iter().flat_map(|it| index.select(it)).filter(|pod| !own.contains(&pod.uid));
            let others = others.cloned().collect_vec();
            for name in others.iter().filter_map(|pod| pod.profile_name.as_ref()).unique() {
                self.scalers.note_overlap(key, (key.0.clone(), name.clone()));
            }
            self.measured_with.extend((!others.is_empty()).then(|| (key.clone(), others)));
        }
    }
}

pub struct LiveWorkload {
    pub owner: OwnerReference,
    pub pods: Vec<Arc<SeenPod>>,
}

pub type Workloads = BTreeMap<Key, LiveWorkload>;

/// A pod with no controller has no workload, and so no profile.
pub fn workloads<'a>(pods: impl Iterator<Item = &'a Arc<SeenPod>>, owners: &Owners) -> Workloads {
    let (mut workloads, mut early) = (Workloads::new(), Vec::new());
    for pod in pods {
        let Some(controller) = pod.owner.as_ref().filter(|owner| owner.kind != "Node") else { continue };
        match owners.workload_of(&pod.namespace, controller) {
            Some(owner) => {
                let key = (pod.namespace.clone(), UsageProfile::name_under(&owner));
                workloads.entry(key).or_insert(LiveWorkload { owner, pods: Vec::new() }).pods.push(Arc::clone(pod));
            }
            None => early.push(pod),
        }
    }
    // A rollout's first pod can show before its ReplicaSet does, and must already hold back the workload's moves.
    for pod in early {
        let key = pod.profile_name.clone().map(|name| (pod.namespace.clone(), name));
        key.and_then(|key| workloads.get_mut(&key)).into_iter().for_each(|it| it.pods.push(Arc::clone(pod)));
    }
    workloads
}
