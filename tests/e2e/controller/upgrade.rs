//! `helm upgrade`.

use std::fs;

use itertools::Itertools;
use serde_json::{Value, json};

use super::profiles::CRD;
use super::resizing::{is_lowered, with_memory};
use super::{Install, SIZE_MEMORY};
use crate::checks::ALPHA;
use crate::harness::{Kubelets, Scheduler, deployment, is_ready, node, run, tool, wait_until};
use crate::install::kubelet::released;
use crate::install::release::{CHART, PENDING, Release, annotated, routing};

impl Release {
    fn upgrade(&self, chart: &str, flags: &[&str]) {
        let command = ["upgrade", "--install", "burstpack", chart, "--namespace=burstpack", "--create-namespace"];
        self.cluster.helm(&[&command, flags].concat());
    }

    /// What a restart would change: each pod's UID, and its containers' counts.
    fn lives(&self) -> Vec<Value> {
        let pods = self.cluster.api.list("/api/v1/namespaces/default/pods");
        pods.iter()
            .map(|pod| json!([pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["restartCount"]]))
            .collect()
    }
}

#[test]
fn a_stopped_controller_stays_stopped_until_it_is_started_the_same_way() {
    let release = Release::prepare(None);
    let after = |flags: &[&str]| {
        release.upgrade(CHART, flags);
        release.cluster.api.get("/apis/apps/v1/namespaces/burstpack/deployments/burstpack-controller")["spec"]["replicas"].take()
    };
    let scale = |replicas| {
        release.cluster.kubectl(&["scale", "--namespace=burstpack", "deployment/burstpack-controller", replicas])
    };
    assert_eq!(after(&[]), 1);
    assert_eq!([after(&["--set=controller.replicas=0"]), after(&["--reset-then-reuse-values"])], [0; 2]);
    assert_eq!(after(&["--set=controller.replicas=1"]), 1);

    scale("--replicas=0");
    assert_eq!([after(&["--reset-then-reuse-values"]), after(&["--set=alpha=0.02"])], [0; 2]);
    scale("--replicas=1");
    assert_eq!(after(&[]), 1);
    assert_eq!(after(&["--set=controller.replicas=0", "--force-conflicts"]), 0);
}

/// `--reuse-values` brings the values of the release before, and none of today's defaults.
#[test]
fn the_saved_values_of_each_format_upgrade_and_helm_upgrades_the_definition() {
    let release = Release::prepare(None);
    let (cluster, chart) = (&release.cluster, release.cluster.scratch.path("chart"));
    run(tool("cp").arg("-r").arg(CHART).arg(&chart));
    let definition = chart.join("templates/controller/crd.yaml");
    fs::write(&definition, fs::read_to_string(&definition).unwrap().replace("name: Peak", "name: Older")).unwrap();
    for values in [include_str!("../../released/values-1.yaml"), include_str!("../../released/values-3.yaml")] {
        fs::write(chart.join("values.yaml"), values).unwrap();
        release.upgrade(chart.to_str().unwrap(), &["--reset-values"]);
        assert!(cluster.api.get(CRD).to_string().contains("Older"));
        release.upgrade(CHART, &["--reuse-values"]);
        assert!(!cluster.api.get(CRD).to_string().contains("Older"));
        let arguments = release.newest_pod("burstpack-controller")["spec"]["containers"][0]["args"].take();
        assert!(arguments.to_string().contains("--unguarded"), "those values have no reserves: {arguments}");
    }
}

#[test]
#[ignore = "builds the last release from the Git history: make e2e-upgrade"]
fn the_last_release_upgrades_from_its_defaults_with_no_pod_restarted() {
    let release = Release::prepare(None);
    let (cluster, api) = (&release.cluster, &release.cluster.api);
    release.helm_install_from(&released("charts/burstpack"), &[PENDING]);
    api.create_all(&[node("a", "8"), node("b", "8")]);
    let _others = (Kubelets::start(api), Scheduler::start_default(cluster));
    let old = [release.run_webhook(), release.run_scheduler()];
    let readme = [("p", "0.1"), ("s", "1"), ("lower-requests", "true")];
    api.create_all(&["web", "scaled"].map(|app| deployment(&annotated(app, "1", &readme), 3)));
    cluster.kubectl(&["autoscale", "deployment", "scaled", "--max=4"]);
    let have =
        |app, request| release.wait_until_placed(app, 3).iter().all(|pod| is_ready(pod) && routing(pod).1 == request);
    wait_until("all are lowered", || have("web", "100m") && have("scaled", "100m"));
    let before = release.lives();

    release.upgrade(CHART, &["--reset-then-reuse-values"]);
    old.into_iter().for_each(|pod| pod.terminate());
    let new = [release.run_webhook(), release.run_scheduler(), release.run_controller()];
    wait_until("the pods under the HPA have their requests back", || have("web", "100m") && have("scaled", "1"));
    wait_until("the nodes have reserves", || cluster.pods().iter().any(crate::oracle::is_reserve));
    assert_eq!(release.lives(), before);
    cluster.assert_safe(ALPHA);
    new.iter().for_each(|pod| pod.assert_nothing_was_forbidden());
}

#[test]
#[ignore = "builds the last release from the Git history: make e2e-upgrade"]
fn the_last_release_upgrades_from_its_recommended_values_with_no_pod_restarted() {
    let (apps, values) = (["plain", "scaled", "raised", "young"], released("charts/burstpack/recommended.yaml"));
    let install =
        Install::start_on(Release::prepare(None), &released("charts/burstpack"), &apps, &[&values, SIZE_MEMORY]);
    install.run(&apps.map(|app| with_memory(app, json!({}))));
    install.cluster().kubectl(&["autoscale", "deployment", "scaled", "--max=4"]);
    install.cadvisor.state.lock().memory.insert("raised".into(), 2000);
    install.label("=apply");
    for (app, memory) in apps.iter().zip(["115Mi", "115Mi", "2300Mi", "115Mi"]) {
        install.wait_for_requests(app, is_lowered, memory);
    }
    let (before, start) = (install.release.lives(), install.kubelets.events_seen());

    let Install { controller, others: (old, default_scheduler), release, gate, prometheus, cadvisor, kubelets } =
        install;
    release.upgrade(CHART, &["--reset-then-reuse-values"]);
    old.into_iter().chain([controller]).for_each(|pod| pod.terminate());
    let (others, controller) =
        (([release.run_webhook(), release.run_scheduler()], default_scheduler), release.run_controller());
    let install = Install { controller, gate, prometheus, cadvisor, kubelets, others, release };
    for (app, memory) in apps.iter().zip(["115Mi", "115Mi", "1Gi", "1Gi"]) {
        install.wait_for_requests(app, is_lowered, memory);
    }
    install.wait_until_at_rest();
    assert_eq!(install.release.lives(), before);
    let history = install.kubelets.history();
    let pods =
        history[start..].iter().map(|event| &event["object"]).filter(|pod| pod["metadata"]["labels"]["app"] == "plain");
    assert!(pods.map(|pod| pod["spec"]["containers"][0]["resources"]["requests"]["memory"].to_string()).all_equal());
    install.cluster().assert_safe(ALPHA);
    install.assert_nothing_was_forbidden();
}
