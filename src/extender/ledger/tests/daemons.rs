use serde_json::{Value, json};

use super::reserving::{NOTHING, requesting};
use super::*;

/// A ledger that knows of one DaemonSet, whose pods are limited to a core and have these `fields` in their spec.
fn with_daemon_set(fields: Value) -> Rig {
    let rig = Rig::new(&[]);
    let containers = json!([{ "name": "app", "resources": { "limits": { "cpu": "1" } } }]);
    let template = Manifest(json!({ "spec": { "containers": containers } })).with(json!({ "spec": fields }));
    rig.ledger.set_daemon_sets(vec![Arc::new(DaemonSet::new("test", "agent", template.0).unwrap())]);
    rig
}

fn pending_daemon(node: &str) -> Manifest {
    let term = json!({ "matchFields": [{ "key": "metadata.name", "operator": "In", "values": [node] }] });
    let affinity = json!({ "requiredDuringSchedulingIgnoredDuringExecution": { "nodeSelectorTerms": [term] } });
    let metadata = json!({ "ownerReferences": [{ "kind": "DaemonSet", "name": "agent" }] });
    let spec = json!({ "affinity": { "nodeAffinity": affinity } });
    requesting("daemon", "1").with(json!({ "metadata": metadata, "spec": spec }))
}

#[test]
fn a_daemon_that_uses_less_than_it_requests_counts_at_its_request_until_it_is_bound() {
    let rig = with_daemon_set(json!({}));
    rig.describe("new", json!({}));
    let daemon = pending_daemon("new").annotated(&[("levels", "100m:1")]);
    rig.watch(&daemon);
    assert_eq!(rig.filter(&pod("large").using("3001m"), &["new"]), NOTHING);
    rig.watch(&daemon.on("new"));
    assert_eq!(rig.filter(&pod("large").using("3900m"), &["new"]), ["new"]);
}

#[test]
fn a_daemon_counts_once_from_before_it_is_created_until_its_daemon_set_goes() {
    let rig = with_daemon_set(json!({}));
    rig.describe("new", json!({}));
    assert_eq!(rig.filter(&pod("large").using("3001m"), &["new"]), NOTHING);

    let daemon = pending_daemon("new");
    rig.watch(&daemon);
    assert_eq!(rig.filter(&pod("fits").using("3"), &["new"]), ["new"]);
    rig.ledger.remove_pod("fits");
    rig.watch(&daemon.on("new"));
    assert_eq!(rig.usage(), [1.0]);
    rig.ledger.remove_pod("daemon");
    assert_eq!(rig.usage(), [1.0], "its successor's room is kept");

    rig.ledger.set_daemon_sets(Vec::new());
    assert_eq!((rig.usage(), rig.woken()), (vec![0.0], vec!["large".to_owned()]));
}

#[test]
fn a_daemon_counts_only_on_the_nodes_that_it_will_run_on() {
    let tainted = |key| json!({ "spec": { "taints": [{ "key": key, "effect": "NoSchedule" }] } });
    for (spec, node, cores) in [
        (json!({ "nodeSelector": { "gpu": "true" } }), json!({}), 0.0),
        (json!({ "nodeSelector": { "gpu": "true" } }), json!({ "metadata": { "labels": { "gpu": "true" } } }), 1.0),
        (json!({ "nodeName": "other" }), json!({}), 0.0),
        (json!({}), tainted("team"), 0.0),
        (json!({}), tainted("node.kubernetes.io/not-ready"), 1.0),
        (json!({ "tolerations": [{ "operator": "Exists" }] }), tainted("team"), 1.0),
    ] {
        let rig = with_daemon_set(spec.clone());
        rig.describe("new", node.clone());
        assert_eq!(rig.usage(), [cores], "{spec} on {node}");
        rig.ledger.remove_node("new");
        assert_eq!(rig.ledger.lock().nodes.find("new"), None);
    }
}

#[test]
fn a_daemon_that_has_yet_to_get_its_profile_counts_as_its_fellows_do() {
    let rig = with_daemon_set(json!({}));
    let daemon = |node| {
        requesting(node, "1")
            .with(json!({ "metadata": { "ownerReferences": [{ "kind": "DaemonSet", "name": "agent" }] } }))
            .on(node)
    };
    rig.describe("a", json!({}));
    rig.watch(&daemon("a").using("2"));
    rig.describe("b", json!({}));
    assert_eq!(rig.usage(), [2.0, 2.0]);
    rig.watch(&daemon("b"));
    assert_eq!(rig.usage(), [2.0, 2.0]);
    rig.watch(&daemon("b").using("500m"));
    assert_eq!(rig.usage(), [2.0, 0.5]);
}
