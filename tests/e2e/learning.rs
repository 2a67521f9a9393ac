//! `fit` against a real Prometheus, and its profiles under the real scheduler.

mod gateway;
mod owners;
mod patches;
pub mod planning;
mod readings;
mod servers;
mod trace;

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::{Value, json};
use trace::Trace;

use crate::checks::{ALPHA, name_of};
use crate::harness::backfill::{Backfill, CPU, DAY, START};
use crate::harness::{Cluster, Options, Prometheus, Replica, Scratch, With, burstpack, node, pod, run, wait_for};
use crate::support::Ran;

/// The minutes that `fit` learns from.
const LEARNT: usize = 3 * DAY;

fn fit(url: &str) -> Command {
    let mut command = burstpack();
    command.args(["fit", "--prometheus", url, "--history=14d", "--pause=0s"]);
    command.arg(format!("--end={}", START + 60 * LEARNT));
    command
}

fn workloads(url: &str) -> BTreeMap<String, Value> {
    by_name(&Ran::of(fit(url).arg("-ojson")).json())
}

/// The seconds of history in the tests of single faults.
const LIFE: std::ops::Range<usize> = 0..26 * 3600;

/// Scrapes every 30 seconds, at 25 and 55 past the minute.
fn scrapes() -> impl Iterator<Item = usize> {
    (25..).step_by(30)
}

/// A Prometheus that holds [`LIFE`].
struct Server {
    prometheus: Prometheus,
    _scratch: Scratch,
}

impl Server {
    fn of(backfill: &Backfill) -> Self {
        let scratch = Scratch::new();
        Self { prometheus: backfill.serve(&scratch, &[]), _scratch: scratch }
    }

    /// Runs the words of `line` on the last 25 hours, unless it says otherwise.
    fn run(&self, line: &str) -> Ran {
        run_on(&self.prometheus.url(), line)
    }
}

fn run_on(url: &str, line: &str) -> Ran {
    let history = (!line.contains("--history")).then_some("--history=25h");
    let flags = ["--prometheus", url, "--pause=0s", &format!("--end={}", START + LIFE.end)];
    Ran::of(burstpack().args(line.split_whitespace()).args(flags).args(history))
}

fn by_name(report: &Value) -> BTreeMap<String, Value> {
    let named = |workload: &Value| (workload["name"].as_str().unwrap().to_owned(), workload.clone());
    report["workloads"].as_array().unwrap().iter().map(named).collect()
}

#[track_caller]
fn assert_fails(command: &mut Command, message: &str) {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && stderr.contains(message), "{}: {stderr}", output.status);
}

fn deployment(name: &str) -> Value {
    let container = json!({"name": "main", "image": "pause", "resources": {"requests": {"cpu": "2", "memory": "1Mi"}}});
    json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": name, "namespace": "default"},
        "spec": {
            "replicas": trace::REPLICAS,
            "selector": {"matchLabels": {"app": name}},
            "template": {
                // An older profile, which the patch must replace.
                "metadata": {"labels": {"app": name}, "annotations": {"burstpack.io/p": "0.5", "burstpack.io/s": "2"}},
                "spec": {"containers": [container]},
            },
        },
    })
}

#[test]
fn learnt_patches_pack_pods_that_then_keep_alpha_on_days_that_fit_never_saw() {
    let cluster = Cluster::start_with(&Options { controllers: true, ..Options::default() });
    let trace = Trace::new(2 * LEARNT);
    let prometheus = trace.backfill().serve(&cluster.scratch, &[]);

    let learnt = workloads(&prometheus.url());
    let group = |name: &str| learnt[name]["annotations"]["burstpack.io/burst-group"].as_str().unwrap();
    assert_eq!([group("app0"), group("app1"), group("app2")], ["app0", "app0", "app2"]);

    // No webhook runs here to lower the requests.
    let lowered = |name: &String| {
        let mut deployment = deployment(name);
        deployment["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]["cpu"] =
            learnt[name]["request_cores"].to_string().into();
        deployment.to_string()
    };
    let deployments: Vec<_> = trace.cores.keys().map(lowered).collect();
    cluster.scratch.write("deployments.yaml", deployments.join("\n---\n"));
    cluster.scratch.write("profiles.yaml", run(fit(&prometheus.url()).arg("-opatch")));
    let kustomization = "resources: [deployments.yaml]\npatches: [{path: profiles.yaml}]\n";
    let kustomization = cluster.scratch.write("kustomization.yaml", kustomization);
    cluster.api.create_all(&(0..8).map(|index| node(&format!("n{index}"), "12")).collect::<Vec<_>>());
    let _replica = Replica::start(&cluster, &[]);
    cluster.kubectl(&["apply", "--kustomize", kustomization.parent().unwrap().to_str().unwrap()]);

    let pods = wait_for("every pod is bound", || {
        let bound: Vec<_> = cluster.pods().into_iter().filter(|pod| pod["spec"]["nodeName"].is_string()).collect();
        (bound.len() == trace.cores.len() * trace::REPLICAS).then_some(bound)
    });
    cluster.assert_safe(ALPHA);

    let mut demand = BTreeMap::new();
    for pod in &pods {
        let node = demand.entry(pod["spec"]["nodeName"].as_str()).or_insert_with(|| vec![0.0; LEARNT]);
        let future = &trace.cores[pod["metadata"]["labels"]["app"].as_str().unwrap()][LEARNT..];
        node.iter_mut().zip(future).for_each(|(node, cores)| *node += cores);
    }
    let overflow = demand.values().flatten().filter(|cores| **cores > 12.0).count() as f64;
    let overflow = overflow / (demand.len() * LEARNT) as f64;
    println!("{} nodes, overflow {overflow}", demand.len());
    // Their peaks would fill all eight.
    assert!(demand.len() <= 6 && overflow <= ALPHA, "{} nodes, overflow {overflow}", demand.len());
}

#[test]
fn resets_gaps_rollouts_and_duplicate_series_leave_a_steady_workload_steady() {
    let (all, half) = (0..LEARNT + 1, LEARNT / 2);
    let mut backfill = Backfill::default();
    let mut steady = |pod: &str, labels: &str, minutes: &mut dyn Iterator<Item = usize>, reset_every: usize| {
        backfill.add(
            CPU,
            &format!("pod={pod},{labels}"),
            minutes.map(|minute| (60 * minute, 30.0 * (minute % reset_every + 1) as f64)),
        );
    };
    let (main, never) = ("container=main", usize::MAX);
    steady("resets-7d9f8b6c5d-x2k4p", main, &mut all.clone(), 97);
    steady("gaps-7d9f8b6c5d-x2k4p", main, &mut all.clone().filter(|minute| minute % 600 < 400), never);
    steady("rollout-7d9f8b6c5d-x2k4p", main, &mut (0..half + 10), never);
    steady("rollout-5c6b8f9d7d-q7wzn", main, &mut (half..all.end), never);
    steady("restart-0", "container=main,id=a", &mut (0..half), never);
    steady("restart-0", "container=main,id=b", &mut (half..all.end), never);
    // Two scrape jobs, the pod's own cgroup and its sandbox all report on this one.
    for labels in [main, "container=main,job=other", "id=/pod", "container=POD"] {
        steady("copies-x2k4p", labels, &mut all.clone(), never);
    }
    steady("unguessable", main, &mut all.clone(), never);
    steady("young-0", main, &mut (LEARNT - 60..all.end), never);
    backfill.owner("pod", "pod=unguessable", "StatefulSet/owned", 0..60 * all.end);

    let learnt = workloads(&backfill.serve(&Scratch::new(), &[]).url());
    assert_eq!(learnt.keys().collect::<Vec<_>>(), ["copies", "gaps", "owned", "resets", "restart", "rollout", "young"]);
    for (name, workload) in &learnt {
        let annotated = json!({"metadata": {"annotations": workload["annotations"]}});
        let load = crate::oracle::Load::of_pod(&pod("any", "1m", &[]).with(annotated));
        let (history, peaks) = if name == "young" { ("short", 640..=640) } else { ("enough", 515..=520) };
        assert_eq!((&workload["replicas"], &workload["history"]), (&json!(1), &json!(history)), "{workload}");
        assert!((workload["request_cores"].as_f64().unwrap() - load.mean() / 1000.0).abs() < 0.001, "{workload}");
        assert!(peaks.contains(&load.peak()) && load.mean() > 510.0, "{workload}");
    }
}

#[test]
fn a_server_with_tight_limits_gives_the_same_profiles_or_a_clear_error() {
    let backfill = Trace::new(LEARNT + 1).backfill();
    let (roomy, tight) = (Scratch::new(), Scratch::new());
    let prometheus = backfill.serve(&roomy, &[]);
    assert_eq!(workloads(&backfill.serve(&tight, &["--query.max-samples=3000"]).url()), workloads(&prometheus.url()));

    assert_fails(fit(&prometheus.url()).arg("--namespace=elsewhere"), "it has no CPU usage");
    assert_fails(fit(&prometheus.url()).arg(r#"--label=cluster="} or vector(1) #"#), "it has no CPU usage");
    assert_fails(&mut fit(&format!("{}/graph", prometheus.url())), "give the URL that comes before /api/v1/query");
    let failing = Scratch::new();
    assert_fails(&mut fit(&backfill.serve(&failing, &["--query.timeout=0s"]).url()), "503 Service Unavailable");
}

#[test]
fn apply_annotates_the_running_pods_of_known_workloads_and_changes_nothing_else() {
    let cluster = Cluster::start();
    let prometheus = Trace::new(LEARNT + 1).backfill().serve(&cluster.scratch, &[]);
    let owner = json!({
        "apiVersion": "apps/v1", "kind": "ReplicaSet", "name": "app1-6f7b9c8d4d", "uid": "1", "controller": true,
    });
    let owned = pod("owned", "1", &[("p", "0.5"), ("s", "2"), ("alpha", "0.001")]);
    cluster.api.create(&node("n", "8"));
    let before = [
        cluster.api.create(&owned.with(json!({"metadata": {"ownerReferences": [owner]}})).on("n")),
        cluster.api.create(&pod("stranger", "1", &[]).on("n")),
    ];
    let apply = |kubeconfig| {
        let mut command = fit(&prometheus.url());
        command.arg("--apply").arg("--kubeconfig").arg(kubeconfig);
        command
    };

    cluster.kubectl(&["create", "serviceaccount", "nobody"]);
    assert_fails(&mut apply(cluster.kubeconfig_for("default", "nobody")), "pods is forbidden");

    run(&mut apply(cluster.kubeconfig.clone()));
    let [owned, stranger] = before.each_ref().map(|pod| cluster.pod(name_of(pod)));
    let expected =
        workloads(&prometheus.url())["app1"]["annotations"].clone().with(json!({"burstpack.io/alpha": "0.001"}));
    assert_eq!(owned["metadata"]["annotations"], expected);
    assert_eq!((&owned["spec"], &owned["metadata"]["uid"]), (&before[0]["spec"], &before[0]["metadata"]["uid"]));
    assert_eq!(stranger, before[1]);

    let again = apply(cluster.kubeconfig.clone()).output().unwrap();
    assert!(String::from_utf8_lossy(&again.stderr).contains("0 annotated, 1 already up to date"), "{again:?}");
}
