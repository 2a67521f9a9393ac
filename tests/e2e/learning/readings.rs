//! cAdvisor's series, in the shapes that real clusters give them, read to the right number of cores.

use serde_json::{Value, json};

use super::{LIFE, Server, by_name, scrapes};
use crate::{
    harness::{
        With,
        backfill::{Backfill, CPU},
        pod,
    },
    oracle,
};

fn peak_of(workload: &Value) -> f64 {
    let annotated = json!({"metadata": {"annotations": workload["annotations"]}});
    oracle::Load::of_pod(&pod("any", "1m", &[]).with(annotated)).peak() as f64 / 1000.0
}

/// Learnt with no headroom, the workload's one replica has this mean and this peak, to within 2%.
#[track_caller]
fn assert_uses(workload: &Value, mean: f64, peak: f64) {
    let is_close = |learnt: f64, truth: f64| (learnt / truth - 1.0).abs() < 0.02;
    let learnt_mean = workload["request_cores"].as_f64().unwrap();
    assert!(is_close(learnt_mean, mean) && is_close(peak_of(workload), peak), "expected {mean} and {peak}: {workload}");
    assert_eq!(workload["replicas"], 1, "{workload}");
}

#[test]
fn no_cpu_time_is_lost_or_invented_however_the_scrapes_fall() {
    let mut backfill = Backfill::default();
    let timings = [(30, 25), (30, 0), (15, 7), (60, 25), (60, 59)];
    for ((interval, phase), start) in timings.into_iter().flat_map(|timing| [(timing, 0), (timing, 140)]) {
        let cores = |second| if (start..start + 20).contains(&(second % 300)) { 4.0 } else { 0.02 };
        let labels = format!("pod=burst{interval}x{phase}x{start},container=app");
        backfill.container(&labels, LIFE, (phase..).step_by(interval), cores);
    }
    let jittered = scrapes().filter(|second| second % 97 > 0).map(|second| second + second * 7 % 13);
    backfill.container("pod=jittered,container=app", LIFE, jittered, |_| 0.5);
    backfill.container("pod=seldom,container=app", LIFE, (0..).step_by(120), |_| 0.5);

    let mut learnt = by_name(&Server::of(&backfill).run("fit --headroom 0 -ojson").json());
    // A scrape that is missed at a window's end moves its CPU time into the next window.
    let jittered = learnt.remove("jittered").unwrap();
    assert!(jittered["request_cores"] == 0.5 && (0.5..0.56).contains(&peak_of(&jittered)), "{jittered}");
    assert_eq!(learnt.len(), 11);
    for (name, workload) in &learnt {
        let cores = if name.starts_with("burst") { 0.2853 } else { 0.5 };
        assert_uses(workload, cores, cores);
    }
}

#[test]
fn what_lives_less_than_a_window_counts_at_what_it_used_while_it_lived() {
    let mut backfill = Backfill::default();
    for (index, start) in LIFE.step_by(613).enumerate() {
        let job = |name| format!("pod={name}-{}-x2k4p,container=app", 28_928_160 + index);
        backfill.container(&job("brief"), start..start + 90, scrapes(), |_| 2.0);
        backfill.container(&job("longer"), start..start + 500, scrapes(), |_| 2.0);
        backfill.container(
            &job("lingering"),
            start..start + 200,
            scrapes(),
            |at| if at < start + 90 { 0.0 } else { 2.0 },
        );
        backfill.container(&job("instant"), start..start + 20, scrapes(), |_| 2.0);
    }
    for (index, start) in LIFE.step_by(100).enumerate() {
        backfill.container(&format!("pod=crashing,container=app,id=/{index}"), start..start + 100, scrapes(), |_| 1.0);
        let job = format!("pod=frequent-{}-x2k4p,container=app", 28_928_160 + index);
        backfill.container(&job, start..start + 70, scrapes(), |_| 1.5);
    }
    backfill.container("pod=crashing,container=proxy", LIFE, scrapes(), |_| 0.25);
    let resets = scrapes().take_while(|second| LIFE.contains(second)).map(|second| (second, (second % 150) as f64));
    backfill.add(CPU, "pod=resetting,container=app", resets);

    let ran = Server::of(&backfill).run("fit --headroom 0 -ojson");
    let learnt = by_name(&ran.json());
    for (name, cores) in [("brief", 2.0), ("longer", 2.0), ("frequent", 1.5), ("crashing", 1.25), ("resetting", 1.0)] {
        assert_uses(&learnt[name], cores, cores);
    }
    assert!(learnt["lingering"]["request_cores"].as_f64() > Some(0.9), "{}", learnt["lingering"]);
    assert!(ran.stderr.contains(r#"pods of "default/instant" ended before their second scrape"#), "{ran:?}");
}

#[test]
fn parts_add_up_and_copies_do_not() {
    let mut backfill = Backfill::default();
    let mut add =
        |labels: &str, cores: f64| backfill.container(&format!("container=app,{labels}"), LIFE, scrapes(), |_| cores);
    for cpu in 0..8 {
        for labels in ["pod=split", "pod=twice,job=a", "pod=twice,job=b", "pod=both"] {
            add(&format!("{labels},cpu=cpu0{cpu}"), 0.25);
        }
    }
    for labels in
        ["both,cpu=total", "ha,prometheus_replica=a", "ha,prometheus_replica=b", "nested,id=/a", "nested,id=/b"]
    {
        add(&format!("pod={labels}"), 2.0);
    }
    let learnt = by_name(&Server::of(&backfill).run("fit --headroom 0 -ojson").json());
    assert_eq!(learnt.len(), 5);
    learnt.values().for_each(|workload| assert_uses(workload, 2.0, 2.0));
}

#[test]
fn several_clusters_are_refused_by_the_label_that_tells_them_apart() {
    let mut backfill = Backfill::default();
    let mut add = |namespace: &str, label: &str, pods: [&str; 2]| {
        for ((pod, value), cores) in pods.into_iter().zip(["prod", "staging"]).zip([2.0, 0.05]) {
            let labels = format!("namespace={namespace},pod={pod},container=app,{label}={value}");
            backfill.container(&labels, LIFE, (0..).step_by(60), |_| cores);
        }
    };
    let replicas = ["web-7d9f8b6c5d-x2k4p", "web-5c6b8f9d7d-q7wzn"];
    let refused = [("cluster", replicas), ("k8s_cluster_name", ["a", "b"]), ("env", replicas), ("fleet", ["db-0"; 2])];
    refused.iter().zip(0..).for_each(|((label, pods), index)| add(&format!("n{index}"), label, *pods));
    add("unknown", "fleet", replicas);
    add("zones", "topology_kubernetes_io_zone", replicas);

    let server = Server::of(&backfill);
    for ((label, _), index) in refused.iter().zip(0..) {
        let message = format!(r#"the label {label} ("prod", "staging"); choose one with --label {label}=VALUE"#);
        server.run(&format!("fit -n n{index}")).assert_failed(1, &message);
    }
    assert_uses(&server.run("fit --label cluster=prod --headroom 0 -ojson").json()["workloads"][0], 2.0, 2.0);
    let warns = |namespace| server.run(&format!("fit -n {namespace}")).stderr.contains("differ in the label");
    assert!(warns("unknown") && !warns("zones"));
}

#[test]
fn a_warning_names_whatever_is_missing() {
    let mut backfill = Backfill::default();
    let with_outage = scrapes().filter(|second| !(36_000..43_200).contains(second));
    backfill.container("pod=web-7d9f8b6c5d-x2k4p,container=app", LIFE, with_outage, |_| 1.0);
    backfill.container("pod=web-7d9f8b6c5d-x2k4p", LIFE, scrapes(), |_| 1.0);
    backfill.container("pod=bare-7d9f8b6c5d-x2k4p", LIFE, scrapes(), |_| 1.0);
    for name in ["web", "bare", "unscraped"] {
        backfill.replicas("", &format!("Deployment/{name}"), &["x2k4p"], LIFE);
    }
    let server = Server::of(&backfill);
    let ran = server.run("fit --history 14d -n default,typo");
    for warning in [
        "holds only 1d2h of the 14d",
        "2h of the history has no reading at all",
        r#"pods of "default/bare" have no container label"#,
        r#"no CPU usage for "default/unscraped";"#,
        "no CPU usage in typo",
    ] {
        assert!(ran.text().contains("default/web") && ran.stderr.contains(warning), "{warning}: {ran:?}");
    }
    assert_eq!(ran.stderr.matches("warning").count(), 5, "{ran:?}");
}

#[test]
fn a_counter_that_steps_back_has_not_started_again() {
    let mut backfill = Backfill::default();
    // Now and then, the sample of a second Prometheus comes a second after the first's, and is five seconds stale.
    for (pod, cores, age, every) in [("old", 1.0, 1e5, 36_000), ("often", 1.0, 1e5, 30), ("idle", 0.02, 0.0, 7200)] {
        let samples = scrapes().take_while(|second| LIFE.contains(second)).flat_map(|second| {
            let stale = (second % every == 3625 % every).then_some((second + 1, second - 5));
            [(second, second)].into_iter().chain(stale).map(move |(time, used)| (time, age + cores * used as f64))
        });
        backfill.add(CPU, &format!("pod={pod},container=app"), samples);
    }
    let ran = Server::of(&backfill).run("fit --headroom 0 -ojson");
    let learnt = by_name(&ran.json());
    assert_uses(&learnt["old"], 1.0, 1.0);
    assert_uses(&learnt["often"], 1.0, 1.0);
    assert!(peak_of(&learnt["idle"]) < 0.025, "{}", learnt["idle"]);
    assert!(ran.stderr.contains(r#""default/idle", "default/often", "default/old" step back"#), "{ran:?}");
}

#[test]
fn reserves_are_no_workloads_and_a_head_is_not_pooled_with_its_workers() {
    let mut backfill = Backfill::default();
    backfill.container("pod=reserve-n1,container=reserve", LIFE, scrapes(), |_| 0.0);
    backfill.owner("pod", "pod=reserve-n1", "ConfigMap/burstpack-reserves", LIFE);
    backfill.container("pod=reserve2-n2,container=reserve", LIFE, scrapes(), |_| 0.0);
    backfill.container("pod=reserve-7d9f8b6c5d-x2k4p,container=reserve", LIFE, scrapes(), |_| 0.5);
    for (index, cores) in [3.0].into_iter().chain([0.1; 9]).enumerate() {
        backfill.container(&format!("pod=ray-{index},container=app"), LIFE, scrapes(), |_| cores);
        backfill.owner("pod", &format!("pod=ray-{index}"), "StatefulSet/ray", LIFE);
    }
    let server = Server::of(&backfill);
    let learnt = by_name(&server.run("fit -ojson").json());
    assert!(learnt.keys().eq(["ray", "reserve"]) && learnt["ray"]["request_cores"].as_f64() >= Some(3.0), "{learnt:?}");
    assert!(server.run("fit -opatch").text().contains("too unlike each other"));
}
