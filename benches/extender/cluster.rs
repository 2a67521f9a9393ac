//! A large cluster, packed as burstpack would have packed it.

use anyhow::Context;
use burstpack::internal::{Demand, Load, Millicores, NodeState, Packing, Pod, Policy};
use parking_lot::Mutex;
use rand::{Rng, RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use serde_json::{Value, json};

/// Of each workload. A cluster that is full has about 30 pods for each node.
pub const REPLICAS: usize = 50;
const WORKLOADS_A_NODE: usize = 1;
const BURST_SHARES: [&str; 6] = ["0.02", "0.05", "0.1", "0.2", "0.4", "0.8"];

pub struct Cluster {
    /// Names and sizes, in First Fit's order.
    pub nodes: Vec<(String, Millicores)>,
    /// Each workload's pod as JSON, with blanks for its name, node and version.
    templates: Vec<String>,
    /// Each pod's workload and node.
    pub pods: Vec<(usize, usize)>,
    /// Each workload's load, and the nodes in use with their loads.
    loads: Vec<Load>,
    packing: Mutex<Packing>,
}

impl Cluster {
    /// Places one workload after another until this `share_in_use` of the nodes is in use.
    pub fn new(nodes: usize, share_in_use: f64) -> anyhow::Result<Self> {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let sizes =
            [96, 64, 48, 32, 16].into_iter().flat_map(|cores| std::iter::repeat_n(cores * 1000 - 110, nodes / 5));
        let name = |index: usize| {
            format!("ip-10-{}-{}-{}.eu-central-1.compute.internal", index >> 16, index >> 8, index & 255)
        };
        let mut nodes: Vec<_> = sizes.enumerate().map(|(index, size)| (name(index), size)).collect();
        nodes.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));

        let manifests: Vec<_> =
            (0..nodes.len() * WORKLOADS_A_NODE).map(|workload| manifest(workload, &mut random)).collect();
        let pods = manifests.iter().map(Pod::deserialize).collect::<Result<Vec<_>, _>>()?;
        let loads = pods.iter().map(Pod::load).collect::<Result<Vec<_>, _>>()?;

        let mut packing = Packing::new(Policy::default(), NodeState::new(nodes[0].1));
        let mut placed = Vec::new();
        for workload in (0..pods.len()).flat_map(|workload| std::iter::repeat_n(workload, REPLICAS)) {
            let in_use = packing.nodes().len();
            if in_use as f64 >= share_in_use * nodes.len() as f64 {
                break;
            }
            let pod = &Demand { replica: pods[workload].replica(), ..loads[workload].clone().into() };
            let node = packing.join(pod).or_else(|| packing.open(NodeState::new(nodes[in_use].1), pod));
            placed.push((workload, node.context("a pod fits no node")?));
        }
        Ok(Self {
            nodes,
            templates: manifests.iter().map(Value::to_string).collect(),
            pods: placed,
            loads,
            packing: packing.into(),
        })
    }

    /// The names of the nodes that are too full for a pod of `workload`.
    pub fn too_full_for(&self, workload: usize) -> Vec<&str> {
        let (policy, packing) = (Policy::default(), self.packing.lock());
        let in_use = packing.nodes().iter().zip(&self.nodes);
        let too_full = in_use.filter(|(state, _)| policy.judge(state, &self.loads[workload]).is_err());
        too_full.map(|(_, (name, _))| name.as_str()).collect()
    }

    pub fn workloads(&self) -> usize {
        self.templates.len()
    }

    /// A pod whose UID is its name. An empty `node` leaves it pending.
    pub fn pod(&self, workload: usize, name: &str, node: &str) -> String {
        self.templates[workload].replace("$NAME", name).replace("$NODE", node)
    }

    /// A pending pod that would rather not share a node with the others of its workload.
    pub fn pod_with_preference(&self, workload: usize, name: &str) -> String {
        let term = json!({ "weight": 100, "podAffinityTerm": { "topologyKey": "kubernetes.io/hostname" } });
        let affinity = json!({ "podAntiAffinity": { "preferredDuringSchedulingIgnoredDuringExecution": [term] } });
        self.pod(workload, name, "").replacen(r#""spec":{"#, &format!(r#""spec":{{"affinity":{affinity},"#), 1)
    }

    pub fn node(&self, index: usize) -> String {
        let (name, size) = &self.nodes[index];
        let allocatable = json!({ "cpu": format!("{size}m"), "memory": "256Gi", "pods": "250" });
        let images: Vec<_> =
            (0..30).map(|n| json!({ "names": [format!("app-{n}@sha256:{n:064}")], "sizeBytes": n })).collect();
        // On a shared node, each bind would wait for the reserve, and the pods here come one at a time.
        let spec = json!({ "taints": [{ "key": "burstpack.io/pool", "effect": "NoSchedule" }] });
        let status = json!({ "allocatable": allocatable, "images": images });
        json!({ "metadata": { "name": name }, "spec": spec, "status": status }).to_string()
    }
}

/// As long as a UID.
pub fn pod_name(number: usize) -> String {
    format!("pod-{number:032}")
}

/// A tenth are steady, half are Bernoulli, and the rest have 8 to 32 levels. Each workload is a burst group.
/// Sizes are any number of millicores, so nothing falls on the grid.
fn annotations(workload: usize, random: &mut impl Rng) -> Value {
    let base = random.random_range(10..660);
    let mut annotations = match workload % 10 {
        0 => return json!({}),
        1..=5 => json!({
            "burstpack.io/p": BURST_SHARES.choose(random),
            "burstpack.io/s": format!("{}m", base + random.random_range(200..6600)),
            "burstpack.io/base": format!("{base}m"),
        }),
        _ => {
            let (levels, range) = (random.random_range(8..=32), random.random_range(500..7700));
            let weight = |level: i32| 0.01f64.powf(f64::from(level) / f64::from(levels));
            let total: f64 = (0..levels).map(weight).sum();
            let levels =
                (0..levels).map(|level| format!("{}m:{:.6}", base + range * level / levels, weight(level) / total));
            json!({ "burstpack.io/levels": levels.collect::<Vec<_>>().join(",") })
        }
    };
    annotations["burstpack.io/burst-group"] = json!(format!("group-{workload}"));
    annotations
}

/// About 4 kB, like a real pod: most of it is of no use to burstpack, but has to be read past.
fn manifest(workload: usize, random: &mut impl Rng) -> Value {
    let env: Vec<_> =
        (0..20).map(|n| json!({ "name": format!("SETTING_NUMBER_{n}"), "value": "some value or other" })).collect();
    let fields = Value::from_iter((0..50).map(|n| (format!("f:field-{n}"), json!({ ".": {}, "f:name": {} }))));
    let (mut request, annotations) = (f64::from(random.random_range(100..1650)), annotations(workload, random));
    // As the webhook would lower it.
    let declared =
        Pod::deserialize(json!({ "metadata": { "annotations": annotations } })).ok().and_then(|pod| pod.load().ok());
    if let Some(load) = declared.filter(|load| !load.profile.is_steady()) {
        request = load.profile.mean().ceil();
    }
    let resources = json!({ "requests": { "cpu": format!("{request}m"), "memory": "1Gi" } });
    let conditions = ["PodScheduled", "Initialized", "ContainersReady", "Ready"]
        .map(|kind| json!({ "type": kind, "status": "True", "lastTransitionTime": "2030-01-01T00:00:00Z" }));
    json!({
        "metadata": {
            "name": "$NAME",
            "uid": "$NAME",
            "namespace": format!("team-{}", workload % 200),
            "resourceVersion": "1",
            "labels": { "app": format!("workload-{workload}") },
            "annotations": annotations,
            "ownerReferences": [{ "kind": "ReplicaSet", "name": format!("workload-{workload}"), "controller": true }],
            "managedFields": [{ "manager": "kube-controller-manager", "fieldsV1": fields }],
        },
        "spec": {
            "nodeName": "$NODE",
            "schedulerName": "burstpack",
            "containers": [{ "name": "app", "image": "app:1", "env": env, "resources": resources }],
        },
        "status": {
            "phase": "Running",
            "conditions": conditions,
            "containerStatuses": [{ "name": "app", "ready": true, "resources": resources }],
        },
    })
}
