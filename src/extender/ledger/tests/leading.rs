use serde_json::json;

use super::{
    reserving::{Leader, NOTHING, requesting, reserve, unschedulable},
    *,
};

fn queue() -> impl Iterator<Item = Manifest> {
    (0..32).map(|index| requesting(&format!("queued-{index}"), "100m"))
}

/// The reserve needs 1 core, and holds another of the 2 that the node has to spare.
fn with_a_lead() -> Leader {
    let mut leader = Leader::new();
    queue().for_each(|pod| leader.rig.watch(&pod));
    leader.rig.watch(&reserve("1m", 1));
    assert_eq!(leader.after(0), ["resize reserve-n1 2000m"]);
    leader.rig.watch(&reserve("2", 2));
    assert_eq!(leader.after(0), NOTHING);
    leader
}

fn arrive(leader: &Leader, name: &str, request: &str, size: &str) {
    leader.rig.watch(&requesting(name, request).annotated(&[("p", "0.5"), ("s", size)]).on("n1"));
}

#[test]
fn pods_whose_bursts_the_lead_covers_cost_no_write() {
    let mut leader = with_a_lead();
    for name in ["first", "second"] {
        arrive(&leader, name, "100m", "500m");
        assert_eq!(leader.after(1), NOTHING);
    }
    arrive(&leader, "third", "100m", "500m");
    assert_eq!(leader.after(0), ["resize reserve-n1 2450m"]);
}

#[test]
fn a_lead_is_given_up_at_once_when_the_gap_runs_low_or_another_pod_needs_it() {
    let foreign = |pod: Manifest| pod.with(json!({ "spec": { "schedulerName": "default-scheduler" } }));
    for pod in [
        requesting("steady", "700m").on("n1"),
        requesting("large", "1500m"),
        foreign(requesting("untried", "600m")),
        foreign(unschedulable(requesting("refused", "10m"))),
    ] {
        let mut leader = with_a_lead();
        leader.rig.watch(&pod);
        assert_eq!(leader.after(0), ["resize reserve-n1 1000m"], "{}", pod.record().pod());
    }
}

#[test]
fn a_lead_ends_with_the_queue() {
    let mut leader = with_a_lead();
    leader.rig.ledger.lock().remove_pod("queued-0");
    assert_eq!(leader.after(1), ["resize reserve-n1 1000m"]);
}

#[test]
fn a_queue_that_never_moves_leaves_the_reserve_at_rest_and_at_its_true_size() {
    let mut leader = with_a_lead();
    assert_eq!([leader.after(9), leader.after(1)], [vec![], vec!["resize reserve-n1 1000m"]]);
    leader.rig.watch(&reserve("1", 3));
    assert!((0..100).all(|_| leader.after(1).is_empty()));
}

#[test]
fn pods_behind_a_scheduling_gate_are_no_queue() {
    let mut leader = Leader::new();
    let gated = json!({ "status": { "conditions": [{ "type": "PodScheduled", "reason": "SchedulingGated" }] } });
    queue().for_each(|pod| leader.rig.watch(&pod.with(gated.clone())));
    leader.rig.watch(&reserve("1m", 1));
    assert_eq!(leader.after(0), ["resize reserve-n1 1000m"]);
}
