use serde_json::json;

use super::reserving::{Leader, NOTHING, leaving, requesting, reserve};
use super::*;
use crate::k8s::reserve::keeping_patch;

/// It asks for nothing, so that no reserve changes size.
fn replica(name: &str) -> Manifest {
    requesting(name, "0").of("web", "1")
}

/// `n1` has its reserve, and one replica has been evicted from a node that has this `taint`.
fn after_an_eviction(taint: &str) -> Leader {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    leader.node("old", json!({ "taints": [{ "key": taint, "effect": "NoSchedule" }] }));
    leader.rig.pass(2);
    leader.rig.watch(&replica("evicted").on("old"));
    leader.rig.watch(&leaving(replica("evicted").on("old")));
    leader.rig.ledger.remove_pod("evicted");
    leader
}

#[test]
fn the_node_that_takes_in_an_evicted_replica_is_kept_until_a_replica_leaves_it() {
    for taint in ["karpenter.sh/disrupted", "ToBeDeletedByClusterAutoscaler"] {
        let mut leader = after_an_eviction(taint);
        leader.rig.watch(&replica("successor").on("n1"));
        assert_eq!(leader.after(1), ["keep reserve-n1"]);
        leader.rig.watch(&reserve("1", 2).with(keeping_patch(true)));

        let job = requesting("job", "0").on("n1");
        [job.clone(), leaving(job)].iter().for_each(|pod| leader.rig.watch(pod));
        assert_eq!(leader.after(1000), NOTHING);
        leader.rig.watch(&leaving(replica("successor").on("n1")));
        assert_eq!(leader.after(1), ["release reserve-n1"]);
    }
}

#[test]
fn no_node_is_kept_for_a_drain_by_hand_for_another_workload_or_long_after() {
    for (taint, workload, seconds) in [
        ("node.kubernetes.io/unschedulable", "web", 0),
        ("karpenter.sh/disrupted", "other", 0),
        ("karpenter.sh/disrupted", "web", 300),
    ] {
        let mut leader = after_an_eviction(taint);
        leader.rig.pass(0);
        leader.rig.pass(seconds);
        leader.rig.watch(&replica("newcomer").of(workload, "1").on("n1"));
        assert_eq!(leader.after(1), NOTHING, "{taint}, {workload}, {seconds}");
    }
}

#[test]
fn a_new_leader_goes_on_keeping_a_node_until_it_is_told_to_stop() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1).with(keeping_patch(true)));
    assert_eq!(leader.after(1), NOTHING);
    leader.rig.ledger.stop_keeping("n1");
    assert_eq!(leader.after(1), ["release reserve-n1"]);
}

#[test]
fn keeping_ends_with_a_cordon_or_after_an_hour() {
    let kept = || {
        let mut leader = Leader::new();
        leader.rig.watch(&reserve("1", 1).with(keeping_patch(true)));
        assert_eq!(leader.after(0), NOTHING);
        leader
    };
    let mut leader = kept();
    assert_eq!(leader.after(3599), NOTHING);
    assert_eq!(leader.after(1), ["release reserve-n1"]);

    let mut leader = kept();
    leader.node("n1", json!({ "unschedulable": true }));
    leader.node("n1", json!({}));
    assert_eq!(leader.after(1), ["release reserve-n1"]);
}

#[test]
fn a_node_of_steady_pods_gets_a_reserve_only_to_keep_it() {
    let mut leader = after_an_eviction("karpenter.sh/disrupted");
    leader.node("n2", json!({}));
    leader.rig.pass(2);
    leader.rig.watch(&requesting("steady", "1").on("n2"));
    assert_eq!(leader.after(1), NOTHING);
    leader.rig.watch(&replica("successor").on("n2"));
    assert_eq!(leader.after(1), ["create reserve-n2"]);
}

#[test]
fn an_evicted_replica_goes_to_the_safe_node_with_the_most_pods() {
    let mut leader = after_an_eviction("karpenter.sh/disrupted");
    ["n2", "n3"].into_iter().for_each(|name| leader.node(name, json!({})));
    leader.rig.pass(2);
    for (node, pods, cpu) in [("n2", 2, "100m"), ("n3", 4, "1")] {
        (0..pods).for_each(|index| leader.rig.watch(&pod(&format!("{node}-{index}")).using(cpu).on(node)));
    }
    let first_choice = |pod: Manifest| leader.rig.filter(&pod.using("100m"), &["n1", "n2", "n3"])[0];
    assert_eq!([first_choice(replica("successor")), first_choice(pod("unrelated"))], ["n2", "n1"]);
}
