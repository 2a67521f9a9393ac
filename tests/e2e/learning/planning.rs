//! `plan` on a running cluster that has no annotation.

use std::fs;

use serde_json::{Value, json};

use super::{LEARNT, Trace, deployment};
use crate::{
    harness::{
        Cluster, Options, Prometheus, With,
        backfill::START,
        burstpack,
        namespaces::{add_endpoint_address, in_own_network},
        node, pod, pod_path, wait_until,
    },
    support::Ran,
};

/// Grants the ServiceAccount `reader` the right to list `resources`, and no other.
fn let_reader_list(cluster: &Cluster, resources: &str) {
    cluster.kubectl(&["create", "clusterrole", "reader", "--verb=list", &format!("--resource={resources}")]);
    cluster.kubectl(&[
        "create",
        "clusterrolebinding",
        "reader",
        "--clusterrole=reader",
        "--serviceaccount=default:reader",
    ]);
}

#[test]
fn plan_shows_the_saving_on_an_unannotated_cluster_with_only_the_right_to_list() {
    let cluster = Cluster::start_with(&Options { controllers: true, ..Options::default() });
    let trace = Trace::new(LEARNT + 1);
    let prometheus = trace.backfill().serve(&cluster.scratch, &[]);
    let tainted = json!({"spec": {"taints": [{"key": "nvidia.com/gpu", "effect": "NoSchedule"}]}});
    let nodes = (0..10).map(|index| node(&format!("n{index}"), "12")).chain([node("gpu", "96").with(tainted)]);
    let unannotated = json!({"spec": {"template": {"metadata": {"annotations": null}}}});
    let deployments = trace.cores.keys().map(|name| deployment(name).with(unannotated.clone()));
    cluster.api.create_all(&nodes.chain(deployments).collect::<Vec<_>>());
    wait_until("the pods exist", || cluster.pods().len() == 48);

    cluster.kubectl(&["create", "serviceaccount", "reader"]);
    let page = cluster.scratch.path("plan.html");
    let plan = |flags: &[&str]| {
        let mut plan = burstpack();
        plan.args(["plan", "--pause=0s", "-ojson", "--prometheus", &prometheus.url()]).args(flags);
        plan.arg(format!("--end={}", START + 60 * LEARNT)).arg("--report").arg(&page);
        Ran::of(plan.env("KUBECONFIG", cluster.kubeconfig_for("default", "reader")))
    };
    plan(&[]).assert_failed(1, "nodes is forbidden");
    let_reader_list(&cluster, "nodes,pods");
    wait_until("the right is granted", || plan(&[]).status == Some(0));

    let report = plan(&[]).json();
    let line = |by: &str| report["comparison"].as_array().unwrap().iter().find(|line| line["by"] == by).unwrap();
    assert_eq!((&line("requests")["nodes"], &line("requests")["cores"]), (&json!(8), &json!(96.0)));
    assert!(line("right-sized")["nodes"].as_u64() < Some(8) && report["nodes"].as_u64() <= Some(6), "{report}");
    assert!(report["worst_risk"].as_f64() <= Some(0.01) && report["top_workloads"][0]["requested_cores"] == 4.0);
    assert!(fs::read_to_string(&page).unwrap().contains("holds only 3d of the 14d"));

    let dump = cluster.scratch.write("dump.yaml", cluster.kubectl(&["get", "nodes,pods", "-A", "-oyaml"]));
    let from_dump: Value = plan(&["--cluster", dump.to_str().unwrap()]).json();
    assert!(report["warnings"].to_string().contains("cannot list the LimitRanges"), "{report}");
    assert_eq!(from_dump.with(json!({"warnings": null})), report.with(json!({"warnings": null})));
}

/// A Service whose one pod has this address, as the API server's proxy wants it.
pub fn serve(cluster: &Cluster, name: &str, address: &str, port: u16) {
    let ports = |port| json!([{"name": "web", "port": port}]);
    let metadata = json!({"name": name, "namespace": "default", "labels": {"kubernetes.io/service-name": name}});
    let target = json!({"kind": "Pod", "namespace": "default", "name": name});
    cluster.api.create_all(&[
        pod(name, "0", &[]),
        json!({"apiVersion": "v1", "kind": "Service", "metadata": metadata, "spec": {"ports": ports(9090)}}),
        json!({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "metadata": metadata, "addressType": "IPv4",
            "ports": ports(port), "endpoints": [{"addresses": [address], "targetRef": target}],
        }),
    ]);
    cluster.api.patch(&format!("{}/status", pod_path(name)), &json!({"status": {"podIP": address}}));
}

#[test]
fn plan_with_no_flag_finds_the_prometheus_that_has_usage_and_reads_it_through_the_api_server() {
    in_own_network(|| {
        let address = add_endpoint_address();
        let cluster = Cluster::start_with(&Options { controllers: true, ..Options::default() });
        let trace = Trace::new(LEARNT + 1);
        let unannotated = json!({"spec": {"template": {"metadata": {"annotations": null}}}});
        let deployments = trace.cores.keys().map(|name| deployment(name).with(unannotated.clone()));
        cluster.api.create_all(&deployments.chain([node("n0", "12")]).collect::<Vec<_>>());
        wait_until("the pods exist", || cluster.pods().len() == 48);
        let plan = |kubeconfig, flags: &[&str]| {
            let end = format!("--end={}", START + 60 * LEARNT);
            Ran::of(
                burstpack()
                    .args(["plan", "--pause=0s", "--compare=0.01", &end])
                    .args(flags)
                    .env("KUBECONFIG", kubeconfig),
            )
        };
        let without = plan(&cluster.kubeconfig, &[]);
        assert!(
            without.stderr.contains("no Service looks like") && without.text().contains("add --prometheus"),
            "{without:?}"
        );

        let servers = [
            ("a-prometheus", 9001, cluster.scratch.path("empty")),
            ("b-prometheus", 9002, trace.backfill().write(&cluster.scratch)),
        ];
        let servers = servers.map(|(name, port, data)| {
            serve(&cluster, name, address, port);
            Prometheus::start_at(format!("{address}:{port}").parse().unwrap(), &cluster.scratch, &json!({}), &data, &[])
        });
        let found = plan(&cluster.kubeconfig, &[]);
        assert!(found.stderr.contains("the Service default/b-prometheus"), "{found:?}");
        let (report, url) = found.text().rsplit_once("controller.prometheus.url=").unwrap();
        assert_eq!(url.trim(), "http://b-prometheus.default.svc:9090");
        assert!(plan(&cluster.kubeconfig, &["--prometheus", &servers[1].url()]).text().starts_with(report));

        cluster.kubectl(&["create", "serviceaccount", "reader"]);
        let_reader_list(&cluster, "nodes,pods,services");
        let reader = cluster.kubeconfig_for("default", "reader");
        wait_until("the missing right is named", || plan(&reader, &[]).stderr.contains("services/proxy"));
    });
}
