//! A round of learning and a round of moving under a real API server, and filter's latency meanwhile.
//!
//! `cargo bench --bench controller [-- WORKLOADS...]`. Each workload has one pod and 14 days of history, from a stand-in
//! for Prometheus. A third of the nodes are crowded. Memory is read from /proc, so this runs on Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "the harness fails by panicking")]

#[path = "../../tests/e2e"]
mod e2e {
    #[allow(dead_code, unused_imports, reason = "the benchmark uses a part")]
    pub mod harness;
}
#[allow(dead_code, reason = "the benchmark uses a part")]
#[path = "../fit/history.rs"]
mod history;
#[path = "../../tests/oracle/mod.rs"]
mod oracle;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::{
    env, thread,
    time::{Duration, Instant},
};

use e2e::harness::{
    Cluster, Extender, Metrics, Process, With, block_on, burstpack, free_address, http_get, http_post, node, pod,
    wait_until,
};
use history::{History, NAMESPACE};
use serde_json::{Value, json};
use support::peak_mib;

const DEFAULT_SIZES: [usize; 2] = [500, 5000];
const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/charts/burstpack");
const LONGEST: Duration = Duration::from_secs(600);
const BETWEEN_CALLS: Duration = Duration::from_millis(20);

/// Of every 50 pods, 26 share one node and 12 share each of two others.
fn node_of(index: usize) -> String {
    format!("node-{}-{}", index / 50, (index % 50).saturating_sub(14) / 12)
}

fn populate(cluster: &Cluster, workloads: usize) -> Vec<String> {
    let values = "--set=controller.prometheus.url=http://prometheus.invalid";
    let definition = cluster.helm(&["template", CHART, values, "--show-only=templates/controller/crd.yaml"]);
    cluster.kubectl(&["apply", "-f", cluster.scratch.write("crd.yaml", definition).to_str().unwrap()]);
    let namespace = |index| {
        let metadata = json!({"name": format!("n{index}"), "labels": {"burstpack.io/profiles": "apply"}});
        json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    };
    let mut nodes = Vec::from_iter((0..workloads).map(node_of));
    nodes.dedup();
    cluster.api.create_all(&Vec::from_iter(
        (0..workloads.div_ceil(NAMESPACE)).map(namespace).chain(nodes.iter().map(|name| node(name, "12"))),
    ));
    let member = |index: usize| {
        let name = format!("w{index}");
        let owner =
            json!({"apiVersion": "apps/v1", "kind": "StatefulSet", "name": name, "uid": name, "controller": true});
        let metadata = json!({"namespace": format!("n{}", index / NAMESPACE), "ownerReferences": [owner]});
        pod(&format!("{name}-0"), "400m", &[]).with(json!({"metadata": metadata})).on(&node_of(index))
    };
    let pods = Vec::from_iter((0..workloads).map(member));
    cluster.api.create_all(&pods);
    // A pod that is still starting is never moved.
    let ready = json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}});
    for index in 0..workloads {
        cluster.api.patch(&format!("/api/v1/namespaces/n{}/pods/w{index}-0/status", index / NAMESPACE), &ready);
    }
    nodes
}

/// The median and the 99th percentile of filter's time, in milliseconds, until `is_done`.
fn latency(extender: &Extender, request: &Value, mut is_done: impl FnMut(usize) -> bool) -> [f64; 2] {
    let (mut times, started) = (Vec::new(), Instant::now());
    while !is_done(times.len()) {
        assert!(started.elapsed() < LONGEST, "the controller did not finish");
        let (body, sent) = (request.to_string(), Instant::now());
        assert!(http_post(&format!("{}/filter", extender.url()), body).unwrap().0.is_success());
        times.push(1000.0 * sent.elapsed().as_secs_f64());
        thread::sleep(BETWEEN_CALLS);
    }
    times.sort_by(f64::total_cmp);
    [50, 99].map(|percent| times[times.len() * percent / 100])
}

fn measure(workloads: usize) {
    let cluster = Cluster::start();
    let nodes = populate(&cluster, workloads);
    let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig, &[]);
    let request = json!({"Pod": pod("probe", "100m", &[("p", "0.1"), ("s", "1")]), "NodeNames": nodes});
    let alone = latency(&extender, &request, |calls| calls >= 500);

    let (url, address) = (block_on(History::new(workloads).serve()).unwrap(), free_address());
    let mut command = burstpack();
    command.args([
        "controller",
        "--dry-run",
        "--autoscaler",
        "--single-replicas",
        "--resize",
        "--size-memory",
        "--convert-hpas",
        "--interval=3s",
        "--lease=default/controller",
        "--pause=0s",
    ]);
    command
        .arg(format!("--prometheus={url}"))
        .arg(format!("--admin-listen={address}"))
        .arg("--kubeconfig")
        .arg(&cluster.kubeconfig);
    let (started, controller) = (Instant::now(), Process::spawn(&cluster.scratch, "controller", command));
    let url = format!("http://{address}/metrics");
    wait_until("the controller answers", || http_get(&url).is_some());
    let has_planned = || {
        let metrics = Metrics::scrape(&url);
        metrics.get(r#"burstpack_controller_workloads{state="RequestLowered"}"#) == Some(workloads as f64)
            && metrics.sum("burstpack_controller_moves_total") > 0.0
    };
    let beside = latency(&extender, &request, |calls| calls > 0 && calls % 25 == 0 && has_planned());

    let metrics = Metrics::scrape(&url);
    let [learning, moving] = ["learning", "planning_moves"]
        .map(|task| metrics.get(&format!(r#"burstpack_controller_last_duration_seconds{{task="{task}"}}"#)).unwrap());
    println!(
        "{workloads} workloads on {} nodes: learning {learning:.1} s, planning {} moves {moving:.2} s, all pods annotated and \
         planned for after {:.0} s, {:.0} MiB; filter {beside:.2?} ms beside it and {alone:.2?} ms alone",
        nodes.len(),
        metrics.sum("burstpack_controller_moves_total"),
        started.elapsed().as_secs_f64(),
        peak_mib(controller.id()).unwrap(),
    );
}

fn main() {
    support::exit_unless_benchmarking();
    let sizes: Vec<usize> = env::args().filter_map(|argument| argument.parse().ok()).collect();
    if sizes.is_empty() { &DEFAULT_SIZES[..] } else { &sizes }.iter().copied().for_each(measure);
}
