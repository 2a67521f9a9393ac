//! Kubernetes' own placement rules, beside packing.

use serde_json::{Value, json};

use crate::{
    checks::{ALPHA, PER_NODE, bursty, numbered, wait_until_accounted},
    harness::{Cluster, Extender, Replica, Scheduler, With, node, pod, pod_path, scheduler, wait_until},
};

const HOST: &str = "kubernetes.io/hostname";
const ZONE: &str = "topology.kubernetes.io/zone";

fn is(key: &str, value: &str) -> Value {
    json!({"matchExpressions": [{"key": key, "operator": "In", "values": [value]}]})
}

/// Creates pods of an `app` with this `spec`, and returns their nodes.
fn place(cluster: &Cluster, app: &str, count: usize, spec: Value) -> Vec<String> {
    let pods =
        numbered(app, count, |name| bursty(name).with(json!({"metadata": {"labels": {"app": app}}, "spec": spec})));
    cluster.api.create_all(&pods);
    (0..count).map(|index| cluster.wait_until_bound(&format!("{app}-{index}"))).collect()
}

#[test]
fn selectors_taints_affinity_and_hard_spread_hold() {
    let cluster = Cluster::start();
    // More nodes than a shortlist holds, so that the ones which qualify are not on it by luck.
    for zone in ["a", "b", "c"] {
        let in_zone = |name: &str| node(name, "8").with(json!({"metadata": {"labels": {ZONE: zone}}}));
        cluster.api.create_all(&numbered(zone, 20, in_zone));
    }
    let taint = json!({"key": "reserved", "effect": "NoSchedule"});
    cluster.api.create(&node("0-tainted", "8").with(json!({"spec": {"taints": [taint]}})));
    let replica = Replica::start(&cluster, &[]);
    let in_zone = |nodes: &[String], zone| nodes.iter().filter(|node| node.starts_with(zone)).count();

    let only_tainted = json!({"nodeSelector": {HOST: "0-tainted"}, "tolerations": [taint]});
    assert_eq!(place(&cluster, "tolerant", 1, only_tainted), ["0-tainted"]);
    // That node is now the only one in use, so packing would choose it.
    assert_eq!(in_zone(&place(&cluster, "intolerant", 5, json!({})), "0"), 0);

    let selected = place(&cluster, "selector", PER_NODE + 3, json!({"nodeSelector": {ZONE: "c"}}));
    assert_eq!(in_zone(&selected, "c"), selected.len());

    let required = |rule| json!({"requiredDuringSchedulingIgnoredDuringExecution": rule});
    let in_b = required(json!({"nodeSelectorTerms": [is(ZONE, "b")]}));
    assert_eq!(in_zone(&place(&cluster, "affine", 5, json!({"affinity": {"nodeAffinity": in_b}})), "b"), 5);

    let same_host_as = |app| required(json!([{"labelSelector": is("app", app), "topologyKey": HOST}]));
    let mut apart = place(&cluster, "apart", 20, json!({"affinity": {"podAntiAffinity": same_host_as("apart")}}));
    apart.sort();
    apart.dedup();
    assert_eq!(apart.len(), 20);

    let leader = place(&cluster, "leader", 1, json!({"nodeSelector": {HOST: "b-19"}}));
    assert_eq!(place(&cluster, "follower", 1, json!({"affinity": {"podAffinity": same_host_as("leader")}})), leader);

    let even = json!({"maxSkew": 1, "topologyKey": ZONE, "whenUnsatisfiable": "DoNotSchedule"});
    let even = even.with(json!({"labelSelector": is("app", "spread")}));
    let spread = place(&cluster, "spread", 30, json!({"topologySpreadConstraints": [even]}));
    assert_eq!(["a", "b", "c"].map(|zone| in_zone(&spread, zone)), [10, 10, 10]);

    cluster.assert_safe(ALPHA);
    wait_until_accounted(&cluster, &replica.extender);
}

#[test]
fn the_weight_and_the_shortlist_set_how_soft_preferences_weigh_against_packing() {
    let cluster = Cluster::start();
    cluster.api.create_all(&["a-busy", "b-busy", "c-idle"].map(|name| node(name, "8")));
    cluster.api.create_all(&[bursty("first").on("a-busy"), bursty("second").on("b-busy")]);

    // The weight, the shortlist, and whether a preference for a busy node and for an idle one is followed.
    for (weight, shortlist, expected) in
        [(1, "16", [true, true]), (5, "16", [true, false]), (47, "16", [false, false]), (1, "1", [false, false])]
    {
        let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig, &["--shortlist", shortlist]);
        let mut config = scheduler::config(&cluster.kubeconfig, Some(&extender.url()));
        config["extenders"][0]["weight"] = json!(weight);
        let _scheduler = Scheduler::start(&cluster.scratch, &config);

        let follows = |wanted: &str| {
            let preference = json!([{"weight": 100, "preference": is(HOST, wanted)}]);
            let affinity = json!({"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": preference}});
            let chosen = place(&cluster, "constrained", 1, json!({"affinity": affinity}));
            cluster.api.delete(&pod_path("constrained-0"));
            wait_until_accounted(&cluster, &extender);
            chosen == [wanted]
        };
        let followed = ["b-busy", "c-idle"].map(follows);
        println!(
            "weight {weight}, shortlist {shortlist}: follows a preference for [a busy, an idle] node: {followed:?}"
        );
        assert_eq!(followed, expected);
    }
}

#[test]
fn a_rollout_whose_preference_overrules_the_held_node_stays_safe() {
    let cluster = Cluster::start();
    cluster.api.create_all(&numbered("node", 4, |name| node(name, "8")));
    cluster.api.create_all(&[0, 1, 2, 3].map(|index| bursty(&format!("old-{index}")).on(&format!("node-{index}"))));
    let replica = Replica::start(&cluster, &[]);

    let preference = json!([{"weight": 100, "preference": is(HOST, "node-3")}]);
    let affinity = json!({"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": preference}});
    cluster
        .api
        .create_all(&numbered("constrained", 100, |name| bursty(name).with(json!({"spec": {"affinity": affinity}}))));
    wait_until("every pod is bound", || cluster.unbound_pods().is_empty());

    let conflicts = replica.extender.metrics().get(r#"burstpack_binds_total{result="conflict"}"#);
    println!("{} of 100 binds were refused at first", conflicts.unwrap_or(0.0));
    cluster.assert_safe(ALPHA);
    assert_eq!(cluster.audit()["node-3"].loads.len(), PER_NODE);
    wait_until_accounted(&cluster, &replica.extender);
}

#[test]
fn a_pod_that_preempts_by_request_gets_the_room_of_its_victim() {
    let cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let urgent = cluster.priority("urgent", 1000);
    cluster.api.create(&pod("victim", "6", &[]).on("only"));
    let replica = Replica::start(&cluster, &[]);

    cluster.api.create(&pod("urgent", "3", &[("p", "0.4"), ("s", "7")]).with(urgent));
    wait_until("the victim is terminating", || cluster.pod("victim")["metadata"]["deletionTimestamp"].is_string());
    wait_until("room is held for the preemptor", || replica.extender.metrics().sum("burstpack_holds") == 1.0);
    // By request this would fit beside the preemptor, but by profile it must not get in first.
    cluster.api.create(&pod("opportunist", "100m", &[("p", "0.5"), ("s", "2")]));
    cluster.wait_until_unschedulable("opportunist");

    cluster.api.delete(&pod_path("victim"));
    cluster.wait_until_bound("urgent");
    assert_eq!(cluster.node_of("opportunist"), None);
    cluster.assert_safe(ALPHA);
    wait_until_accounted(&cluster, &replica.extender);
}
