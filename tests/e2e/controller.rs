//! The chart with its controller, over a real Prometheus that has a history and goes on scraping.

mod bad_objects;
mod cadvisor;
mod defaults;
mod gate;
mod harmless;
mod hpas;
mod leaving;
mod measuring;
mod memory;
mod metrics_api;
mod moving;
mod never_worse;
mod outages;
mod profiles;
mod readme;
mod recovery;
mod resizing;
pub mod rounds;
mod sharing;
mod starting;
mod twins;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet};

use cadvisor::Cadvisor;
use gate::Gate;
use serde_json::Value;

use crate::{
    checks::name_of,
    harness::{
        Cluster, Kubelets, Metrics, Prometheus, Scheduler, deployment, free_address, node, node_path, wait_for,
        wait_until,
    },
    install::{
        kubelet::{RunningPod, list, text},
        release::{CHART, PENDING, Release, annotated},
    },
    replicas::wait_until_rolled_out,
};

pub const PROFILES: &str = "/apis/burstpack.io/v1alpha1/namespaces/default/usageprofiles";
const NODES: usize = 6;

/// Short windows, so that an overload shows within a test's time.
const WINDOW_SECONDS: i64 = 10;

const SIZE_MEMORY: &str = "controller.sizeMemory=true";

struct Install {
    controller: RunningPod,
    gate: Gate,
    prometheus: Prometheus,
    cadvisor: Cadvisor,
    kubelets: Kubelets,
    others: ([RunningPod; 2], Scheduler),
    release: Release,
}

impl Install {
    /// The workloads with these names have a history. The chart's own pods stay Pending, since they run as processes.
    fn start(with_history: &[&str], values: &str) -> Self {
        Self::start_on(Release::prepare(None), CHART, with_history, &[values])
    }

    /// The history has seven hours, or the week that it takes to size memory.
    fn start_on(release: Release, chart: &str, with_history: &[&str], values: &[&str]) -> Self {
        let hours = if values.contains(&SIZE_MEMORY) { 7 * 24 + 1 } else { 7 };
        let cluster = &release.cluster;
        let cadvisor = Cadvisor::start(&cluster.api);
        let prometheus = cadvisor.scraped_with_history(&cluster.scratch, free_address(), with_history, hours);
        let gate = Gate::before(prometheus.url());
        // By number, loopback would be taken for the pod's own.
        let url = format!(
            "dashboard.enabled=true,controller.prometheus.url={}",
            gate.url().replace("127.0.0.1", "localhost")
        );
        let hurried = format!(
            "controller.extraArgs={{--window={WINDOW_SECONDS}s,--history={}h,--interval=1s,--move-timeout=40s}}",
            hours + 1
        );
        release.helm_install_from(chart, &[&[PENDING, &hurried, &url], values].concat());
        cluster.api.create_all(&Vec::from_iter((0..NODES).map(|index| node(&format!("n{index}"), "8"))));
        let others = (release.run_webhook_and_scheduler(), Scheduler::start_default(cluster));
        let controller = release.run_controller();
        Self { controller, gate, prometheus, cadvisor, kubelets: Kubelets::start(&cluster.api), others, release }
    }

    fn cluster(&self) -> &Cluster {
        &self.release.cluster
    }

    fn run(&self, deployments: &[Value]) {
        self.cluster().api.create_all(deployments);
        deployments.iter().for_each(|deployment| wait_until_rolled_out(self.cluster(), name_of(deployment)));
    }

    /// Takes kubectl's form, such as `=apply` or `-`.
    fn label(&self, change: &str) {
        self.cluster().kubectl(&[
            "label",
            "namespace",
            "default",
            "--overwrite",
            &format!("burstpack.io/profiles{change}"),
        ]);
    }

    fn pods(&self) -> Vec<Value> {
        self.cluster().api.list("/api/v1/namespaces/default/pods")
    }

    fn pods_of(&self, app: &str) -> Vec<Value> {
        self.cluster().api.list(&format!("/api/v1/namespaces/default/pods?labelSelector=app%3D{app}"))
    }

    /// Deletes all but the first `count` nodes.
    fn shrink_to(&self, count: usize) {
        (count..NODES).for_each(|index| self.cluster().api.delete(&node_path(&format!("n{index}"))));
    }

    fn nodes_in_use(&self) -> usize {
        self.pods().iter().map(|pod| pod["spec"]["nodeName"].to_string()).collect::<BTreeSet<_>>().len()
    }

    fn metrics(&self) -> Metrics {
        self.controller.metrics()
    }

    #[track_caller]
    fn wait_until_at_rest(&self) {
        rounds::wait_until_at_rest(&self.controller, &self.kubelets);
    }

    /// Waits until the controller has read the two windows from now on that an overload takes to show, and is at rest.
    #[track_caller]
    fn wait_for_fresh_usage(&self) {
        let end = jiff::Timestamp::now().as_second() + 2 * WINDOW_SECONDS;
        wait_until("the controller has read two more windows", || self.gate.asked_until() >= end);
        self.wait_until_at_rest();
    }

    /// Waits until the profiles are these, each with the reason of its condition `RequestLowered`.
    #[track_caller]
    fn wait_for_states(&self, expected: &[(&str, &str)]) {
        wait_for(&format!("the profiles are {expected:?}"), || {
            let profiles = self.cluster().api.list(PROFILES);
            (profiles.iter().map(state).collect::<BTreeMap<_, _>>() == expected.iter().copied().collect()).then_some(())
        });
    }

    fn events(&self, reason: &str) -> Vec<Value> {
        self.cluster().api.list(&format!("/api/v1/namespaces/default/events?fieldSelector=reason%3D{reason}"))
    }

    fn assert_nothing_was_forbidden(&self) {
        self.others.0.iter().chain([&self.controller]).for_each(RunningPod::assert_nothing_was_forbidden);
    }
}

fn state(profile: &Value) -> (&str, &str) {
    let condition = list(&profile["status"]["conditions"]).find(|condition| condition["type"] == "RequestLowered");
    (name_of(profile), text(&condition.unwrap()["reason"]))
}

/// Two replicas that request 2 cores each, and know nothing of burstpack.
fn unannotated(name: &str) -> Value {
    deployment(&annotated(name, "2", &[]), 2)
}
