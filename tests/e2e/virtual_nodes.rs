//! A virtual node has room for every pod, which packing must not take for an invitation.

use serde_json::{Value, json};

use crate::harness::{Cluster, Replica, With, node, pod};

#[test]
fn a_virtual_node_takes_only_the_pods_that_prefer_it_or_fit_nowhere_else() {
    let cluster = Cluster::start();
    let taint = json!({"key": "virtual-kubelet.io/provider", "effect": "NoSchedule"});
    let marks = json!({"metadata": {"labels": {"type": "virtual-kubelet"}}, "spec": {"taints": [taint]}});
    cluster.api.create_all(&Vec::from_iter((0..5).map(|index| node(&format!("n{index}"), "8"))));
    cluster.api.create(&node("virtual", "10000").with(marks));
    let _replica = Replica::start(&cluster, &[]);
    let preferring = |operator| {
        let term = json!({"matchExpressions": [{"key": "type", "operator": operator, "values": ["virtual-kubelet"]}]});
        json!({"nodeAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 1, "preference": term}]}})
    };
    let goes_there = |name: &str, burst, affinity| {
        let spec = json!({"tolerations": [{"operator": "Exists"}], "affinity": affinity});
        cluster.api.create(&pod(name, "500m", &[("p", "0.25"), ("s", burst)]).with(json!({"spec": spec})));
        cluster.wait_until_bound(name) == "virtual"
    };

    assert!(goes_there("eager", "2", preferring("In")) && goes_there("large", "12", Value::Null));
    for index in 0..20 {
        let affinity = if index % 2 == 0 { preferring("NotIn") } else { Value::Null };
        assert!(!goes_there(&format!("web-{index}"), "2", affinity), "{index}");
    }
}
