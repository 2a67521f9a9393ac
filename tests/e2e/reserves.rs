//! The chart with reserves on, on a fixed set of nodes.

pub mod fixed_nodes;
pub mod history;
mod kubelets;
mod racing;

use serde_json::{Value, json};

use crate::{
    harness::{Cluster, Kubelets, Metrics, Scheduler, deployment_path},
    install::{
        kubelet::RunningPod,
        release::{PENDING, Release},
    },
};

const POOL: &str = "burstpack.io/pool";

/// burstpack, running beside the default scheduler.
pub struct Install {
    pub replicas: Vec<RunningPod>,
    pub kubelets: Kubelets,
    _others: (RunningPod, Scheduler),
    pub release: Release,
}

impl Install {
    /// The chart's own pods stay Pending, because their containers are run as processes.
    pub fn start(is_dedicated: bool) -> Self {
        let release = Release::prepare(None);
        release.helm_install(&[PENDING, &format!("dedicatedPool={is_dedicated}")]);
        let cluster = &release.cluster;
        let others = (release.run_webhook(), Scheduler::start_default(cluster));
        Self {
            replicas: vec![release.run_scheduler()],
            kubelets: Kubelets::start(&cluster.api),
            _others: others,
            release,
        }
    }

    pub fn cluster(&self) -> &Cluster {
        &self.release.cluster
    }

    /// Those of the replica that was started last.
    pub fn metrics(&self) -> Metrics {
        self.replicas.last().unwrap().metrics()
    }

    pub fn workload_pods(&self) -> Vec<Value> {
        self.cluster().api.list("/api/v1/namespaces/default/pods")
    }

    pub fn reserves(&self) -> Vec<Value> {
        self.cluster().api.list("/api/v1/pods?labelSelector=burstpack.io/reserve")
    }

    pub fn scale(&self, deployment: &str, replicas: usize) {
        self.cluster().api.patch(&deployment_path(deployment), &json!({"spec": {"replicas": replicas}}));
    }

    /// [`Self::judge`], once no reserve is shown to have failed or to have come late.
    pub fn finish(self) -> Vec<Value> {
        assert_eq!(self.metrics().sum("burstpack_reserve_errors_total"), 0.0);
        self.judge()
    }

    /// Has the oracle judge every bind, and returns the history.
    pub fn judge(self) -> Vec<Value> {
        self.replicas.iter().for_each(RunningPod::assert_nothing_was_forbidden);
        let history = self.kubelets.stop();
        assert_eq!((history::above_alpha(&history), history::out_of_cpu(&history)), (Vec::new(), Vec::new()));
        history
    }
}

fn is_daemon(pod: &Value) -> bool {
    pod["metadata"]["ownerReferences"][0]["kind"] == "DaemonSet"
}

pub fn daemon_set(name: &str, cpu: &str) -> Value {
    let container = json!({"name": "main", "image": "pause", "resources": {"requests": {"cpu": cpu}}});
    let spec = json!({"tolerations": [{"operator": "Exists"}], "containers": [container]});
    json!({
        "apiVersion": "apps/v1",
        "kind": "DaemonSet",
        "metadata": {"name": name, "namespace": "kube-system"},
        "spec": {"selector": {"matchLabels": {"app": name}}, "template": {"metadata": {"labels": {"app": name}}, "spec": spec}},
    })
}

/// What puts a node, or a NodePool's template, in the dedicated pool.
pub fn in_pool() -> Value {
    let taint = json!({"key": POOL, "value": "true", "effect": "NoSchedule"});
    json!({"metadata": {"labels": {POOL: "true"}}, "spec": {"taints": [taint]}})
}
