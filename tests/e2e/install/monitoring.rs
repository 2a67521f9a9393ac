//! A real Prometheus over a running install, configured from the chart's own objects.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use axum::{Router, routing::get};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::dashboards::{Dashboards, Expected};
use super::kubelet::{RunningPod, list, text};
use super::release::{MANIFESTS, PENDING, RECOMMENDED, Release, annotated, selects};
use crate::checks::name_of;
use crate::harness::{
    Cluster, Kubelets, Prometheus, Server, With, deployment, http_get, node, node_path, run_with_input, tool, wait_for,
    wait_until,
};
use crate::support::Ran;

const MANUAL: &str = include_str!("../../../docs/metrics.md");
const OPERATOR: &str = "/apis/monitoring.coreos.com/v1/namespaces/burstpack";

/// Eight cores and 256Gi for a month.
const NODE_COST: f64 = 730.0 * (8.0 * 0.032 + 256.0 * 0.0042);

fn is(value: f64, colour: &'static str) -> Expected {
    within(value - 1e-6, value + 1e-6, colour)
}

fn within(lowest: f64, highest: f64, colour: &'static str) -> Expected {
    Some((lowest..=highest, colour))
}

/// Every panel, on the healthy cluster and on the sick one.
#[rustfmt::skip]
fn expectations() -> Vec<(&'static str, Expected, Expected)> {
    let (some, any) = (|| within(1e-9, f64::MAX, ""), || within(0.0, f64::MAX, ""));
    vec![
        ("Measured overload, in alphas", is(0.0, "green"), within(3.0, 50.0, "red")),
        ("Nodes above alpha", is(0.0, "green"), is(1.0, "red")),
        ("CPU in use", within(0.1, 0.2, "green"), within(0.5, 0.7, "green")),
        ("Nodes down", is(0.0, "green"), is(1.0, "red")),
        ("Waiting pods", is(0.0, "green"), is(6.0, "red")),
        ("Firing alerts", is(0.0, "green"), within(1.0, 3.0, "red")),
        ("burstpack is running", is(1.0, "green"), is(1.0, "green")),
        ("Nodes gone", is(0.0, "text"), is(1.0, "green")),
        ("Saved a month", is(0.0, "text"), is(NODE_COST, "green")),
        ("Nodes that could still go", is(2.0, "blue"), is(0.0, "text")),
        ("Could still be saved a month", is(2.0 * NODE_COST, "blue"), is(0.0, "text")),
        ("Workloads whose requests stay", is(1.0, ""), is(1.0, "")),
        ("Nodes that could go", is(8.0, ""), None),
        ("Alerts that are firing", None, is(1.0, "")),
        ("Measured overload", is(0.01, ""), within(0.05, 1.0, "")),
        ("Nodes", is(4.0, ""), is(4.0, "")),
        ("CPU pressure", within(0.0, 0.01, ""), within(0.0, 0.1, "")),

        ("Chance of overload, in alphas", within(0.0, 1.0, "green"), is(100.0, "red")),
        ("Measured overload over six hours, in alphas", is(0.0, "green"), within(15.0, 100.0, "red")),
        ("The node's CPU in use", within(0.05, 0.3, "green"), within(0.95, 1.3, "red")),
        ("Pods", within(2.0, 24.0, "text"), within(3.0, 25.0, "text")),
        ("Cores", within(8.0, 24.0, ""), within(9.0, 32.0, "")),
        ("Overload", is(0.01, ""), is(1.0, "")),
        ("Pods by their peaks", is(1.0, ""), is(7.5, "")),
        ("Pods that wait most for CPU", within(0.0, 0.01, ""), within(0.0, 0.1, "")),

        ("Ready replicas", is(2.0, "green"), is(1.0, "orange")),
        ("Oldest view", within(0.0, 29.0, "green"), within(0.0, 29.0, "green")),
        ("Pods with bad annotations", is(0.0, "green"), is(0.0, "green")),
        ("Pods that were turned away", is(0.0, ""), is(6.0, "")),
        ("Binds a second", some(), some()),
        ("Writes for reserves a second", some(), some()),
        ("Time to answer, 99th percentile", some(), some()),
        ("The extender's memory", within(1e6, 1e9, ""), within(1e6, 1e9, "")),
        ("The extender's CPU", within(0.0, 2.0, ""), within(0.0, 2.0, "")),
        ("Prometheus is usable", is(1.0, "green"), is(1.0, "green")),
        ("Since the last learning", None, None),
        // On a busy machine, a call may time out.
        ("Failed calls in the last hour", within(0.0, 9.0, "green|orange"), within(0.0, 9.0, "green|orange")),
        ("Workloads, by what becomes of their requests", is(1.0, ""), is(1.0, "")),
        ("Workloads that need a look", is(0.0, ""), is(0.0, "")),
        ("Cores requested in the labelled namespaces", is(0.0, ""), is(0.0, "")),
        ("Resizes in the last hour", any(), any()),
        ("Pods that have yet to get their requests", is(0.0, ""), is(0.0, "")),
        ("Moves in the last hour", is(0.0, ""), is(0.0, "")),
        ("Pods above their profile's mean", None, within(0.1, 1.6, "")),
        ("Pods above their profile's peak", None, within(0.1, 1.5, "")),
    ]
}

#[test]
fn the_dashboards_and_status_tell_a_healthy_cluster_from_a_sick_one() {
    let release = Release::prepare(None);
    let cluster = &release.cluster;
    release.define_kinds("monitoring.coreos.com", &["ServiceMonitor", "PrometheusRule"]);
    status(cluster, &[]).assert_failed(1, "burstpack is not installed");
    release.helm_install(&[RECOMMENDED, PENDING, "controller.extraArgs={--interval=2s}"]);
    let [webhook, leader] = release.run_webhook_and_scheduler();
    let (mut replicas, controller) = (vec![leader, release.run_scheduler()], release.run_controller());
    let kubelets = Kubelets::start(&cluster.api);
    cluster.api.create_all(&["a", "b", "c", "d"].map(|name| node(name, "8")));
    let pods = Arc::default();
    let cadvisor = cadvisor(Arc::clone(&pods));
    let prometheus = prometheus(&release, &replicas, &controller, &cadvisor);
    // Rates and quantiles need calls between two scrapes.
    wait_until("Prometheus has scraped", || prometheus.query("burstpack_ready").len() == 2);

    // As written, these need all four nodes.
    cluster.api.create(&deployment(&annotated("legacy", "1", &[]).on("a"), 1));
    cluster.kubectl(&["apply", "-f", &format!("{MANIFESTS}/examples/workers.yaml")]);
    *pods.lock() = release.wait_until_placed("workers", 24).into_iter().map(|pod| (pod, 0.09, 0.0)).collect();

    let (dashboards, expectations) = (Dashboards::of(&release, &prometheus), expectations());
    assert_eq!(dashboards.titles(), expectations.iter().map(|(title, ..)| *title).collect());
    expectations.iter().for_each(|(title, healthy, _)| dashboards.wait_until_shown(title, healthy));
    let names_it = |row: &Value| row["metric"]["workload"] == "deployment-legacy";
    wait_until("the workload is named", || dashboards.series("Workloads whose requests stay").iter().any(names_it));
    assert_exports_what_was_released_and_documented(&prometheus, &replicas[0]);

    let observed = ["--prometheus", &prometheus.url()];
    let stopped = status(cluster, &observed);
    assert!(stopped.status == Some(3) && stopped.stdout.contains("have no ready pod"), "{stopped:?}");
    mark_own_pods_ready(cluster);
    wait_until("the cluster is safe", || status(cluster, &observed).status == Some(0));
    println!("{}", status(cluster, &observed).text());
    let healthy = status(cluster, &[observed[0], observed[1], "-ojson"]).json();
    assert_eq!([&healthy["gone"]["nodes"], &healthy["could_still_go"]["nodes"]], [0, 2]);
    assert_eq!(
        [&healthy["blocking_nodes"][0]["reason"], &healthy["blocking_workloads"][0]["reason"]],
        ["Empty", "NotLabelled"]
    );
    assert!(status(cluster, &[]).text().contains("Nothing was measured"));

    // One idle node is removed and the other dies, a pod that names its node fills that, and six pods fit nowhere.
    cluster.api.delete(&node_path("d"));
    let silent = json!({"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}});
    cluster.api.patch(&format!("{}/status", node_path("c")), &silent);
    let intruder = cluster.api.create(&annotated("intruder", "0", &[("p", "1"), ("s", "7500m")]).on("a"));
    pods.lock().iter_mut().filter(|(pod, ..)| pod["spec"]["nodeName"] == "a").take(1).for_each(|it| it.1 = 1.5);
    pods.lock().push((intruder, 6.2, 0.0));
    cluster.api.create_all(&Vec::from_iter(
        (0..6).map(|index| annotated(&format!("large-{index}"), "1", &[("p", "0.5"), ("s", "32")])),
    ));
    drop(replicas.pop());
    expectations.iter().for_each(|(title, _, sick)| dashboards.wait_until_shown(title, sick));

    let problems = ["down: c.", "above alpha: a", "6 pods", "BurstpackNodeAboveAlpha"];
    let names_all = |ran: &Ran| problems.iter().all(|words| ran.stdout.contains(words));
    let sick = wait_for("status names each problem", || Some(status(cluster, &observed)).filter(names_all));
    println!("{}", sick.stdout);
    assert!(sick.status == Some(3) && sick.stdout.contains("It has saved 1 node, or about $972 a month"));

    kubelets.stop();
    drop((replicas, controller, webhook));
    dashboards.wait_until_shown("burstpack is running", &is(0.0, "red"));
    for title in ["Nodes above alpha", "Nodes down", "Waiting pods", "Nodes gone", "Prometheus is usable"] {
        dashboards.wait_until_shown(title, &None);
    }
}

fn status(cluster: &Cluster, flags: &[&str]) -> Ran {
    let plugins = Path::new(env!("CARGO_BIN_EXE_kubectl-burstpack")).parent().unwrap();
    Ran::of(cluster.command("kubectl").env("PATH", plugins).args(["burstpack", "status"]).args(flags))
}

/// They run as processes, of which no kubelet tells the API server.
fn mark_own_pods_ready(cluster: &Cluster) {
    let (path, ready) = ("/api/v1/namespaces/burstpack/pods", json!([{"type": "Ready", "status": "True"}]));
    for pod in cluster.api.list(path).iter().filter(|pod| pod["metadata"]["ownerReferences"][0]["kind"] == "ReplicaSet")
    {
        cluster.api.patch(&format!("{path}/{}/status", name_of(pod)), &json!({"status": {"conditions": ready}}));
    }
}

fn assert_exports_what_was_released_and_documented(prometheus: &Prometheus, replica: &RunningPod) {
    // Both replicas export every node, and nothing may be counted twice.
    wait_until("two nodes are judged", || prometheus.query("node:burstpack_observed_overload:avg6h").len() == 2);
    for path in ["/metrics", "/metrics/pods"] {
        assert_documented(&format!("http://{}:8080{path}", replica.ip));
    }
    for name in include_str!("../../released/metrics.txt").lines() {
        let query = format!(r#"{{__name__=~"{name}(_count)?"}}"#);
        wait_until(&format!("{name}, which was released, is there"), || !prometheus.query(&query).is_empty());
    }
}

pub fn assert_documented(url: &str) {
    let (_, metrics) = http_get(url).unwrap();
    run_with_input(tool("promtool").args(["check", "metrics"]), &metrics);
    for name in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE burstpack_")?.split(' ').next()) {
        assert!(MANUAL.contains(&format!("`burstpack_{name}`")), "burstpack_{name} is not documented");
    }
}

/// Each pod, the cores that it uses, and the seconds that it has used.
type Users = Arc<Mutex<Vec<(Value, f64, f64)>>>;

/// Stands for the kubelets.
fn cadvisor(pods: Users) -> Server {
    let last = Arc::new(Mutex::new(Instant::now()));
    let scrape = async move || {
        let elapsed = std::mem::replace(&mut *last.lock(), Instant::now()).elapsed().as_secs_f64();
        let lines = |(pod, cores, seconds): &mut (Value, f64, f64)| {
            *seconds += *cores * elapsed;
            let (node, name) = (&pod["spec"]["nodeName"], &pod["metadata"]["name"]);
            let labels = format!(r#"node={node},namespace="default",pod={name},container="web""#);
            let waited = format!("container_pressure_cpu_waiting_seconds_total{{{labels}}} {}\n", *seconds / 100.0);
            format!("container_cpu_usage_seconds_total{{{labels}}} {seconds}\n{waited}")
        };
        pods.lock().iter_mut().map(lines).collect::<String>()
    };
    Server::start(Router::new().route("/metrics", get(scrape)))
}

fn prometheus(release: &Release, replicas: &[RunningPod], controller: &RunningPod, cadvisor: &Server) -> Prometheus {
    let mut jobs = scrapes(release, "burstpack", replicas);
    jobs.extend(scrapes(release, "burstpack-controller", std::slice::from_ref(controller)));
    jobs.push(
        json!({"job_name": "cadvisor", "static_configs": [{"targets": [cadvisor.url().replace("http://", "")]}]}),
    );
    let scratch = &release.cluster.scratch;
    let rules = scratch.write_json("rules.json", &hurried_rules(release));
    let config = json!({"global": {"scrape_interval": "2s"}, "scrape_configs": jobs, "rule_files": [rules]});
    Prometheus::start(scratch, &config, &scratch.path("prometheus"))
}

/// What Prometheus Operator makes of the ServiceMonitor.
fn scrapes(release: &Release, name: &str, replicas: &[RunningPod]) -> Vec<Value> {
    let monitor = release.cluster.api.get(&format!("{OPERATOR}/servicemonitors/{name}"))["spec"].take();
    let mut services = release.cluster.api.list("/api/v1/namespaces/burstpack/services");
    services.retain(|service| selects(&monitor["selector"]["matchLabels"], service));
    let [service] = services.as_slice() else { panic!("the ServiceMonitor selects {services:?}") };
    assert!(selects(&service["spec"]["selector"], &release.newest_pod(name)));

    let labels = json!({"job": name, "namespace": "burstpack", "pod": "burstpack"});
    let scrape = |endpoint: &Value| {
        let port = list(&service["spec"]["ports"]).find(|port| port["name"] == endpoint["port"]).unwrap();
        let targets = Vec::from_iter(replicas.iter().map(|pod| format!("{}:{}", pod.ip, port["targetPort"])));
        let relabel =
            |rule: &Value| json!({"source_labels": rule["sourceLabels"], "target_label": rule["targetLabel"]});
        json!({
            "job_name": format!("{name}{}", endpoint["path"]),
            "metrics_path": endpoint["path"].as_str().unwrap_or("/metrics"),
            "honor_labels": endpoint["honorLabels"],
            "relabel_configs": Vec::from_iter(list(&endpoint["relabelings"]).map(relabel)),
            "static_configs": [{"targets": targets, "labels": labels}],
        })
    };
    list(&monitor["endpoints"]).map(scrape).collect()
}

/// The PrometheusRule, with minutes cut to seconds. tests/alerts checks the real timing.
fn hurried_rules(release: &Release) -> Value {
    let mut rules = release.cluster.api.get(&format!("{OPERATOR}/prometheusrules/burstpack"))["spec"].take();
    for group in rules["groups"].as_array_mut().unwrap() {
        group["interval"] = json!("2s");
        for rule in group["rules"].as_array_mut().unwrap() {
            rule["expr"] = text(&rule["expr"]).replace("[5m] offset 2m", "[20s]").into();
            if rule["alert"] == "BurstpackNodeAboveAlpha" {
                rule["for"] = "1s".into();
            }
        }
    }
    rules
}
