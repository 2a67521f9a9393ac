use serde::Deserialize;
use serde_json::{Value, json};

use super::*;
use crate::k8s::Node;

const HOST: &str = "kubernetes.io/hostname";
const PREFERRED: &str = "preferredDuringSchedulingIgnoredDuringExecution";

/// Forty nodes, of which `n10` to `n13` are in use. Those with odd numbers are in the second of two racks.
struct ManyNodes {
    rig: Rig,
    names: Vec<String>,
}

impl ManyNodes {
    fn new(extender_weight: u32) -> Self {
        let ledger = Ledger::new(LedgerSettings { extender_weight, ..LedgerSettings::default() });
        let (mut rig, names) = (Rig { ledger, now: Instant::now() }, Vec::from_iter((10..50).map(|n| format!("n{n}"))));
        for (index, name) in names.iter().enumerate() {
            let metadata = json!({ "name": name, "labels": { HOST: name, "rack": (index % 2).to_string() } });
            let node = json!({ "metadata": metadata, "status": { "allocatable": { "cpu": "4" } } });
            rig.ledger.observe_node(&Node::deserialize(node).unwrap());
        }
        rig.pass(0);
        names[..4].iter().for_each(|name| rig.watch(&pod(name).using("1").on(name)));
        Self { rig, names }
    }

    fn shortlist(&self, name: &str, spec: &Value) -> Vec<&str> {
        let nodes: Vec<_> = self.names.iter().map(String::as_str).collect();
        self.rig.filter(&web(name).with(json!({ "spec": spec })), &nodes)
    }
}

fn web(name: &str) -> Manifest {
    pod(name).using("100m").with(json!({ "metadata": { "labels": { "app": "web" } } }))
}

fn web_pods_by(key: &str) -> Value {
    json!({ "topologyKey": key, "labelSelector": { "matchLabels": { "app": "web" } } })
}

fn affinity(kind: &str, term: Value) -> Value {
    let field = if kind == "nodeAffinity" { "preference" } else { "podAffinityTerm" };
    json!({ "affinity": { kind: { PREFERRED: [{ "weight": 1, field: term }] } } })
}

fn spread(when: &str, mut term: Value) -> Value {
    term["whenUnsatisfiable"] = json!(when);
    json!({ "topologySpreadConstraints": [term] })
}

#[test]
fn a_pod_with_no_preference_gets_one_node_unless_a_taint_warns_it_off() {
    let (pool, hard) = (ManyNodes::new(1), spread("DoNotSchedule", web_pods_by(HOST)));
    assert_eq!(pool.shortlist("a", &hard), ["n10"]);
    pool.rig.describe("n10", json!({ "spec": { "taints": [{ "key": "busy", "effect": "PreferNoSchedule" }] } }));
    assert_eq!(pool.shortlist("a", &hard).len(), 16);
}

#[test]
fn a_pod_that_would_be_apart_is_offered_only_nodes_with_fewer_of_the_others() {
    for apart in [affinity("podAntiAffinity", web_pods_by(HOST)), spread("ScheduleAnyway", web_pods_by(HOST))] {
        let pool = ManyNodes::new(5);
        pool.rig.watch(&web("other").on("n10").with(json!({ "metadata": { "namespace": "elsewhere" } })));
        assert_eq!(pool.shortlist("held", &apart), ["n10"]);
        pool.rig.watch(&web("running").on("n12"));
        assert_eq!(pool.shortlist("next", &apart), ["n10", "n11", "n13"]);
    }
}

#[test]
fn a_preference_that_goes_by_a_label_is_offered_the_nodes_that_differ_in_it() {
    let in_rack = json!({ "matchExpressions": [{ "key": "rack", "operator": "Gt", "values": ["0"] }] });
    for spec in [
        affinity("nodeAffinity", in_rack),
        affinity("podAffinity", web_pods_by("rack")),
        affinity("podAntiAffinity", web_pods_by("rack")),
        spread("ScheduleAnyway", web_pods_by("rack")),
    ] {
        assert_eq!(ManyNodes::new(5).shortlist("a", &spec), ["n10", "n11", "n13"], "{spec}");
        assert_eq!(ManyNodes::new(4).shortlist("a", &spec).len(), 9, "{spec}");
    }
}

#[test]
fn a_preference_that_is_not_understood_is_offered_every_node_in_use() {
    let apart = |more: Value| affinity("podAntiAffinity", Manifest(web_pods_by(HOST)).with(more).0);
    for spec in [
        affinity("podAffinity", web_pods_by(HOST)),
        affinity("nodeAffinity", json!({ "matchFields": [{ "key": "metadata.name" }] })),
        apart(json!({ "namespaces": ["elsewhere"] })),
        apart(json!({ "namespaceSelector": {} })),
        apart(json!({ "matchLabelKeys": ["version"] })),
        apart(json!({ "labelSelector": 7 })),
        spread("ScheduleAnyway", json!({})),
        json!({ "resourceClaims": [{}] }),
    ] {
        assert_eq!(ManyNodes::new(5).shortlist("a", &spec), ["n10", "n11", "n12", "n13"], "{spec}");
    }
}
