//! The controller's memory while it learns a cluster at Kubernetes' limits, and plans moves meanwhile.
//!
//! `cargo bench --bench learning [-- WORKLOADS REPLICAS]`. Stand-ins serve the cluster and 14 days of its history. Memory is
//! read from /proc, so this runs on Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "the harness fails by panicking")]

#[allow(dead_code, reason = "the benchmark uses a part")]
#[path = "../fit/history.rs"]
mod history;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::{collections::HashMap, env, thread, time::Duration};

use axum::extract::Query;
use axum::http::{Method, StatusCode, Uri};
use axum::{Json, Router};
use history::{History, NAMESPACE};
use serde_json::{Value, json};
use support::{Process, Scratch, Server, block_on, burstpack, free_address, http_get, peak_mib};

const PODS_A_NODE: usize = 30;
const PAGE: usize = 500;
/// A watch on which nothing happens ends before its client gives up on it.
const WATCH: Duration = Duration::from_secs(240);
const LONGEST_SECONDS: usize = 3600;

#[derive(Clone, Copy)]
struct Size {
    workloads: usize,
    replicas: usize,
}

impl Size {
    fn nodes(self) -> usize {
        (self.workloads * self.replicas).div_ceil(PODS_A_NODE)
    }

    /// One that the controller has given a profile of 16 levels before.
    fn pod(self, index: usize) -> Value {
        let (workload, replica) = (index / self.replicas, index % self.replicas);
        let name = format!("w{workload}");
        let levels = Vec::from_iter((1..=16).map(|level| format!("{}m:0.0625", 97 * level + workload % 50))).join(",");
        let metadata = json!({
            "namespace": format!("n{}", workload / NAMESPACE),
            "name": format!("{name}-{replica}"),
            "uid": format!("{index:036}"),
            "labels": {"app": name},
            "annotations": {"burstpack.io/levels": levels, "burstpack.io/burst-group": name, "burstpack.io/learnt": "levels,burst-group"},
            "ownerReferences": [{"apiVersion": "apps/v1", "kind": "StatefulSet", "name": name, "uid": name, "controller": true}],
        });
        let containers = json!([{"name": "main", "image": "main:1", "resources": {"requests": {"cpu": "800m"}}}]);
        let spec = json!({"nodeName": format!("node-{}", index % self.nodes()), "containers": containers});
        json!({"metadata": metadata, "spec": spec, "status": {"conditions": [{"type": "Ready", "status": "True"}]}})
    }

    fn page(self, kind: &str, start: usize) -> Value {
        let (count, item): (usize, &dyn Fn(usize) -> Value) = match kind {
            "pods" => (self.workloads * self.replicas, &|index| self.pod(index)),
            "nodes" => (
                self.nodes(),
                &|index| json!({"metadata": {"name": format!("node-{index}")}, "status": {"allocatable": {"cpu": "32"}}}),
            ),
            "namespaces" => (
                self.workloads.div_ceil(NAMESPACE),
                &|index| json!({"metadata": {"name": format!("n{index}"), "labels": {"burstpack.io/profiles": "apply"}}}),
            ),
            _ => (0, &|_| Value::Null),
        };
        let end = count.min(start + PAGE);
        let metadata = json!({"resourceVersion": "1", "continue": (end < count).then(|| end.to_string())});
        json!({"metadata": metadata, "items": Vec::from_iter((start..end).map(item))})
    }

    /// It lists, and takes every write without keeping it.
    fn api_server(self) -> Server {
        let answer = async move |method: Method, uri: Uri, Query(query): Query<HashMap<String, String>>| {
            if query.contains_key("watch") {
                tokio::time::sleep(WATCH).await;
                return Err(StatusCode::OK);
            }
            let start = query.get("continue").map_or(0, |start| start.parse().unwrap());
            Ok(Json(match uri.path().rsplit('/').next() {
                Some(kind) if method == Method::GET && query.contains_key("limit") => self.page(kind, start),
                _ => json!({"metadata": {}}),
            }))
        };
        Server::start(Router::new().fallback(answer))
    }
}

fn main() {
    support::exit_unless_benchmarking();
    let numbers: Vec<usize> = env::args().filter_map(|argument| argument.parse().ok()).collect();
    let [workloads, replicas] = numbers.try_into().unwrap_or([3000, 50]);
    let (scratch, api_server, mut history) =
        (Scratch::new(), Size { workloads, replicas }.api_server(), History::new(workloads));
    history.replicas = replicas;
    let kubeconfig = json!({
        "current-context": "it",
        "contexts": [{"name": "it", "context": {"cluster": "it"}}],
        "clusters": [{"name": "it", "cluster": {"server": api_server.url()}}],
    });

    let (mut command, address) = (burstpack(), free_address());
    command.args(["controller", "--dry-run", "--pause=0s", &format!("--admin-listen={address}")]);
    command.arg(format!("--prometheus={}", block_on(history.serve()).unwrap()));
    command.arg("--kubeconfig").arg(scratch.write_json("kubeconfig", &kubeconfig));
    let mut controller = Process::spawn(&scratch, "controller", command);
    let metric = |name: &str| {
        let (_, text) = http_get(&format!("http://{address}/metrics"))?;
        text.lines().find_map(|line| line.strip_prefix(&format!("burstpack_controller_{name} "))?.parse::<f64>().ok())
    };
    let has_learnt = (0..LONGEST_SECONDS).any(|_| {
        thread::sleep(Duration::from_secs(1));
        // Nothing is lowered while Prometheus is unusable, which a warning shows long before the time is up.
        assert!(controller.is_running() && !controller.log().contains("cannot be relied on"), "{}", controller.log());
        // The saving is measured, and the profiles are written, in the rounds that follow the learning.
        metric(r#"workloads{state="RequestLowered"}"#) == Some(workloads as f64)
    });
    assert!(has_learnt, "{}", controller.log());
    let [learning, planning] = ["learning", "planning_moves"]
        .map(|task| metric(&format!(r#"last_duration_seconds{{task="{task}"}}"#)).unwrap());
    println!(
        "{workloads} workloads of {replicas} pods: learning {learning:.0} s, planning moves {planning:.1} s, {:.0} MiB",
        peak_mib(controller.id()).unwrap(),
    );
}
