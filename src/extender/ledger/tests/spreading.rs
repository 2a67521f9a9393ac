use serde_json::json;

use super::*;

const NODES: [&str; 4] = ["n1", "n2", "n3", "n4"];

fn web(name: &str, revision: &str) -> Manifest {
    pod(name).using("100m").of("web", revision)
}

impl Rig {
    /// Filters the pod, and shows it on the node that came first.
    fn place<'a>(&self, manifest: Manifest, nodes: &[&'a str]) -> &'a str {
        let node = self.filter(&manifest, nodes)[0];
        self.watch(&manifest.on(node));
        node
    }
}

#[test]
fn a_second_replica_opens_a_node_and_the_rest_even_out() {
    let rig = Rig::new(&NODES);
    assert_eq!(["a", "b", "c", "d"].map(|name| rig.place(web(name, "v1"), &NODES)), ["n1", "n2", "n1", "n2"]);
}

#[test]
fn a_replica_that_is_only_held_counts_too() {
    let rig = Rig::new(&NODES);
    assert_eq!(["a", "b"].map(|name| rig.filter(&web(name, "v1"), &NODES)[0]), ["n1", "n2"]);
}

#[test]
fn spreading_leaves_no_pod_pending() {
    let rig = Rig::new(&NODES);
    rig.watch(&pod("large").using("4").on("n2"));
    assert_eq!(["a", "b"].map(|name| rig.place(web(name, "v1"), &["n1", "n2"])), ["n1", "n1"]);
}

#[test]
fn a_setting_turns_spreading_off() {
    let policy = Policy { spread_replicas: false, ..Policy::default() };
    let mut rig =
        Rig { ledger: Ledger::new(LedgerSettings { policy, ..LedgerSettings::default() }), now: Instant::now() };
    NODES.iter().for_each(|name| rig.ledger.apply_node(name, 4000));
    rig.pass(0);
    assert_eq!(["a", "b"].map(|name| rig.place(web(name, "v1"), &NODES)), ["n1", "n1"]);
}

#[test]
fn the_pods_of_jobs_and_of_other_namespaces_are_no_siblings() {
    let rig = Rig::new(&NODES);
    let elsewhere = web("b", "v1").with(json!({ "metadata": { "namespace": "other" } }));
    let task = |name| pod(name).of("batch", "v1").with(json!({ "spec": { "restartPolicy": "Never" } }));
    assert_eq!([web("a", "v1"), elsewhere, task("c"), task("d")].map(|pod| rig.place(pod, &NODES)), ["n1"; 4]);
}

#[test]
fn a_node_in_use_in_another_zone_is_preferred_but_none_is_opened_for_a_zone() {
    let rig = Rig::new(&NODES);
    for (node, zone) in NODES.into_iter().zip(["a", "a", "a", "b"]) {
        rig.describe(node, json!({ "metadata": { "labels": { "topology.kubernetes.io/zone": zone } } }));
    }
    ["n1", "n2"].into_iter().for_each(|node| rig.watch(&pod(node).using("1").on(node)));
    assert_eq!(["a", "b"].map(|name| rig.place(web(name, "v1"), &NODES)), ["n1", "n2"]);
    rig.watch(&pod("n4").using("1").on("n4"));
    assert_eq!(rig.place(web("c", "v1"), &NODES), "n4");
}

#[test]
fn a_node_that_must_be_opened_is_opened_in_another_zone() {
    let rig = Rig::new(&NODES);
    for (node, zone) in NODES.into_iter().zip(["a", "a", "b", "b"]) {
        rig.describe(node, json!({ "metadata": { "labels": { "topology.kubernetes.io/zone": zone } } }));
    }
    assert_eq!(["a", "b"].map(|name| rig.place(web(name, "v1"), &NODES)), ["n1", "n3"]);
}

#[test]
fn a_new_revision_is_spread_whatever_the_old_one_does() {
    let rig = Rig::new(&NODES);
    rig.watch(&web("old-1", "v1").on("n1"));
    rig.watch(&web("old-2", "v1").on("n2"));
    assert_eq!(["a", "b"].map(|name| rig.place(web(name, "v2"), &NODES)), ["n1", "n2"]);
}

#[test]
fn an_update_without_surge_keeps_clear_of_the_last_old_pod() {
    let rig = Rig::new(&NODES);
    rig.watch(&web("old-1", "v1").on("n1"));
    rig.watch(&web("old-2", "v1").on("n2"));
    rig.ledger.remove_pod("old-2");
    assert_eq!(rig.place(web("a", "v2"), &NODES), "n2");
}

#[test]
fn the_update_of_a_single_pod_opens_no_node() {
    let rig = Rig::new(&NODES);
    rig.watch(&web("old", "v1").on("n1"));
    assert_eq!(rig.place(web("a", "v2"), &NODES), "n1");
}

#[test]
fn a_replica_that_is_shutting_down_keeps_nothing_available() {
    let rig = Rig::new(&NODES);
    rig.watch(&web("a", "v1").on("n1"));
    rig.watch(&web("b", "v1").on("n2"));
    rig.watch(&web("b", "v1").on("n2").with(json!({ "metadata": { "deletionTimestamp": "2030-01-01T00:00:00Z" } })));
    assert_eq!(rig.place(web("c", "v1"), &["n1", "n3"]), "n3");
}

#[test]
fn a_burst_group_opens_a_node_rather_than_pile_up_but_not_in_a_rolling_update() {
    let member =
        |name, revision| pod(name).annotated(&[("p", "0.2"), ("s", "1"), ("burst-group", "web")]).of("web", revision);
    let rig = Rig::new(&NODES);
    for node in ["n1", "n2"] {
        rig.watch(&pod(&format!("steady-{node}")).using("1500m").on(node));
        rig.watch(&member(node, "v1").on(node));
    }
    assert_eq!(rig.filter(&member("a", "v1"), &NODES)[0], "n1", "no other group would share a new node");
    for group in ["g1", "g2", "g3", "g4", "g5", "g6"] {
        rig.watch(&pod(group).annotated(&[("p", "0.1"), ("s", "10m"), ("burst-group", group)]).on("n2"));
    }
    assert_eq!(rig.filter(&member("a", "v1"), &NODES), ["n3", "n1", "n2", "n4"]);
    rig.ledger.remove_pod("a");
    assert_eq!(rig.filter(&member("b", "v2"), &NODES)[0], "n1");
}

#[test]
fn among_nodes_that_a_preference_likes_equally_one_without_relatives_scores_higher() {
    let rig = Rig::new(&NODES);
    rig.watch(&web("a", "v1").on("n1"));
    ["n2", "n3"].into_iter().for_each(|node| rig.watch(&pod(node).using("1").on(node)));
    let scores = rig.ledger.prioritize(&web("b", "v1").record(), &offers(&NODES), rig.now);
    assert_eq!(scores, Ok(vec![7, 10, 8, 2]));
}
