//! A cluster's pods and nodes, from a dump or from its API server.
//!
//! A dump can be gigabytes long, so each object is cut down as soon as it is read.

mod busiest;
mod learnt;
mod live;
mod nodes;
mod notes;
mod objects;
mod overhead;
mod sizing;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use busiest::ReplicasAt;
use foldhash::{HashMap, HashSet};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use learnt::KnownUsage;
pub use nodes::NodeSize;
use notes::Tally;
use objects::Object;
use serde_json::{Map, Value, json};

use super::{Inventory, MAX_PODS, NodeTemplate, PlannedPod, Readings};
use crate::decision::{Install, RoomLeft, SeenPod};
use crate::engine::Alpha;
use crate::files::{InputError, Source, input, quoted};
use crate::k8s::{
    self, Constraints, Kept, Key, LimitRanges, NodeTraits, Pod, PodTemplate, Rules, Scaler,
    annotations::WorkloadSettings, items,
};

const DUMP_COMMAND: &str = "kubectl get nodes,pods -A -o json";

/// Four times what Kubernetes supports.
const MAX_NODES: usize = 20_000;
const MAX_TAINTS: usize = 100;
/// The most that the pods' different selectors and tolerations may take up, as JSON.
const MAX_CONSTRAINT_BYTES: usize = 16 << 20;
const MOST_WARNINGS: usize = 5;

/// What a plan needs to know of a cluster.
#[derive(Default)]
pub struct Listing {
    /// What its owners call it.
    name: Option<String>,
    nodes: BTreeMap<String, NodeTemplate>,
    control_plane: BTreeSet<String>,
    virtual_nodes: BTreeMap<String, NodeTraits>,
    pods: Vec<ListedPod>,
    /// The newest finished pod of each workload, which shows what its next run will ask for.
    finished: BTreeMap<Key, ListedPod>,
    names: HashSet<String>,
    constraints: HashSet<Arc<Constraints>>,
    constraint_bytes: usize,
    /// By namespace.
    limit_ranges: BTreeMap<String, LimitRanges>,
    scalers: Vec<Arc<Scaler>>,
    /// By their owner's namespace, kind and name.
    templates: HashMap<(String, String, String), (PodTemplate, WorkloadSettings)>,
    readings: Option<Arc<Readings>>,
    busiest: Option<Timestamp>,
    /// The namespaces that the user named.
    included: Vec<String>,
    pub pinning: Pinning,
    tally: Tally,
    /// The first few things that were assumed about objects.
    pub warnings: Vec<String>,
}

/// What is known of whether the kubelets give Guaranteed pods cores of their own.
#[derive(Default)]
pub enum Pinning {
    /// Nothing. By default they do not.
    #[default]
    Assumed,
    /// The user says that they do.
    Everywhere,
    /// By node.
    Read(HashMap<String, bool>),
}

#[derive(Clone)]
struct ListedPod {
    pod: PlannedPod,
    seen: Arc<SeenPod>,
    usage: Option<Arc<KnownUsage>>,
    /// See [`Pod::zone_skew`].
    zone_skew: Option<usize>,
    /// Once it has been sized, why it keeps its request.
    kept: Option<Kept>,
    /// If it keeps whole cores and has a learnt profile, whether it counts at that.
    shares_cores: Option<bool>,
}

impl ListedPod {
    fn new(pod: Pod, metadata: &ObjectMeta, spec: &Value) -> Self {
        let (zone_skew, is_overhead) = (pod.zone_skew(), overhead::is_burstpacks(&pod));
        // The webhook would send a pod with a profile to burstpack. A plan moves no pod, so it drops what only moves go by.
        let seen = SeenPod::new(pod, metadata, spec);
        let seen = SeenPod { is_ours: true, aversions: Default::default(), spreads: Default::default(), ..seen };
        let pod = PlannedPod {
            request: Some(seen.written.written_cpu()),
            written_memory: Some(seen.written.memory.written_total()),
            demand: seen.demand.clone(),
            is_overhead,
            ..PlannedPod::new(format!("{}/{}", seen.namespace, seen.name), seen.demand.load.clone())
        };
        Self { pod, seen: Arc::new(seen), usage: None, zone_skew, kept: None, shares_cores: None }
    }

    /// A pod that the cluster does not have now. `metadata` is as Kubernetes writes it.
    fn imagined(metadata: Value, node: Option<&str>, cpu: u64, memory: u64) -> Result<Self, String> {
        let requests = json!({"cpu": format!("{cpu}m"), "memory": memory.to_string()});
        let spec = json!({"nodeName": node, "containers": [{"name": "main", "resources": {"requests": requests}}]});
        let object =
            [("kind", json!("Pod")), ("metadata", metadata), ("spec", spec)].map(|(key, it)| (key.to_owned(), it));
        match Object::try_from(Map::from_iter(object))? {
            Object::Pod { pod, metadata, spec } => Ok(Self::new(*pod, &metadata, &spec)),
            _ => Err("a pod was not read as one".to_owned()),
        }
    }

    fn has_profile(&self) -> bool {
        let declared = &self.seen.declared;
        self.usage.is_some() || declared.has_own_profile || declared.has_learnt_profile()
    }
}

/// Reads the pods and nodes of a dump, for a plan without usage.
pub fn read_dump(source: &Source, size: NodeSize, rules: Rules) -> Result<Inventory, InputError> {
    Listing::of_dump(source)?
        .inventory(size, Install::new(rules, Alpha::default()))
        .map_err(|problem| source.error(problem))
}

impl Listing {
    /// Reads what `kubectl get nodes,pods -A` prints, as JSON or YAML.
    pub fn of_dump(source: &Source) -> Result<Self, InputError> {
        let name = source.path.file_name().filter(|name| *name != "-").map(|name| name.to_string_lossy().into_owned());
        let mut cluster = Self { name, ..Self::default() };
        input::each_object(source, DUMP_COMMAND, &mut |object| cluster.add(object))?;
        cluster.warnings.drain(..).for_each(|warning| source.warn(warning));
        Ok(cluster.of_workers())
    }

    /// The pods, and the nodes to put them on.
    pub fn inventory(&self, size: NodeSize, install: Install) -> Result<Inventory, String> {
        if self.pods.iter().all(|listed| listed.pod.demand.load.daemon || listed.pod.is_overhead) {
            return Err(format!("there are no pods to place; use {DUMP_COMMAND}"));
        }
        if self.nodes.is_empty() && size.cpu.is_none() {
            return Err("there are no worker nodes with allocatable CPU; dump nodes too, or set --node-cpu".into());
        }
        nodes::check_trials(self.constraints.len(), self.nodes.len())?;
        let (mut pods, mut tally) = (self.sized_pods(install, &self.room(size)), self.tally.clone());
        tally.is_sharing_assumed = matches!(self.pinning, Pinning::Assumed);
        pods.iter().for_each(|listed| tally.count(listed));
        let workloads = learnt::workloads(&pods);
        let overhead = overhead::missing_from(&pods, &self.nodes)?;
        tally.overhead += overhead.len();
        pods.extend(overhead);
        let mut inventory = nodes::inventory(self.nodes.clone(), pods, size, &mut tally)?;
        inventory.notes.splice(..0, tally.notes());
        Ok(Inventory {
            workloads,
            has_reserves: true,
            kept: tally.kept,
            cluster: self.name.clone(),
            readings: self.readings.clone(),
            busiest: self.busiest,
            ..inventory
        })
    }

    fn room(&self, size: NodeSize) -> RoomLeft<'_> {
        let any = self.nodes.is_empty().then(NodeTemplate::default);
        let nodes = self.nodes.iter().map(|(name, node)| (name.as_str(), node.clone())).chain(any.map(|it| ("", it)));
        let nodes = nodes.map(|(name, node)| {
            let node = size.applied_to(node);
            (name, node.cpu.into(), node.traits)
        });
        let daemons = self.pods.iter().filter(|listed| listed.pod.demand.load.daemon);
        RoomLeft::new(nodes, daemons.filter_map(|listed| Some((listed.seen.node.as_deref()?, listed.pod.peak.into()))))
    }

    /// Without the nodes that burstpack places nothing on, and their pods.
    fn of_workers(mut self) -> Self {
        let mut leave_out = |nodes: &BTreeSet<String>| {
            let is_there = |listed: &mut ListedPod| listed.seen.node.as_ref().is_some_and(|node| nodes.contains(node));
            (nodes.len(), self.pods.extract_if(.., is_there).count())
        };
        self.tally.control_plane = leave_out(&self.control_plane);
        self.tally.virtual_nodes = leave_out(&self.virtual_nodes.keys().cloned().collect());
        self
    }

    fn add(&mut self, object: Map<String, Value>) -> Result<(), String> {
        self.tally.note_listed(object.get("kind").and_then(Value::as_str).unwrap_or_default());
        match Object::try_from(object)? {
            Object::Node { node, control_plane: true } => _ = self.control_plane.insert(node.metadata.name),
            Object::Node { node, .. } if node.is_virtual() => {
                self.virtual_nodes.insert(node.metadata.name.clone(), node.traits());
            }
            Object::Node { node, .. } => self.add_node(&node)?,
            Object::Pod { pod, metadata, spec } => self.add_pod(*pod, &metadata, &spec)?,
            Object::Template { owner, template, settings } => {
                self.templates.extend(template.map(|it| (owner, (*it, settings))))
            }
            Object::LimitRange { namespace, ranges } => {
                let all = self.limit_ranges.entry(namespace).or_insert(LimitRanges::NONE);
                *all = all.and(ranges);
            }
            Object::Scaler(scaler) => self.scalers.push(Arc::new(scaler)),
            Object::Other { kind } => self.tally.note_other(&kind),
        }
        let too_many = |limit, what| Err(format!("there are more than the limit of {limit} {what}"));
        if self.nodes.len() + self.control_plane.len() + self.virtual_nodes.len() > MAX_NODES {
            return too_many(MAX_NODES, "nodes");
        }
        if self.limit_ranges.len() + self.scalers.len() + self.templates.len() > MAX_PODS {
            return too_many(MAX_PODS, "LimitRanges, autoscalers and templates");
        }
        if self.pods.len() + self.finished.len() > MAX_PODS { too_many(MAX_PODS, "pods") } else { Ok(()) }
    }

    fn add_node(&mut self, node: &k8s::Node) -> Result<(), String> {
        let (name, traits) = (&node.metadata.name, node.traits());
        if traits.taints() > MAX_TAINTS {
            return Err(format!("node {} has more than the limit of {MAX_TAINTS} taints", quoted(name)));
        }
        if node.capacity() == 0 {
            self.warn(format!("node {} has no allocatable CPU, so it is left out", quoted(name)));
            return Ok(());
        }
        let [memory, pods] =
            [node.allocatable().memory, node.allocatable().pods].map(|it| (it < u64::MAX).then_some(it));
        self.nodes.insert(
            name.clone(),
            NodeTemplate { cpu: node.capacity(), memory, pods, traits, ..NodeTemplate::default() },
        );
        Ok(())
    }

    fn add_pod(&mut self, pod: Pod, metadata: &ObjectMeta, spec: &Value) -> Result<(), String> {
        let (name, is_finished) = (format!("{}/{}", pod.metadata.namespace, pod.metadata.name), pod.is_finished());
        if is_finished {
            self.tally.finished += 1;
        } else if pod.reserve().is_some() {
            self.tally.reserves += 1;
            return Ok(());
        } else if pod.metadata.deletion_timestamp.is_some() {
            self.tally.terminating += 1;
            return Ok(());
        } else if !items(&spec["schedulingGates"]).is_empty() {
            self.tally.gated += 1;
            return Ok(());
        } else if !self.names.insert(name.clone()) {
            self.tally.repeated += 1;
            return Ok(());
        } else if let Err(problem) = pod.load() {
            self.tally.bad_profile += 1;
            self.warn(format!("pod {}: {problem}", quoted(&name)));
        }
        let mut listed = ListedPod::new(pod, metadata, spec);
        let seen = Arc::make_mut(&mut listed.seen);
        // A DaemonSet's pod stays on its node, whatever it selects.
        seen.constraints =
            self.shared(if seen.written.is_daemon { Arc::default() } else { seen.constraints.clone() })?;
        if !is_finished {
            self.pods.push(listed);
        } else if let Some(key) = listed.key()
            && self.finished.get(&key).is_none_or(|other| other.seen.created <= listed.seen.created)
        {
            self.finished.insert(key, listed);
        }
        Ok(())
    }

    fn shared(&mut self, constraints: Arc<Constraints>) -> Result<Arc<Constraints>, String> {
        if let Some(known) = self.constraints.get(&constraints) {
            return Ok(Arc::clone(known));
        }
        self.constraint_bytes += constraints.to_patch().to_string().len();
        if self.constraint_bytes > MAX_CONSTRAINT_BYTES {
            let limit = MAX_CONSTRAINT_BYTES >> 20;
            return Err(format!("the pods' selectors and tolerations take up more than the limit of {limit} MiB"));
        }
        self.constraints.insert(Arc::clone(&constraints));
        Ok(constraints)
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MOST_WARNINGS {
            self.warnings.push(warning);
        }
    }
}
