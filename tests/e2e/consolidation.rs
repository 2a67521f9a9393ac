//! A cluster as people run it, with HPAs, sidecars, spreads and deploys, gets the recommended values and the label.
//!
//! That is the one in `samples/`, unless `BURSTPACK_E2E_CLUSTER` names a directory of the same form.

mod karpenter;
mod load;
mod moves;
mod sample;
mod surge;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use itertools::Itertools;
use sample::Sample;
use serde_json::Value;

use crate::checks::{ALPHA, name_of};
use crate::controller::rounds;
use crate::harness::{Cluster, Kubelets, Metrics, Options, Prometheus, Scheduler, Server, is_ready};
use crate::install::kubelet::{RunningPod, text};
use crate::install::release::{PENDING, RECOMMENDED, Release, selects};
use crate::reserves::history::above_alpha;
use crate::{oracle, support::wait_up_to};

const PATIENCE: Duration = Duration::from_secs(900);

struct Running {
    sample: Sample,
    controller: RunningPod,
    kubelets: Kubelets,
    others: ([RunningPod; 2], Scheduler, Prometheus, Server),
    release: Release,
}

impl Running {
    /// There is no node and no workload yet.
    fn install(values: &str) -> Self {
        let controller_flags = &["--controllers=statefulset,job,persistentvolume-binder"];
        let (release, sample) =
            (Release::prepare_with(Options { controller_flags, ..Options::default() }), Sample::read());
        let cluster = &release.cluster;
        let (prometheus, cadvisor) = sample.prometheus(cluster);
        let url = format!("controller.prometheus.url={}", prometheus.url().replace("127.0.0.1", "localhost"));
        release.helm_install(&[RECOMMENDED, PENDING, "controller.extraArgs={--interval=2s}", &url, values]);
        let others = (release.run_webhook_and_scheduler(), Scheduler::start_default(cluster), prometheus, cadvisor);
        let controller = release.run_controller();
        Self { sample, controller, kubelets: Kubelets::start(&cluster.api), others, release }
    }

    fn cluster(&self) -> &Cluster {
        &self.release.cluster
    }

    /// Those that have the least choice of nodes come first, and each CronJob has a run under way.
    fn create_workloads(&self, after_each: impl Fn(&Value)) {
        let turn = |object: &&Value| {
            let kind = ["DaemonSet", "StatefulSet", "Deployment"].iter().position(|kind| object["kind"] == *kind);
            (kind, Reverse(kind.map(|_| oracle::cpu_request(&object["spec"]["template"]))))
        };
        for object in self.sample.manifests.iter().sorted_by_key(turn) {
            self.cluster().api.create(object);
            after_each(object);
        }
        for job in self.sample.of_kind("CronJob") {
            let (name, namespace) = (name_of(job), text(&job["metadata"]["namespace"]));
            self.cluster().kubectl(&[
                "create",
                "job",
                &format!("{name}-29000000"),
                &format!("--from=cronjob/{name}"),
                "-n",
                namespace,
            ]);
        }
    }

    fn label(&self) {
        for namespace in self.sample.of_kind("Namespace") {
            self.cluster().kubectl(&["label", "namespace", name_of(namespace), "burstpack.io/profiles=apply"]);
        }
        wait_up_to(PATIENCE, "pods are being resized", || {
            (self.metrics().sum("burstpack_controller_resizes_total") > 0.0).then_some(())
        });
    }

    fn metrics(&self) -> Metrics {
        self.controller.metrics()
    }

    fn wait_until_rolled_out(&self, workload: &Value) {
        wait_up_to(PATIENCE, &format!("{} is rolled out", name_of(workload)), || {
            let now = self.cluster().api.get(&path_of(workload));
            let is_whole = |count: &&str| now["status"][count] == now["spec"]["replicas"];
            (now["status"]["observedGeneration"] == now["metadata"]["generation"]
                && ["replicas", "updatedReplicas", "availableReplicas"].iter().all(is_whole))
            .then_some(())
        });
    }

    fn wait_until_whole(&self) {
        self.sample.replicated().for_each(|workload| self.wait_until_rolled_out(workload));
    }

    fn wait_until_controller_rests(&self) {
        rounds::wait_until_at_rest(&self.controller, &self.kubelets);
    }

    /// Has the oracle judge every node, once each workload has its pods.
    fn assert_safe(&self) {
        self.wait_until_whole();
        // Kept with the logs if the oracle objects.
        self.cluster().scratch.write_json("pods.json", &self.cluster().pods().into());
        self.cluster().assert_safe(ALPHA);
    }

    fn nodes_in_use(&self) -> usize {
        let pods = self.cluster().pods();
        let pods = pods
            .iter()
            .filter(|pod| !oracle::is_reserve(pod) && pod["metadata"]["ownerReferences"][0]["kind"] != "DaemonSet");
        BTreeSet::from_iter(pods.filter_map(|pod| pod["spec"]["nodeName"].as_str())).len()
    }

    /// Asserts that from the event `start` on, no workload with a disruption budget was more than one pod short.
    fn assert_budgets_held(&self, start: usize) {
        let history = self.kubelets.history();
        for budget in self.sample.of_kind("PodDisruptionBudget") {
            let is_covered = |pod: &Value| {
                pod["metadata"]["namespace"] == budget["metadata"]["namespace"]
                    && selects(&budget["spec"]["selector"]["matchLabels"], pod)
            };
            let (mut ready, mut whole) = (BTreeMap::new(), 0);
            for (index, event) in history.iter().enumerate().filter(|(_, event)| is_covered(&event["object"])) {
                let pod = &event["object"];
                ready.insert(
                    name_of(pod),
                    is_ready(pod) && event["type"] != "DELETED" && pod["metadata"]["deletionTimestamp"].is_null(),
                );
                let count = ready.values().filter(|is_ready| **is_ready).count();
                whole = if index < start { count } else { whole };
                assert!(whole > 0 || index < start);
                assert!(count + 1 >= whole, "{} had {count} of {whole} pods", name_of(budget));
            }
        }
    }

    fn finish(self) {
        self.others.0.iter().chain([&self.controller]).for_each(RunningPod::assert_nothing_was_forbidden);
        let history = self.kubelets.stop();
        assert_eq!(above_alpha(&history), [""; 0]);
        let failed = history.iter().map(|event| &event["object"]).filter(|pod| pod["status"]["phase"] == "Failed");
        assert_eq!(Vec::from_iter(failed.filter(|pod| !oracle::is_reserve(pod)).map(name_of)), [""; 0]);
    }
}

fn path_of(workload: &Value) -> String {
    let (namespace, kind) = (text(&workload["metadata"]["namespace"]), text(&workload["kind"]).to_lowercase());
    format!("/apis/apps/v1/namespaces/{namespace}/{kind}s/{}", name_of(workload))
}

/// How many of the workloads' pods were evicted in `history`.
fn evictions(history: &[Value]) -> usize {
    let pods = history.iter().map(|event| &event["object"]).filter(|pod| !oracle::is_reserve(pod));
    let evicted = pods.filter(|pod| pod["status"]["conditions"].to_string().contains("DisruptionTarget"));
    BTreeSet::from_iter(evicted.map(|pod| text(&pod["metadata"]["uid"]))).len()
}
