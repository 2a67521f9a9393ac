//! The demo's made-up workloads.

use rand::{Rng, seq::SliceRandom};
use serde_json::{Value, json};

use crate::k8s::annotations::{BASE, BURST_GROUP, LEVELS, P, S};

const NAMESPACE: &str = "demo";

struct Workload {
    name: &'static str,
    /// Out of every 20 pods.
    share: usize,
    annotations: &'static [(&'static str, &'static str)],
}

const WORKLOADS: [Workload; 6] = [
    Workload { name: "web", share: 6, annotations: &[(P, "15%"), (S, "1"), (BASE, "50m")] },
    Workload { name: "notebook", share: 5, annotations: &[(P, "0.05"), (S, "2")] },
    Workload { name: "api", share: 4, annotations: &[(LEVELS, "100m:0.9,1:0.08,2:0.02")] },
    Workload { name: "worker", share: 2, annotations: &[(P, "0.7"), (S, "500m")] },
    Workload { name: "ci-runner", share: 2, annotations: &[(P, "0.1"), (S, "3")] },
    Workload { name: "checkout", share: 1, annotations: &[(P, "0.1"), (S, "750m"), (BURST_GROUP, "checkout")] },
];

/// The manifests of `count` pods, in random order.
pub(super) fn pods(count: usize, random: &mut impl Rng) -> Vec<Value> {
    let mix = WORKLOADS.iter().flat_map(|workload| std::iter::repeat_n(workload, workload.share)).cycle();
    let mut pods: Vec<_> = mix.zip(1..=count).map(|(workload, number)| manifest(workload, number)).collect();
    pods.shuffle(random);
    pods
}

pub(super) fn first_name() -> String {
    format!("{NAMESPACE}/{}-1", WORKLOADS[0].name)
}

fn manifest(workload: &Workload, number: usize) -> Value {
    let name = format!("{}-{number}", workload.name);
    let annotations = Value::from_iter(workload.annotations.iter().copied());
    json!({
        "metadata": { "name": name, "namespace": NAMESPACE, "uid": name, "annotations": annotations },
        "spec": { "schedulerName": "burstpack", "containers": [{ "name": "app" }] },
    })
}
