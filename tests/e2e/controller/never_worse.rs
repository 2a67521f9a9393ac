//! A pod that would be made and placed without burstpack is so with it.

use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use super::defaults::{Plain, README};
use super::{Install, PROFILES, state};
use crate::checks::{ALPHA, name_of, numbered};
use crate::harness::{Cluster, Delays, With, deployment, is_ready, node, pod_path, wait_for, wait_until};
use crate::install::kubelet::{RunningPod, text};
use crate::install::neighbours::register_later_webhook;
use crate::install::release::{annotated, routing};
use crate::{oracle, support::wait_up_to};

const HURRIED: &str = "controller.extraArgs={--interval=2s}";
const AS_WRITTEN: (&str, &str) = ("default-scheduler", "1");
const LOWERED: (&str, &str) = ("burstpack", "100m");
const POLICY_BINDING: &str = "/apis/admissionregistration.k8s.io/v1/validatingadmissionpolicybindings/ratio";

impl Plain {
    /// Waits until its pods are ready, and routed as these.
    #[track_caller]
    fn wait_for_pods(&self, app: &str, expected: &[(&str, &str)]) {
        wait_up_to(Duration::from_secs(240), &format!("the pods of {app} are {expected:?}"), || {
            let pods = self.pods_of(app);
            let mut routings = Vec::from_iter(pods.iter().map(routing));
            routings.sort_unstable();
            (pods.iter().all(is_ready) && routings == expected).then_some(())
        });
    }

    #[track_caller]
    fn wait_for_state(&self, name: &str, expected: &str) -> Value {
        wait_for(&format!("{name} is in the state {expected}"), || {
            self.cluster().api.list(PROFILES).into_iter().find(|profile| state(profile) == (name, expected))
        })
    }

    fn delete_a_pod_of(&self, app: &str) {
        self.cluster().api.delete(&pod_path(name_of(&self.pods_of(app)[0])));
    }
}

pub(super) fn with_limit(mut pod: Value, cpu: &str) -> Value {
    pod["spec"]["containers"][0]["resources"]["limits"] = json!({"cpu": cpu});
    pod
}

/// Has admission refuse any new pod whose CPU limit is more than four times its request.
pub(super) fn demand_a_ratio(cluster: &Cluster) {
    let cpu = |list| format!("quantity(it.resources.{list}.cpu).asApproximateFloat()");
    let expression = format!(
        "object.spec.containers.all(it, !has(it.resources.limits) || {} <= 4.0 * {})",
        cpu("limits"),
        cpu("requests")
    );
    let rule = json!({"operations": ["CREATE"], "apiGroups": [""], "apiVersions": ["v1"], "resources": ["pods"]});
    let validation = json!({"expression": expression, "message": "a limit may be at most four times the request"});
    for (kind, spec) in [
        (
            "ValidatingAdmissionPolicy",
            json!({"matchConstraints": {"resourceRules": [rule]}, "validations": [validation]}),
        ),
        ("ValidatingAdmissionPolicyBinding", json!({"policyName": "ratio", "validationActions": ["Deny"]})),
    ] {
        let object = json!({"apiVersion": "admissionregistration.k8s.io/v1", "kind": kind, "metadata": {"name": "ratio"}, "spec": spec});
        cluster.kubectl(&["apply", "-f", cluster.scratch.write_json("policy.json", &object).to_str().unwrap()]);
    }
    let probe = with_limit(annotated("probe", "1", &[]), "5");
    wait_until("the policy is in force", || {
        !cluster.api.send(Method::POST, "/api/v1/namespaces/default/pods?dryRun=All", Some(&probe)).0.is_success()
    });
}

pub(super) fn in_namespace(namespace: &str, object: Value) -> Value {
    object.with(json!({"metadata": {"namespace": namespace}}))
}

#[test]
fn pods_that_a_policy_would_refuse_are_made_as_written_whichever_came_first() {
    let plain = Plain::start(2, HURRIED);
    let (cluster, limited) =
        (plain.cluster(), |name| deployment(&with_limit(annotated(name, "1", &README), "1500m"), 1));
    cluster.api.create(&limited("before"));
    plain.wait_for_pods("before", &[LOWERED]);
    demand_a_ratio(cluster);
    plain.delete_a_pod_of("before");
    // A StatefulSet's pods have volumes that its template lacks.
    let claim = json!({"metadata": {"name": "data"}, "spec": {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}});
    let mut database = limited("db").with(json!({"kind": "StatefulSet", "spec": {"volumeClaimTemplates": [claim]}}));
    database["spec"]["template"]["spec"]["containers"][0]["volumeMounts"] =
        json!([{"name": "data", "mountPath": "/data"}]);
    cluster.api.create_all(&[limited("after"), database]);

    for app in ["before", "after"] {
        plain.wait_for_pods(app, &[AS_WRITTEN]);
        let profile = plain.wait_for_state(&format!("deployment-{app}"), "Refused");
        assert!(
            text(&profile["status"]["conditions"][2]["message"]).contains("at most four times the request"),
            "{profile}"
        );
    }
    wait_until("the database has a pod", || plain.pods_of("db").iter().any(|pod| routing(pod) == AS_WRITTEN));

    cluster.api.delete(POLICY_BINDING);
    plain.wait_for_state("deployment-after", "RequestLowered");
    plain.delete_a_pod_of("after");
    plain.wait_for_pods("after", &[LOWERED]);
    plain.parts.iter().for_each(RunningPod::assert_nothing_was_forbidden);
}

#[test]
fn a_later_webhook_that_triples_the_request_finds_the_written_one() {
    let plain = Plain::start(2, HURRIED);
    plain.cluster().api.create(&deployment(&annotated("web", "1", &README), 1));
    plain.wait_for_pods("web", &[LOWERED]);
    register_later_webhook(&plain.release, |pod| {
        let tripled = format!("{}m", 3 * oracle::cpu_request(pod));
        json!([{"op": "add", "path": "/spec/containers/0/resources/requests/cpu", "value": tripled}])
    });
    plain.wait_for_state("deployment-web", "SetByAnother");
    plain.delete_a_pod_of("web");
    plain.wait_for_pods("web", &[("burstpack", "3")]);
}

#[test]
fn a_resize_does_not_give_a_pod_the_limits_of_a_limit_range_that_is_newer() {
    let plain = Plain::start(1, HURRIED);
    let cluster = plain.cluster();
    cluster.api.create(&deployment(&annotated("web", "1", &README), 1));
    plain.wait_for_pods("web", &[LOWERED]);
    let spec = json!({"limits": [{"type": "Container", "default": {"cpu": "2"}}]});
    cluster.api.create(&json!({"apiVersion": "v1", "kind": "LimitRange", "metadata": {"namespace": "default", "name": "new"}, "spec": spec}));
    wait_until("the LimitRange is in force", || {
        let probe = cluster.api.send(
            Method::POST,
            "/api/v1/namespaces/default/pods?dryRun=All",
            Some(&annotated("probe", "1", &[])),
        );
        probe.1["spec"]["containers"][0]["resources"]["limits"].is_object()
    });
    cluster.kubectl(&["annotate", "deployment", "web", "burstpack.io/min-request=500m"]);
    wait_until("an event says why the pod is not resized", || {
        cluster.api.list("/api/v1/namespaces/default/events?fieldSelector=reason%3DNotResized").len() == 1
    });
    assert_eq!(plain.pods_of("web")[0]["spec"]["containers"][0]["resources"], json!({"requests": {"cpu": "100m"}}));
}

#[test]
fn a_pod_of_high_priority_takes_one_victim_of_another_scheduler() {
    let plain = Plain::start(1, "");
    let cluster = plain.cluster();
    cluster.kubectl(&["create", "namespace", "other"]);
    cluster.api.create(&in_namespace("other", deployment(&annotated("filler", "1", &[]), 8)));
    wait_until("the node is full", || {
        cluster.api.list("/api/v1/namespaces/other/pods").iter().filter(|it| is_ready(it)).count() == 8
    });
    plain.kubelets.delay(Delays { to_terminate: Duration::from_secs(2), ..Delays::default() });

    cluster.api.create(&deployment(&annotated("urgent", "1", &README).with(cluster.priority("urgent", 1000)), 1));
    plain.wait_for_pods("urgent", &[LOWERED]);
    let is_victim = |event: &&Value| event["type"] == "DELETED" && name_of(&event["object"]).starts_with("filler");
    assert_eq!(plain.kubelets.history().iter().filter(is_victim).count(), 1);
    wait_until("its room is no longer claimed", || {
        !cluster.kubectl(&["get", "pods", "-n=burstpack"]).contains("claiming")
    });
    cluster.assert_safe(ALPHA);
}

#[test]
fn a_pod_that_missed_the_webhook_or_was_exempt_starts_on_a_packed_node() {
    let mut plain = Plain::start(1, HURRIED);
    let independent = [&README[..], &[("burst-group", "none")]].concat();
    plain.cluster().api.create(&deployment(&annotated("web", "4", &independent), 20));
    plain.wait_for_pods("web", &[LOWERED; 20]);

    plain.parts[0].containers[0].kill();
    plain.delete_a_pod_of("web");
    plain.wait_for("web", [19, 1]);
    plain.parts[0].containers[0].restart();
    plain.wait_for_pods("web", &[LOWERED; 20]);

    plain.cluster().kubectl(&["annotate", "deployment", "web", "burstpack.io/managed=false"]);
    plain.wait_for_state("deployment-web", "Unmanaged");
    plain.cluster().kubectl(&["scale", "deployment", "web", "--replicas=21"]);
    plain.wait_for("web", [20, 1]);
    plain.cluster().kubectl(&["annotate", "deployment", "web", "burstpack.io/managed-"]);
    plain.wait_for_pods("web", &[LOWERED; 21]);
    assert_eq!(plain.parts[2].metrics().sum("burstpack_controller_replaced_pods_total"), 2.0);
}

#[test]
fn pods_are_made_as_written_while_no_scheduler_of_burstpacks_runs() {
    let mut plain = Plain::start(2, HURRIED);
    plain.cluster().api.create(&deployment(&annotated("web", "1", &README), 1));
    plain.wait_for_pods("web", &[LOWERED]);

    // The webhook has yet to notice when these pods are made.
    plain.parts[1].containers[1].kill();
    plain.cluster().kubectl(&["scale", "deployment", "web", "--replicas=2"]);
    let mut job =
        deployment(&annotated("report", "1", &README), 1).with(json!({"apiVersion": "batch/v1", "kind": "Job"}));
    job["spec"] = json!({"backoffLimit": 0, "template": job["spec"]["template"].take()});
    job["spec"]["template"]["spec"]["restartPolicy"] = json!("Never");
    plain.cluster().api.create(&job);
    plain.wait_for_pods("web", &[LOWERED, AS_WRITTEN]);
    plain.wait_for_pods("report", &[AS_WRITTEN]);
    assert_eq!(plain.parts[2].metrics().sum("burstpack_controller_replaced_pods_total"), 2.0);
    assert_eq!(plain.cluster().api.list("/apis/batch/v1/namespaces/default/jobs")[0]["status"]["failed"], Value::Null);
    assert_eq!(routing(&plain.cluster().api.create(&annotated("bare", "1", &README))), AS_WRITTEN);

    plain.parts[1].containers[1].restart();
    plain.release.wait_until_webhook_is_called();
    plain.parts.iter().for_each(RunningPod::assert_nothing_was_forbidden);
}

#[test]
fn alpha_yields_after_a_minute_where_learnt_profiles_have_closed_every_node() {
    let install = Install::start(&["web"], "controller.resize.enabled=true");
    let cluster = install.cluster();
    install.shrink_to(0);
    cluster.api.create_all(&numbered("small", 2, |name| node(name, "2")));
    install.run(&[deployment(&annotated("web", "250m", &[]), 8)]);
    install.label("=apply");
    install.wait_until_new_pods_are("web", ("burstpack", "250m"));
    wait_until("both nodes are above alpha", || cluster.audit().values().all(|node| !node.is_safe(ALPHA)));
    install.wait_until_at_rest();

    cluster.kubectl(&["create", "namespace", "other"]);
    cluster.api.delete(&pod_path(name_of(&install.pods_of("web")[0])));
    cluster.api.create(&in_namespace("other", deployment(&annotated("plain", "700m", &[]), 2)));
    wait_up_to(Duration::from_secs(240), "all the pods run", || {
        let ready = |namespace| {
            cluster.api.list(&format!("/api/v1/namespaces/{namespace}/pods")).into_iter().filter(is_ready).count()
        };
        (["default", "other"].map(ready) == [8, 2]).then_some(())
    });
    assert_eq!(install.events("AlphaYielded").len(), 1);
    assert!(install.others.0[1].metrics().sum("burstpack_alpha_yields_total") >= 3.0);
    install.assert_nothing_was_forbidden();
}
