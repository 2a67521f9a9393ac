//! A rollout of equal pods, more than the nodes can take.
//!
//! Every node therefore ends up full to the last pod. One pod that burstpack fails to count takes a node above alpha,
//! and one hold that it leaks leaves a pod pending beside a gap. The oracle sees either.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::proxy::Proxy;
use crate::{
    checks::{ALPHA, PER_NODE, bursty, name_of, numbered, wait_until_accounted, wait_until_full},
    harness::{Cluster, Extender, Replica, Scheduler, With, node, plain_client, scheduler, wait_until},
};

const NODES: usize = 3;
const PODS: usize = NODES * PER_NODE + 9;
/// Nearly a node's worth, so that a fault strikes as that node fills up.
pub const FIRST_WAVE: usize = PER_NODE - 7;

/// Flags for a test that needs burstpack to go on placing while its watches are out.
pub const SLOW_TO_DOUBT: [&str; 2] = ["--stale-after", "120"];

/// kube-scheduler → `extender_link` → burstpack → `api_link` → kube-apiserver
pub struct Rollout {
    pub replica: Replica,
    pub extender_link: Proxy,
    pub api_link: Proxy,
    pub cluster: Cluster,
    /// The names of the pods that must still exist at the end.
    pub wanted: BTreeSet<String>,
    created: usize,
}

impl Rollout {
    /// A rollout whose first wave is bound.
    pub fn begin() -> Self {
        Self::begin_with(&[], json!({}))
    }

    /// With these flags for burstpack, and this patch to the scheduler's configuration.
    pub fn begin_with(flags: &[&str], patch: Value) -> Self {
        let cluster = Cluster::start();
        cluster.api.create_all(&numbered("node", NODES, |name| node(name, "8")));
        let api_link = Proxy::start(cluster.api.url.clone(), cluster.api.client.clone());
        let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig_via(&api_link.url()), flags);
        let extender_link = Proxy::start(extender.url(), plain_client());
        let scheduler = start_scheduler(&cluster, &extender_link.url(), patch);

        let replica = Replica { scheduler, extender };
        let mut rollout = Self { replica, extender_link, api_link, cluster, wanted: BTreeSet::new(), created: 0 };
        rollout.create(FIRST_WAVE);
        wait_until("the first wave is bound", || rollout.bound() == FIRST_WAVE);
        rollout
    }

    /// Creates the next `count` pods, and returns their names.
    pub fn create(&mut self, count: usize) -> Vec<String> {
        let names: Vec<String> = (self.created..self.created + count).map(|index| format!("web-{index}")).collect();
        self.cluster.api.create_all(&names.iter().map(|name| bursty(name)).collect::<Vec<_>>());
        self.created += count;
        self.wanted.extend(names.clone());
        names
    }

    pub fn create_the_rest(&mut self) {
        self.create(PODS - self.created);
    }

    pub fn bound(&self) -> usize {
        self.cluster.api.list("/api/v1/pods?fieldSelector=spec.nodeName!%3D").len()
    }

    pub fn metric(&self, series: &str) -> f64 {
        self.replica.extender.metrics().get(series).unwrap_or_else(|| panic!("there is no series {series}"))
    }

    /// Sees the nodes filled exactly, then adds room and sees every pod bound.
    #[track_caller]
    pub fn finish(mut self) {
        self.create_the_rest();
        let (cluster, extender) = (&self.cluster, &self.replica.extender);
        let waiting = wait_until_full(cluster).len();
        wait_until_accounted(cluster, extender);
        let risk = cluster.assert_safe(ALPHA);
        let counts: Vec<usize> = cluster.audit().values().map(|node| node.loads.len()).collect();
        assert!(waiting > 0, "the nodes were meant to run out");

        cluster.api.create(&node("spare", "32"));
        wait_until("every pod is bound", || cluster.unbound_pods().is_empty());
        wait_until_accounted(cluster, extender);
        cluster.assert_safe(ALPHA);
        let pods = cluster.pods();
        assert_eq!(self.wanted, pods.iter().map(|pod| name_of(pod).to_owned()).collect());

        let binds = ["bound", "conflict", "failed", "unknown"].map(|result| {
            format!("{} {result}", self.metric(&format!("burstpack_binds_total{{result=\"{result}\"}}")))
        });
        println!("pods a node {counts:?}, {waiting} waited, highest risk {risk:.5}; binds: {}", binds.join(", "));
    }
}

pub fn start_scheduler(cluster: &Cluster, extender_url: &str, patch: Value) -> Scheduler {
    // Quick retries shorten the tests, and give a race more chances.
    let config = scheduler::config(&cluster.kubeconfig, Some(extender_url)).with(json!({"podMaxBackoffSeconds": 2}));
    Scheduler::start(&cluster.scratch, &config.with(patch))
}
