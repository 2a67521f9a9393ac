//! Pods and nodes change after placement, and the books follow.

use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    checks::{ALPHA, bursty, numbered, wait_until_accounted, wait_until_full},
    harness::{
        Cluster, Metrics, Replica, With, node, node_path, pod, pod_path,
        workload::{daemon, mixed_pods},
    },
};

/// One 8-core node that carries `tenant`, and a pod that is refused because of it.
/// The newcomer's request is tiny, so only burstpack stands in its way.
struct Crowded {
    replica: Replica,
    cluster: Cluster,
}

impl Crowded {
    fn start() -> Self {
        let cluster = Cluster::start();
        cluster.api.create(&node("only", "8"));
        Self { replica: Replica::start(&cluster, &[]), cluster }
    }

    /// Creates a pod that needs 4 cores half of the time.
    fn refuses(&self, name: &str) {
        wait_until_accounted(&self.cluster, &self.replica.extender);
        self.cluster.api.create(&pod(name, "10m", &[("p", "0.5"), ("s", "4")]));
        assert!(self.cluster.wait_until_unschedulable(name).contains("burstpack: "));
    }

    /// Sees the refused pod bound, then takes it away again.
    fn admits(&self, name: &str) {
        self.cluster.wait_until_bound(name);
        self.cluster.assert_safe(ALPHA);
        wait_until_accounted(&self.cluster, &self.replica.extender);
        self.cluster.api.delete(&pod_path(name));
    }

    fn patch_tenant(&self, subresource: &str, patch: Value) {
        self.cluster.api.patch(&pod_path(&format!("tenant{subresource}")), &patch);
    }
}

fn container(name: &str, cpu: &str) -> Value {
    json!({"name": name, "image": "pause", "resources": {"requests": {"cpu": cpu}}})
}

fn size(cpu: &str) -> Value {
    json!({"status": {"capacity": {"cpu": cpu}, "allocatable": {"cpu": cpu}}})
}

#[test]
fn a_pod_counts_while_it_terminates_but_not_once_it_has_finished() {
    let crowded = Crowded::start();
    let api = &crowded.cluster.api;
    for phase in ["Succeeded", "Failed"] {
        api.create(&pod("tenant", "5", &[]).on("only"));
        crowded.refuses("newcomer");
        crowded.patch_tenant("/status", json!({"status": {"phase": phase}}));
        crowded.admits("newcomer");
        api.delete(&pod_path("tenant"));
    }

    api.create(&pod("tenant", "5", &[]).on("only"));
    let (_, terminating) = api.send(Method::DELETE, &pod_path("tenant"), None);
    assert!(terminating["metadata"]["deletionTimestamp"].is_string(), "{terminating}");
    crowded.refuses("newcomer");
    api.delete(&pod_path("tenant"));
    crowded.admits("newcomer");
}

#[test]
fn a_resized_pod_counts_at_the_larger_size_until_the_kubelet_has_shrunk_it() {
    let crowded = Crowded::start();
    let resize = |cpu| crowded.patch_tenant("/resize", json!({"spec": {"containers": [container("main", cpu)]}}));
    let actuate = |cpu| {
        let status = container("main", cpu).with(json!({"allocatedResources": {"cpu": cpu}, "state": {"running": {}}}));
        crowded.patch_tenant("/status", json!({"status": {"phase": "Running", "containerStatuses": [status]}}));
    };
    crowded.cluster.api.create(&pod("tenant", "1", &[]).on("only"));
    actuate("1");

    resize("5");
    crowded.refuses("while-growing");
    crowded.cluster.api.delete(&pod_path("while-growing"));
    actuate("5");

    resize("2");
    crowded.refuses("while-shrinking");
    actuate("2");
    crowded.admits("while-shrinking");
}

#[test]
fn edited_annotations_take_effect_at_once() {
    let crowded = Crowded::start();
    let annotate = |key: &str, value| {
        crowded.patch_tenant("", json!({"metadata": {"annotations": {format!("burstpack.io/{key}"): value}}}));
    };
    crowded.cluster.api.create(&pod("tenant", "100m", &[("p", "0.5"), ("s", "1")]).on("only"));
    annotate("s", json!("5"));
    crowded.refuses("newcomer");
    annotate("p", json!("0.01"));
    crowded.admits("newcomer");

    annotate("alpha", json!("0.001"));
    crowded.refuses("newcomer");
    annotate("alpha", Value::Null);
    crowded.admits("newcomer");

    annotate("p", json!("0.5"));
    crowded.refuses("newcomer");
    crowded.cluster.api.patch(&pod_path("newcomer"), &json!({"metadata": {"annotations": {"burstpack.io/s": "3"}}}));
    crowded.admits("newcomer");
}

#[test]
fn nodes_may_come_go_and_change_size() {
    let crowded = Crowded::start();
    let api = &crowded.cluster.api;
    let status = format!("{}/status", node_path("only"));
    api.create(&pod("tenant", "5", &[]).on("only"));

    crowded.refuses("newcomer");
    api.patch(&status, &size("9"));
    crowded.admits("newcomer");
    api.patch(&status, &size("8999m"));
    crowded.refuses("newcomer");
    api.create(&node("second", "4"));
    crowded.admits("newcomer");

    // A node that registers again finds its pods still there.
    api.delete(&node_path("second"));
    api.delete(&node_path("only"));
    wait_until_accounted(&crowded.cluster, &crowded.replica.extender);
    api.create(&node("only", "8"));
    crowded.refuses("newcomer");
}

#[test]
fn requests_are_added_up_as_kubernetes_adds_them() {
    let crowded = Crowded::start();
    let sidecar = |name, cpu| container(name, cpu).with(json!({"restartPolicy": "Always"}));
    let class = json!({"apiVersion": "node.k8s.io/v1", "kind": "RuntimeClass", "metadata": {"name": "vm"}});
    crowded.cluster.api.create(&class.with(json!({"handler": "vm", "overhead": {"podFixed": {"cpu": "250m"}}})));
    let cases = [
        (json!({"containers": [container("a", "1"), container("b", "0.5")]}), 1.5),
        (json!({"initContainers": [container("setup", "3")]}), 3.0),
        (json!({"initContainers": [sidecar("mesh", "2")]}), 3.0),
        (json!({"initContainers": [sidecar("mesh", "1"), container("setup", "3"), sidecar("late", "1")]}), 4.0),
        (json!({"resources": {"requests": {"cpu": "2500m"}}}), 2.5),
        (json!({"runtimeClassName": "vm"}), 1.25),
    ];
    for (spec, cores) in cases {
        crowded.cluster.api.create(&pod("tenant", "1", &[]).with(json!({"spec": spec})));
        crowded.cluster.wait_until_bound("tenant");
        wait_until_accounted(&crowded.cluster, &crowded.replica.extender);
        assert_eq!(crowded.replica.extender.metrics().of_node("expected_cpu_cores", "only"), Some(cores), "{spec}");
        crowded.cluster.api.delete(&pod_path("tenant"));
    }
}

#[test]
fn after_a_restart_the_metrics_are_the_same() {
    let cluster = Cluster::start();
    cluster.api.create_all(&numbered("node", 12, |name| node(name, "16")));
    cluster.api.create_all(&[daemon("logs", "node-0", "200m", &[]), daemon("logs", "node-11", "200m", &[])]);
    let Replica { mut extender, scheduler: _scheduler } = Replica::start(&cluster, &[]);
    // A history of arrivals, departures and edits, none of which the next process will see.
    cluster.api.create_all(&mixed_pods(150, 50, 60));
    assert_eq!(wait_until_full(&cluster).len(), 0);
    for index in (0..150).step_by(3) {
        cluster.api.delete(&pod_path(&format!("mixed-{index}")));
    }
    cluster.api.create_all(&numbered("late", 30, bursty));
    assert_eq!(wait_until_full(&cluster).len(), 0);
    cluster.api.patch(&pod_path("late-0"), &json!({"metadata": {"annotations": {"burstpack.io/p": "0.9"}}}));

    let state = |extender: &_| {
        wait_until_accounted(&cluster, extender);
        let mut series = extender.metrics().0;
        series.extend(Metrics::scrape(&format!("{}/metrics/pods", extender.admin_url())).0);
        series.retain(|series, _| series.contains("node=\""));
        series
    };
    let before = state(&extender);
    assert!(extender.process.terminate().success(), "SIGTERM is a clean shutdown");
    extender.process.restart();
    extender.wait_until_ready();
    let after = state(&extender);

    assert_eq!(Vec::from_iter(before.keys()), Vec::from_iter(after.keys()));
    // Sums taken in another order differ in their last digits.
    for (series, value) in &before {
        assert!((value - after[series]).abs() <= value * 1e-9, "{series} was {value}, and is {}", after[series]);
    }
    println!("{} series are the same after a restart", before.len());
}
