//! The chart with no values and no Prometheus, and the README's annotations.

use std::sync::atomic::Ordering;

use serde_json::{Value, json};

use super::hpas::{HURRIED, settled_replicas};
use super::metrics_api::MetricsApi;
use crate::checks::{ALPHA, numbered};
use crate::harness::{Cluster, Kubelets, Options, Scheduler, With, deployment, is_ready, node, wait_until};
use crate::install::kubelet::RunningPod;
use crate::install::release::{PENDING, Release, annotated, routing};
use crate::replicas::wait_until_rolled_out;

pub(super) const README: [(&str, &str); 3] = [("p", "0.1"), ("s", "1"), ("lower-requests", "true")];

pub(super) struct Plain {
    /// The webhook, the scheduler and the controller.
    pub parts: [RunningPod; 3],
    pub kubelets: Kubelets,
    _default_scheduler: Scheduler,
    pub release: Release,
}

impl Plain {
    pub fn start(nodes: usize, values: &str) -> Self {
        let release = Release::prepare_with(Options { controller_flags: &HURRIED, ..Options::default() });
        release.helm_install(&[PENDING, values]);
        let cluster = &release.cluster;
        cluster.api.create_all(&numbered("node", nodes, |name| node(name, "8")));
        let (kubelets, _default_scheduler) = (Kubelets::start(&cluster.api), Scheduler::start_default(cluster));
        let [webhook, scheduler] = release.run_webhook_and_scheduler();
        Self { parts: [webhook, scheduler, release.run_controller()], kubelets, _default_scheduler, release }
    }

    pub fn cluster(&self) -> &Cluster {
        &self.release.cluster
    }

    pub fn pods_of(&self, app: &str) -> Vec<Value> {
        self.cluster().api.list(&format!("/api/v1/namespaces/default/pods?labelSelector=app%3D{app}"))
    }

    /// Waits until so many of its pods run, and so many others have been turned away.
    #[track_caller]
    pub fn wait_for(&self, app: &str, expected: [usize; 2]) {
        let is_refused = |pod: &Value| pod["status"]["conditions"][0]["reason"] == "Unschedulable";
        wait_until(&format!("{expected:?} pods of {app} run and wait"), || {
            let pods = self.pods_of(app);
            [is_ready, is_refused].map(|is_so| pods.iter().filter(|pod| is_so(pod)).count()) == expected
        });
        self.cluster().assert_safe(ALPHA);
    }
}

#[test]
fn ordinary_pods_cannot_take_the_room_of_lowered_ones() {
    let plain = Plain::start(1, "");
    let api = &plain.cluster().api;
    api.create_all(&numbered("bursty", 7, |name| {
        annotated(name, "1", &README).with(json!({"metadata": {"labels": {"app": "bursty"}}}))
    }));
    plain.wait_for("bursty", [7, 0]);
    assert!(plain.pods_of("bursty").iter().all(|pod| routing(pod) == ("burstpack", "100m")));
    api.create(&deployment(&annotated("ordinary", "1", &[]), 7));
    // More than three of the seven are busy 0.3% of the time, and more than two 2.6%.
    plain.wait_for("ordinary", [5, 2]);
    for part in ["burstpack", "burstpack-webhook", "burstpack-controller"] {
        assert_eq!(plain.release.newest_pod(part)["spec"]["priority"], 1_000_000_000);
    }
}

#[test]
fn replicas_burst_together_unless_they_say_that_they_do_not() {
    let plain = Plain::start(3, "");
    plain.cluster().api.create(&deployment(&annotated("together", "1", &README), 40));
    plain.wait_for("together", [24, 16]);
    plain.cluster().kubectl(&["delete", "deployment", "together", "--cascade=foreground"]);
    let independent = [&README[..], &[("burst-group", "none")]].concat();
    plain.cluster().api.create(&deployment(&annotated("apart", "1", &independent), 40));
    plain.wait_for("apart", [40, 0]);
}

#[test]
fn pods_under_an_hpa_have_their_written_request_whichever_was_made_first() {
    assert_hpas_scale_as_written("", "1", json!({"type": "Utilization", "averageUtilization": 70}));
}

#[test]
fn pods_under_an_hpa_are_lowered_if_hpas_may_be_converted() {
    assert_hpas_scale_as_written(
        "controller.convertHpas=true",
        "100m",
        json!({"type": "AverageValue", "averageValue": "700m"}),
    );
}

/// The pods use 30% of their written request, which is 300% of the lowered one.
fn assert_hpas_scale_as_written(values: &str, request: &str, target: Value) {
    let plain = Plain::start(3, values);
    let (cluster, api) = (plain.cluster(), &plain.cluster().api);
    let metrics = MetricsApi::start(api);
    metrics.millicores.store(900, Ordering::Relaxed);
    let path = |app| format!("/apis/autoscaling/v2/namespaces/default/horizontalpodautoscalers/{app}");
    let autoscale = |app| {
        let metric = json!({"type": "Resource", "resource": {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": 70}}});
        let target = json!({"apiVersion": "apps/v1", "kind": "Deployment", "name": app});
        api.create(&json!({
            "apiVersion": "autoscaling/v2",
            "kind": "HorizontalPodAutoscaler",
            "metadata": {"namespace": "default", "name": app},
            "spec": {"scaleTargetRef": target, "minReplicas": 3, "maxReplicas": 20, "metrics": [metric]},
        }))
    };

    autoscale("before");
    api.create_all(&["before", "after"].map(|app| deployment(&annotated(app, "1", &README), 3)));
    wait_until_rolled_out(cluster, "after");
    assert!(plain.pods_of("after").iter().all(|pod| routing(pod).1 == "100m"));
    // A pod has no metrics in its first seconds, which the controller needs to see it. These pods have them at once.
    wait_until("the controller has seen them", || api.has(&format!("{}/deployment-after", super::PROFILES)));
    autoscale("after");

    for app in ["before", "after"] {
        wait_until(&format!("{app} has settled"), || {
            let hpa = api.get(&path(app));
            hpa["spec"]["metrics"][0]["resource"]["target"] == target
                && plain.pods_of(app).iter().all(|pod| routing(pod) == ("burstpack", request))
                && settled_replicas(&hpa, 900).is_some()
        });
        assert_eq!(plain.pods_of(app).len(), 3);
    }
    assert_eq!(
        api.list("/api/v1/namespaces/default/events?fieldSelector=reason%3DSuccessfulRescale"),
        [] as [Value; 0]
    );
    plain.parts.iter().for_each(RunningPod::assert_nothing_was_forbidden);
}
