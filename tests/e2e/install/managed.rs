//! What managed clusters and busy API servers ask of the chart.

use serde_json::{Value, json};

use super::{
    kubelet::{list, text},
    release::{CHART, Release, selects},
};
use crate::{
    harness::{block_on, rendered, tool, wait_until},
    support::Ran,
};

/// Does what AKS's admissions enforcer does to each webhook configuration that has not opted out.
fn enforce(release: &Release) {
    for kind in ["mutatingwebhookconfigurations", "validatingwebhookconfigurations"] {
        let path = format!("/apis/admissionregistration.k8s.io/v1/{kind}/burstpack");
        let mut configuration = release.cluster.api.get(&path);
        if configuration["metadata"]["annotations"]["admissions.enforcer/disabled"] == "true" {
            continue;
        }
        for webhook in configuration["webhooks"].as_array_mut().unwrap() {
            let expressions = webhook["namespaceSelector"]["matchExpressions"].as_array_mut().unwrap();
            expressions.push(json!({"key": "control-plane", "operator": "DoesNotExist"}));
        }
        release.cluster.api.patch(&format!("{path}?fieldManager=admissionsenforcer"), &configuration);
    }
}

#[test]
fn an_upgrade_goes_through_beside_aks_enforcer_a_second_release_does_not_and_the_scheduler_has_its_priority_levels() {
    let release = Release::prepare(None);
    let api = &release.cluster.api;
    release.helm_install(&[]);
    enforce(&release);
    release.helm_install(&["networkPolicy.enabled=true"]);
    let policy = api.get("/apis/networking.k8s.io/v1/namespaces/burstpack/networkpolicies/burstpack");
    assert_eq!(list(&policy["spec"]["ingress"][0]["from"]).count(), 1);
    let selector = &policy["spec"]["podSelector"];
    let is_covered = |part| {
        let (pod, term) = (release.newest_pod(part), &selector["matchExpressions"][0]);
        selects(&selector["matchLabels"], &pod)
            && list(&term["values"]).any(|it| *it == pod["metadata"]["labels"][text(&term["key"])])
    };
    assert_eq!(["burstpack", "burstpack-controller", "burstpack-webhook"].map(is_covered), [true, true, false]);

    for (name, namespace) in [("second", "burstpack"), ("burstpack", "default")] {
        Ran::of(release.cluster.command("helm").args(["install", name, CHART, "--namespace", namespace]))
            .assert_failed(1, "already installed, as the release burstpack/burstpack");
    }

    let lease = "/apis/coordination.k8s.io/v1/namespaces/burstpack/leases/burstpack";
    for (path, level) in [("/api/v1/pods", "workload-high"), (lease, "leader-election")] {
        let level = api.get(&format!("/apis/flowcontrol.apiserver.k8s.io/v1/prioritylevelconfigurations/{level}"));
        wait_until(&format!("{path} is served at its level"), || {
            let request = api
                .client
                .get(format!("{}{path}", api.url))
                .header("Impersonate-User", "system:serviceaccount:burstpack:burstpack");
            let answer = block_on(async { request.send().await }).unwrap();
            answer.headers()["x-kubernetes-pf-prioritylevel-uid"] == text(&level["metadata"]["uid"])
        });
    }
}

#[test]
fn the_webhook_can_use_its_nodes_network_but_not_on_the_kubelets_port() {
    let template = |values: &str| {
        Ran::of(tool("helm").args([
            "template",
            CHART,
            "--show-only=templates/webhook/deployment.yaml",
            "--set",
            values,
        ]))
    };
    template("webhook.hostNetwork=true").assert_failed(1, "must not be the kubelet's 10250");
    let objects: Vec<Value> =
        serde_saphyr::from_multiple(template("webhook.hostNetwork=true,webhook.port=10260").text()).unwrap();
    let pod = &objects.iter().find(|object| object["kind"] == "Deployment").unwrap()["spec"]["template"]["spec"];
    assert_eq!(
        (&pod["hostNetwork"], &pod["containers"][0]["ports"][0]["containerPort"]),
        (&json!(true), &json!(10260))
    );
}

#[test]
fn a_network_policy_with_no_peers_admits_nobody() {
    let policy = rendered("network-policy.yaml", &["networkPolicy.enabled=true", "networkPolicy.from=null"]);
    assert_eq!((&policy["spec"]["policyTypes"], &policy["spec"]["ingress"]), (&json!(["Ingress"]), &Value::Null));
}
