//! Settings other than the defaults.

use crate::{
    checks::{ALPHA, numbered},
    harness::{Cluster, Replica, node, pod, wait_until, workload::mixed_pods},
};

#[test]
fn every_policy_keeps_the_alpha_that_it_is_given() {
    for (alpha, flags) in [
        (0.1, "--policy rpap --p-max 0.3 --s-min 0.1"),
        (0.001, "--policy rpapc --p-max 0.2 --s-min 0.1 --shortlist 0"),
        (0.05, "--policy ffr --shortlist 1"),
    ] {
        let cluster = Cluster::start();
        cluster.api.create_all(&numbered("node", 60, |name| node(name, "15890m")));
        let flags = format!("{flags} --alpha {alpha}");
        let _replica = Replica::start(&cluster, &Vec::from_iter(flags.split(' ')));
        cluster.api.create_all(&mixed_pods(300, 37, 80));
        wait_until("every pod is bound", || cluster.unbound_pods().is_empty());

        let used = cluster.audit().values().filter(|node| !node.loads.is_empty()).count();
        let risk = cluster.assert_safe(alpha);
        println!("{flags}: {used} nodes, and the highest risk is {risk:.6}");
        assert!(risk > alpha / 4.0, "the nodes are far from full");
    }
}

#[test]
fn a_pod_falls_back_to_a_node_of_another_group_unless_groups_are_strict() {
    let cluster = Cluster::start();
    cluster.api.create(&node("only", "8"));
    let groups = ["--p-max", "0.5"];
    let strict = Replica::start(&cluster, &[&groups[..], &["--strict-groups"]].concat());
    cluster.api.create(&pod("often", "100m", &[("p", "0.9"), ("s", "1")]));
    cluster.wait_until_bound("often");

    cluster.api.create(&pod("seldom", "100m", &[("p", "0.1"), ("s", "1")]));
    let reason = cluster.wait_until_unschedulable("seldom");
    assert!(reason.contains("burstpack: ") && reason.contains("group"), "{reason}");

    drop(strict);
    let lenient = Replica::start(&cluster, &groups);
    cluster.wait_until_bound("seldom");
    assert_eq!(lenient.extender.metrics().get(r#"burstpack_decisions_total{outcome="mixes"}"#), Some(1.0));
    cluster.assert_safe(ALPHA);
}
