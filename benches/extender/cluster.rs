//! A large cluster, packed as burstpack would have packed it.

use burstpack::internal::{Load, LoadId, Millicores, NodeState, Pod, Policy};
use rand::{Rng, RngExt, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;
use serde::Deserialize;
use serde_json::{Value, json};

pub const PODS_A_NODE: usize = 30;
const REPLICAS: usize = 50;
const BURST_SHARES: [&str; 6] = ["0.02", "0.05", "0.1", "0.2", "0.4", "0.8"];

pub struct Cluster {
    /// Names and sizes, in First Fit's order.
    pub nodes: Vec<(String, Millicores)>,
    /// Each workload's pod as JSON, with blanks for its name, node and version.
    templates: Vec<String>,
    /// Each pod's workload and node.
    pub pods: Vec<(usize, usize)>,
    pub nodes_in_use: usize,
}

impl Cluster {
    pub fn new(nodes: usize) -> anyhow::Result<Self> {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let sizes =
            [96, 64, 48, 32, 16].into_iter().flat_map(|cores| std::iter::repeat_n(cores * 1000 - 110, nodes / 5));
        let name = |index: usize| {
            format!("ip-10-{}-{}-{}.eu-central-1.compute.internal", index >> 16, index >> 8, index & 255)
        };
        let mut nodes: Vec<_> = sizes.enumerate().map(|(index, size)| (name(index), size)).collect();
        nodes.sort_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));

        let pods = nodes.len() * PODS_A_NODE;
        let manifests: Vec<_> = (0..pods / REPLICAS).map(|workload| manifest(workload, &mut random)).collect();
        let loads = manifests.iter().map(|manifest| Ok(Pod::deserialize(manifest)?.load()?));
        let loads = loads.collect::<anyhow::Result<Vec<Load>>>()?;

        let policy = Policy::default();
        let mut states: Vec<_> = nodes.iter().map(|(_, size)| NodeState::new(*size)).collect();
        let mut placed = Vec::new();
        for id in (0..pods as u64).map(LoadId) {
            let workload = random.random_range(..loads.len());
            let best = policy.shortlist(&loads[workload], states.iter().enumerate(), 1).pop();
            let (node, _) = best.ok_or_else(|| anyhow::anyhow!("the pods do not fit the cluster"))?;
            states[node].add(&policy, id, loads[workload].clone());
            placed.push((workload, node));
        }
        let nodes_in_use = states.iter().filter(|state| state.in_use()).count();
        Ok(Self { nodes, templates: manifests.iter().map(Value::to_string).collect(), pods: placed, nodes_in_use })
    }

    pub fn workloads(&self) -> usize {
        self.templates.len()
    }

    /// A pod whose UID is its name. An empty `node` leaves it pending.
    pub fn pod(&self, workload: usize, name: &str, node: &str) -> String {
        self.templates[workload].replace("$NAME", name).replace("$NODE", node)
    }

    pub fn node(&self, index: usize) -> String {
        let (name, size) = &self.nodes[index];
        let allocatable = json!({ "cpu": format!("{size}m"), "memory": "256Gi", "pods": "250" });
        let images: Vec<_> =
            (0..30).map(|n| json!({ "names": [format!("app-{n}@sha256:{n:064}")], "sizeBytes": n })).collect();
        json!({ "metadata": { "name": name }, "status": { "allocatable": allocatable, "images": images } }).to_string()
    }
}

/// As long as a UID.
pub fn pod_name(number: usize) -> String {
    format!("pod-{number:032}")
}

/// A tenth are steady, half are Bernoulli, and the rest have 8 to 32 levels; a quarter of those are in a burst group.
/// Sizes are any number of millicores, so nothing falls on the grid.
fn annotations(workload: usize, random: &mut impl Rng) -> Value {
    let base = random.random_range(10..660);
    match workload % 10 {
        0 => json!({}),
        1..=5 => json!({
            "burstpack.io/p": BURST_SHARES.choose(random),
            "burstpack.io/s": format!("{}m", base + random.random_range(200..6600)),
            "burstpack.io/base": format!("{base}m"),
        }),
        kind => {
            let (levels, range) = (random.random_range(8..=32), random.random_range(500..7700));
            let weight = |level: i32| 0.01f64.powf(f64::from(level) / f64::from(levels));
            let total: f64 = (0..levels).map(weight).sum();
            let levels =
                (0..levels).map(|level| format!("{}m:{:.6}", base + range * level / levels, weight(level) / total));
            let mut annotations = json!({ "burstpack.io/levels": levels.collect::<Vec<_>>().join(",") });
            if kind == 9 {
                annotations["burstpack.io/burst-group"] = json!(format!("group-{workload}"));
            }
            annotations
        }
    }
}

/// About 4 kB, like a real pod: most of it is of no use to burstpack, but has to be read past.
fn manifest(workload: usize, random: &mut impl Rng) -> Value {
    let env: Vec<_> =
        (0..20).map(|n| json!({ "name": format!("SETTING_NUMBER_{n}"), "value": "some value or other" })).collect();
    let fields = Value::from_iter((0..50).map(|n| (format!("f:field-{n}"), json!({ ".": {}, "f:name": {} }))));
    let resources = json!({ "requests": { "cpu": format!("{}m", random.random_range(100..1650)), "memory": "1Gi" } });
    let conditions = ["PodScheduled", "Initialized", "ContainersReady", "Ready"]
        .map(|kind| json!({ "type": kind, "status": "True", "lastTransitionTime": "2030-01-01T00:00:00Z" }));
    json!({
        "metadata": {
            "name": "$NAME",
            "uid": "$NAME",
            "namespace": format!("team-{}", workload % 200),
            "resourceVersion": "1",
            "labels": { "app": format!("workload-{workload}") },
            "annotations": annotations(workload, random),
            "ownerReferences": [{ "kind": "ReplicaSet", "name": format!("workload-{workload}") }],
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
