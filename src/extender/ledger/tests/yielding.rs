use serde_json::json;

use super::reserving::{Leader, requesting, reserve};
use super::*;

/// It is written with `cpu`, and has been learnt to use 3 of a node's 4 cores half of the time.
fn learnt(name: &str, cpu: &str) -> Manifest {
    requesting(name, cpu).annotated(&[("levels", "0:0.5,3:0.5"), ("learnt", "levels")])
}

fn refused(pod: Manifest) -> Manifest {
    let condition = json!({ "type": "PodScheduled", "reason": "Unschedulable", "message": "1 Insufficient cpu" });
    pod.with(json!({ "status": { "conditions": [condition] } }))
}

impl Rig {
    /// The nodes that are opened after so many more seconds.
    fn opened_after(&mut self, seconds: u64) -> Vec<String> {
        self.ledger.has_overdue_pods(self.now);
        self.pass(seconds);
        self.ledger.has_overdue_pods(self.now);
        self.ledger.yield_alpha(self.now).into_iter().map(|(_, node, _)| node.to_string()).collect()
    }
}

fn two_closed_nodes() -> Rig {
    let rig = Rig::new(&["a", "b"]);
    [("one", "a"), ("two", "a"), ("three", "b")]
        .into_iter()
        .for_each(|(name, node)| rig.watch(&learnt(name, "1").on(node)));
    rig
}

#[test]
fn after_a_minute_a_pod_gets_the_least_risky_node_that_its_written_request_fits() {
    let (mut rig, pod) = (two_closed_nodes(), refused(learnt("new", "1")));
    rig.watch(&pod);
    assert_eq!((rig.opened_after(59), rig.filter(&pod, &["a", "b"])), (vec![], vec![]));
    assert_eq!((rig.opened_after(1), rig.woken()), (vec!["b".to_owned()], vec!["new".to_owned()]));
    assert_eq!(rig.filter(&pod, &["a", "b"]), ["b"]);
    assert_eq!(rig.bind("new", "b", BindOutcome::Bound), Ok(()));
}

#[test]
fn each_node_is_opened_once_to_a_pod_that_something_else_keeps_off() {
    let mut rig = two_closed_nodes();
    rig.watch(&refused(learnt("new", "1")));
    assert_eq!([60, 15, 15, 299, 1].map(|seconds| rig.opened_after(seconds).concat()), ["b", "a", "", "", "b"]);
}

#[test]
fn alpha_holds_for_what_would_not_fit_as_written_and_for_hand_written_profiles() {
    let by_hand = |name| requesting(name, "1").annotated(&[("levels", "0:0.5,3:0.5")]);
    let lowered = learnt("resident", "1").annotated(&[("original-requests", r#"{"app":"3500m"}"#)]);
    for (resident, pod, is_opened) in [
        (learnt("resident", "1"), learnt("new", "2"), true),
        (lowered, learnt("new", "1"), false),
        (learnt("resident", "1"), by_hand("new"), false),
        (by_hand("resident"), learnt("new", "2"), false),
        (by_hand("resident"), learnt("new", "1"), true),
    ] {
        let mut rig = Rig::new(&["a"]);
        [resident.on("a"), refused(pod)].iter().for_each(|pod| rig.watch(pod));
        assert_eq!(!rig.opened_after(60).is_empty(), is_opened);
    }
}

#[test]
fn a_reserve_gives_way_to_a_pod_of_another_scheduler() {
    let mut leader = Leader::new();
    leader.rig.watch(&learnt("resident", "1").on("n1"));
    leader.rig.watch(&reserve("2", 1));
    leader.rig.watch(&refused(
        requesting("other", "2500m").with(json!({ "spec": { "schedulerName": "default-scheduler" } })),
    ));
    assert_eq!(leader.after(0), [""; 0]);
    assert_eq!(leader.rig.opened_after(60), ["n1"]);
    assert_eq!(leader.after(0), ["resize reserve-n1 500m"]);
}

#[test]
fn a_reserve_gives_way_just_enough_for_another_scheduler_to_preempt() {
    for (priority, writes) in [(0, vec![]), (9, vec!["resize reserve-n1 500m"])] {
        let mut leader = Leader::new();
        leader.rig.watch(&learnt("resident", "1").on("n1"));
        leader.rig.watch(&reserve("2", 1));
        let spec = json!({ "spec": { "schedulerName": "default-scheduler", "priority": priority } });
        leader.rig.watch(&refused(requesting("urgent", "3500m").with(spec)));
        leader.rig.opened_after(60);
        assert_eq!(leader.after(0), writes);
    }
}

#[test]
fn another_scheduler_has_to_evict_no_more_pods_than_it_would_as_written() {
    let mut leader = Leader::new();
    let annotations = [("levels", "0:0.5,1:0.5"), ("learnt", "levels"), ("original-requests", r#"{"app":"1"}"#)];
    for name in ["resident", "b", "c", "d"] {
        leader.rig.watch(&requesting(name, "100m").annotated(&annotations).on("n1"));
    }
    leader.rig.watch(&reserve("3600m", 1));
    let spec = json!({ "spec": { "schedulerName": "default-scheduler", "priority": 9 } });
    leader.rig.watch(&refused(requesting("urgent", "1").with(spec)));
    leader.rig.opened_after(60);
    // That leaves 900m free, and one victim gives the rest.
    assert_eq!(leader.after(0), ["resize reserve-n1 2700m"]);
}
