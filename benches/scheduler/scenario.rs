//! What is queued, and what runs already.

use serde_json::{Value, json};

use crate::{
    e2e::harness::{With, pod, pod_at_its_mean},
    support::{Rollout, rollouts},
    trial::Contender,
};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Queue {
    /// Replicas in burst groups, one workload after another
    Replicas,
    /// The same, and each prefers a node without the others of its workload
    WithPreference,
    /// The same, but only the full nodes pass their selector
    FitNowhere,
}

/// The share of the nodes that an autoscaler keeps in use.
pub const FULL: f64 = 0.9;
pub const FULL_LABEL: &str = "full";

impl Queue {
    pub fn contenders(self) -> Vec<Contender> {
        let rivals: &[_] = match self {
            Self::Replicas => &[Contender::Stock, Contender::EchoAll, Contender::Echo16],
            Self::WithPreference => &[Contender::EchoAll, Contender::Echo16],
            Self::FitNowhere => &[Contender::EchoNone, Contender::EchoAmongReserves],
        };
        [rivals, &[Contender::Burstpack, Contender::WithReserves]].concat()
    }

    pub fn pods(self, count: usize) -> Vec<Value> {
        Rollout::all(&rollouts(count, 1)).flat_map(|rollout| self.replicas(rollout)).take(count).collect()
    }

    fn replicas(self, Rollout { name, profile, replicas }: Rollout) -> Vec<Value> {
        let owner =
            json!({"apiVersion": "apps/v1", "kind": "ReplicaSet", "name": name, "uid": name, "controller": true});
        let own_kind =
            json!({"labelSelector": {"matchLabels": {"app": name}}, "topologyKey": "kubernetes.io/hostname"});
        let apart =
            json!({"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": own_kind}]});
        let spec = match self {
            Self::Replicas => json!({}),
            Self::WithPreference => json!({"affinity": {"podAntiAffinity": apart}}),
            Self::FitNowhere => json!({"nodeSelector": {FULL_LABEL: "true"}}),
        };
        let patch = json!({"metadata": {"labels": {"app": name}, "ownerReferences": [owner]}, "spec": spec});
        let replica = |index| pod_at_its_mean(&format!("{name}-{index}"), &profile).with(patch.clone());
        (0..replicas).map(replica).collect()
    }
}

/// One pod that fills a node by risk and leaves it half empty by requests, as thirty real ones would. That many would
/// need the whole machine for the API server.
pub fn filler(node: &str, cores: usize) -> Value {
    let profile = [("p", "0.5"), ("s", &*cores.to_string())];
    pod(node, &(cores / 2).to_string(), &profile).on(node).with(json!({"metadata": {"namespace": "kube-public"}}))
}
