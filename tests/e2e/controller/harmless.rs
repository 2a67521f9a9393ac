//! The label, on workloads whose requests are not burstpack's to change.

use reqwest::Method;
use serde_json::{Value, json};

use super::resizing::{is_lowered, with_memory};
use super::{Install, PROFILES, unannotated};
use crate::checks::name_of;
use crate::harness::{With, burstpack, deployment, deployment_path, is_ready, node, run, wait_until};
use crate::install::kubelet::text;
use crate::install::release::{RECOMMENDED, annotated, routing};
use crate::oracle;

fn with_spec(name: &str, spec: Value) -> Value {
    with_memory(name, json!({})).with(json!({"spec": {"template": {"spec": spec}}}))
}

/// Another's admission gives the pods of `advised` 3 cores.
fn advise(install: &Install) {
    let patch = r#"[JSONPatch{op: "replace", path: "/spec/containers/0/resources/requests/cpu", value: "3"}]"#;
    let rule = json!({"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"], "resources": ["pods"]});
    let policy = json!({
        "matchConstraints": {"resourceRules": [rule], "objectSelector": {"matchLabels": {"app": "advised"}}},
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
    });
    for (kind, spec) in [("Policy", policy), ("PolicyBinding", json!({"policyName": "adviser"}))] {
        install.cluster().api.create(&json!({
            "apiVersion": "admissionregistration.k8s.io/v1",
            "kind": format!("MutatingAdmission{kind}"),
            "metadata": {"name": "adviser"},
            "spec": spec,
        }));
    }
    let probe = annotated("probe", "1", &[]).with(json!({"metadata": {"labels": {"app": "advised"}}}));
    wait_until("the policy is in force", || {
        let path = "/api/v1/namespaces/default/pods?dryRun=All";
        routing(&install.cluster().api.send(Method::POST, path, Some(&probe)).1).1 == "3"
    });
}

impl Install {
    pub(super) fn resize(&self, pod: &Value, manager: &str, cpu: &str) {
        let container = json!({"name": "main", "resources": {"requests": {"cpu": cpu}}});
        let (patch, manager) = (json!({"spec": {"containers": [container]}}), format!("--field-manager={manager}"));
        self.cluster().kubectl(&[
            "patch",
            "pod",
            name_of(pod),
            "--subresource=resize",
            &manager,
            "-p",
            &patch.to_string(),
        ]);
    }
}

#[test]
fn requests_that_are_more_than_a_guess_and_pods_that_are_not_ours_stay_as_they_are() {
    let known = ["plain", "threads", "placeholder", "advised", "tuned", "headed", "volcano", "serverless", "spilling"];
    let install = Install::start(&known, RECOMMENDED);
    let (cluster, api) = (install.cluster(), &install.cluster().api);
    install.cadvisor.state.lock().unseen.push("windows");
    advise(&install);
    let taint = json!({"key": "virtual-kubelet.io/provider", "effect": "NoSchedule"});
    api.create_all(&[node("large", "32"), node("virtual", "10000").with(json!({"spec": {"taints": [taint]}}))]);
    let threads = json!({"name": "GOMAXPROCS", "valueFrom": {"resourceFieldRef": {"resource": "requests.cpu"}}});
    let serverless =
        json!({"nodeSelector": {"kubernetes.io/hostname": "virtual"}, "tolerations": [{"operator": "Exists"}]});
    install.run(&[
        with_memory("plain", json!({})),
        with_memory("threads", json!({"env": [threads]})),
        with_spec("placeholder", cluster.priority("filler", -1)["spec"].take()),
        with_memory("advised", json!({})),
        with_memory("tuned", json!({})),
        with_memory("headed", json!({"resources": {"requests": {"cpu": "4"}}})),
        with_spec("volcano", json!({"schedulerName": "volcano", "nodeName": "large"})),
        with_spec("serverless", serverless),
        with_spec("spilling", json!({"nodeName": "large", "tolerations": [{"operator": "Exists"}]})),
        with_memory("windows", json!({})),
    ]);
    install.pods_of("tuned").iter().for_each(|pod| install.resize(pod, "tuner", "1500m"));
    let left_alone =
        || ["placeholder", "headed", "volcano", "serverless", "spilling", "windows"].map(|app| install.pods_of(app));
    let before = left_alone();

    install.label("=apply");
    install.wait_for_states(&[
        ("deployment-plain", "RequestLowered"),
        ("deployment-threads", "ReadByPod"),
        ("deployment-placeholder", "HoldsRoom"),
        ("deployment-advised", "SetByAnother"),
        ("deployment-tuned", "SetByAnother"),
        ("deployment-headed", "UnlikePods"),
        ("deployment-volcano", "OtherScheduler"),
        ("deployment-serverless", "VirtualNode"),
        ("deployment-spilling", "VirtualNode"),
        ("deployment-windows", "NoReadings"),
    ]);
    install.wait_for_requests("plain", is_lowered, "1Gi");
    for (app, millicores) in [("threads", 2000), ("advised", 3000), ("tuned", 1500)] {
        install.wait_for_requests(app, |cpu| cpu == millicores, "1Gi");
    }
    assert_eq!(left_alone(), before);
    assert_eq!(
        ["threads", "advised", "headed"].map(|app| oracle::cpu_request(&install.new_pod(app, "pause"))),
        [2000, 3000, 4000]
    );
    let server = format!("--server={}:8080", install.others.0[1].ip);
    let explain = |app| run(burstpack().args(["explain", name_of(&install.pods_of(app)[0]), &server]));
    assert!(explain("advised").contains("another controller or webhook sets the request"), "{}", explain("advised"));
    assert!(explain("plain").contains("was written as 2. That is the mean"), "{}", explain("plain"));

    let undone = |kind| {
        let is_it = |it: &Value| it["involvedObject"]["kind"] == kind && text(&it["message"]).contains("min-request");
        wait_until(&format!("the {kind} is told of min-request"), || install.events("RaiseUndone").iter().any(is_it));
    };
    install.resize(&install.pods_of("plain")[0], "kubectl-patch", "1");
    undone("Pod");
    cluster.kubectl(&["set", "resources", "deployment/plain", "--requests=cpu=3"]);
    undone("Deployment");

    let metrics = install.metrics();
    assert_eq!(
        ["prometheus_usable", "unseen_workloads"].map(|it| metrics.sum(&format!("burstpack_controller_{it}"))),
        [1.0; 2]
    );
    install.assert_nothing_was_forbidden();
}

#[test]
fn an_operators_pods_are_left_alone_unless_they_opt_in_and_a_deployment_that_scales_to_and_fro_is_not() {
    let install = Install::start(&["db", "willing", "web"], "");
    let api = &install.cluster().api;
    install.release.define_kinds("example.com", &["Database"]);
    for (name, annotations) in [("db", &[][..]), ("willing", &[("managed", "true")])] {
        let owner = json!({"apiVersion": "example.com/v1", "kind": "Database", "metadata": {"namespace": "default", "name": name}});
        let uid = api.create(&owner)["metadata"]["uid"].take();
        let owner =
            json!({"apiVersion": "example.com/v1", "kind": "Database", "name": name, "uid": uid, "controller": true});
        let metadata = json!({"ownerReferences": [owner], "labels": {"app": name}});
        api.create(
            &annotated(&format!("{name}-7d9f8b6c5d-b2k4p"), "2", annotations).with(json!({"metadata": metadata})),
        );
    }
    install.run(&[unannotated("web").with(json!({"spec": {"replicas": 4}}))]);
    wait_until("every pod is ready", || install.pods().iter().all(is_ready));
    let before = install.pods_of("db");

    install.label("=apply");
    let states =
        [("database-db", "Operator"), ("database-willing", "RequestLowered"), ("deployment-web", "RequestLowered")];
    install.wait_for_states(&states);
    for replicas in [5, 4].repeat(4) {
        api.patch(&deployment_path("web"), &json!({"spec": {"replicas": replicas}}));
        wait_until("it has scaled", || install.pods_of("web").len() == replicas);
    }
    install.wait_until_at_rest();
    install.wait_for_states(&states);
    assert!(
        ["web", "willing"].iter().flat_map(|app| install.pods_of(app)).all(|pod| is_lowered(oracle::cpu_request(&pod)))
    );
    assert_eq!(install.pods_of("db"), before);
}

#[test]
fn a_request_outlasts_a_paused_autoscaler() {
    let install = Install::start(&["scaled", "plain"], "");
    let (cluster, api) = (install.cluster(), &install.cluster().api);
    install.run(&[unannotated("scaled"), unannotated("plain")]);
    cluster.kubectl(&["autoscale", "deployment", "scaled", "--max=4"]);
    install.label("=apply");
    let states = [("deployment-scaled", "HorizontalPodAutoscaler"), ("deployment-plain", "RequestLowered")];
    install.wait_for_states(&states);

    cluster.kubectl(&["delete", "hpa", "scaled"]);
    wait_until("the HPA is missed", || {
        api.get(&format!("{PROFILES}/deployment-scaled")).to_string().contains("was deleted")
    });
    install.wait_for_states(&states);
    assert_eq!(routing(&install.new_pod("scaled", "pause")), ("burstpack", "2"));
}

#[test]
fn no_request_is_lowered_on_shared_nodes_without_reserves() {
    let install = Install::start(&["plain"], "reserves.enabled=false");
    let by_hand = annotated("by-hand", "2", &[("p", "0.1"), ("s", "1"), ("lower-requests", "true")]);
    install.run(&[unannotated("plain"), deployment(&by_hand, 2)]);
    install.label("=apply");
    install.wait_for_states(&[("deployment-plain", "NoReserves"), ("deployment-by-hand", "NoReserves")]);
    install.wait_until_new_pods_are("plain", ("burstpack", "2"));
    install.wait_until_at_rest();
    assert!(install.pods().iter().all(|pod| routing(pod).1 == "2"));
}
