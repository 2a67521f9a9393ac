use serde_json::{Value, json};

use super::*;
use crate::extender::reserves::{ReserveRounds, ReserveWrite};
use crate::k8s::{Constraints, reserve::sized};

/// A ledger with reserves on, and their rounds.
pub(super) struct Leader {
    pub rig: Rig,
    pub rounds: ReserveRounds,
}

impl Leader {
    /// `n1` has a pod that needs 2 of its 4 cores, and requests 1.
    pub fn new() -> Self {
        let ledger = Ledger::new(LedgerSettings { reserves: "own/reserves".parse().ok(), ..LedgerSettings::default() });
        let rounds = ReserveRounds::new(ledger.clone(), Constraints::default());
        let mut leader = Self { rig: Rig { ledger, now: Instant::now() }, rounds };
        leader.node("n1", json!({}));
        leader.rig.pass(0);
        leader.rig.watch(&bursty("resident", "2").on("n1"));
        leader
    }

    pub fn node(&self, name: &str, spec: Value) {
        self.rig.describe(name, json!({ "spec": spec }));
    }

    pub fn writes_after(&mut self, seconds: u64) -> Vec<ReserveWrite> {
        self.rig.pass(seconds);
        self.rounds.next(&[], self.rig.now)
    }

    /// The next round's writes, in words.
    pub fn after(&mut self, seconds: u64) -> Vec<String> {
        let describe = |write: ReserveWrite| match &write {
            ReserveWrite::Create(reserve) if reserve.node.is_none() => format!("create pending {}m", reserve.cpu),
            ReserveWrite::Resize { to, .. } | ReserveWrite::Raise { to, .. } | ReserveWrite::Restore(_, to) => {
                format!("{} {} {}m", write.action(), write.pod_name(), to.cpu)
            }
            _ => format!("{} {}", write.action(), write.pod_name()),
        };
        self.writes_after(seconds).into_iter().map(describe).collect()
    }
}

pub(super) const NOTHING: [&str; 0] = [];

pub(super) fn requesting(name: &str, cpu: &str) -> Manifest {
    let containers = json!([{ "name": "app", "resources": { "requests": { "cpu": cpu } } }]);
    pod(name).with(json!({ "spec": { "schedulerName": "burstpack", "containers": containers } }))
}

pub(super) fn bursty(name: &str, size: &str) -> Manifest {
    requesting(name, "1").annotated(&[("p", "0.5"), ("s", size)])
}

pub(super) fn unschedulable(pod: Manifest) -> Manifest {
    pod.with(json!({ "status": { "conditions": [{ "type": "PodScheduled", "reason": "Unschedulable" }] } }))
}

pub(super) fn reserve(cpu: &str, version: u64) -> Manifest {
    let metadata = json!({
        "namespace": "own",
        "resourceVersion": version.to_string(),
        "labels": { "burstpack.io/reserve": "standing" },
        "ownerReferences": [{ "kind": "ConfigMap", "name": "reserves" }],
    });
    let spec =
        json!({ "containers": [{ "name": "app", "resources": { "requests": { "cpu": cpu, "memory": "8Mi" } } }] });
    pod("reserve-n1").on("n1").with(json!({ "metadata": metadata, "spec": spec, "status": { "phase": "Running" } }))
}

pub(super) fn leaving(pod: Manifest) -> Manifest {
    pod.with(json!({ "metadata": { "deletionTimestamp": "2026-01-01T00:00:00Z" } }))
}

#[test]
fn a_reserve_is_made_small_is_resized_once_the_kubelet_has_it_and_counts_as_no_load() {
    let mut leader = Leader::new();
    assert_eq!(leader.after(0), ["create reserve-n1"]);
    leader.rig.watch(&reserve("0", 1).with(json!({ "status": null })));
    assert_eq!(leader.after(5), NOTHING);
    leader.rig.watch(&reserve("0", 2));
    assert_eq!(leader.after(0), ["resize reserve-n1 1000m"]);
    leader.rig.watch(&reserve("2", 3));
    assert_eq!(leader.after(1), ["resize reserve-n1 1000m"]);
    leader.rig.watch(&reserve("1", 4));
    assert_eq!(leader.after(100), NOTHING);
    assert_eq!(leader.rig.usage(), [1.0]);

    leader.node("n1", json!({ "unschedulable": true }));
    assert_eq!(leader.after(1), NOTHING);
    leader.node("n1", json!({ "taints": [{ "key": "karpenter.sh/disrupted", "effect": "NoSchedule" }] }));
    assert_eq!(leader.after(1), ["delete reserve-n1"]);
}

#[test]
fn a_write_that_does_not_stick_is_repeated_ever_more_slowly() {
    let mut leader = Leader::new();
    let seconds: Vec<_> = (0..200).filter(|_| !leader.after(1).is_empty()).collect();
    assert_eq!(seconds, [0, 1, 3, 7, 15, 31, 63, 127, 191]);
}

#[test]
fn every_node_has_its_turn_while_the_waiting_pods_keep_changing() {
    let mut leader = Leader::new();
    (0..500).for_each(|index| leader.node(&format!("idle-{index}"), json!({})));
    leader.rig.pass(10);
    leader.node("last", json!({}));
    leader.rig.pass(10);
    leader.rig.watch(&bursty("other", "2").on("last"));
    let names = json!({ "metadata": { "name": "reserve-last", "uid": "reserve-last" } });
    leader.rig.watch(&reserve("1", 1).with(names).on("last"));
    (0..10).for_each(|_| drop(leader.after(1)));

    let mut rounds = (0..10).flat_map(|round| {
        leader.rig.watch(&unschedulable(bursty(&format!("waiting-{round}"), &format!("{}m", 3000 + round))));
        leader.after(1)
    });
    assert!(rounds.any(|write| write == "resize reserve-last 2001m"));
}

#[test]
fn no_pod_is_bound_into_room_that_a_reserve_may_be_taking() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1m", 1));
    let growth = leader.writes_after(0).remove(0);
    leader.rig.watch(&requesting("late", "2500m").using("100m"));
    assert_eq!(leader.rig.bind("late", "n1", BindOutcome::Bound), Err(BindRefusal::Reserved));
    growth.refused(&leader.rig.ledger);
    leader.rig.ledger.waive_cover("late");
    assert_eq!(leader.rig.bind("late", "n1", BindOutcome::Bound), Ok(()));
}

#[test]
fn no_reserve_grows_into_room_that_a_pod_took_while_its_size_was_being_worked_out() {
    let (leader, counts) = (Leader::new(), |leader: &Leader, node, cpu| {
        leader.rig.ledger.count_reserve(node, sized(cpu, 0), leader.rig.now)
    });
    leader.rig.watch(&reserve("1m", 1));
    let before = leader.rig.ledger.snapshot(leader.rig.ledger.node_ids()[0]).unwrap();
    leader.rig.watch(&requesting("late", "2500m").using("100m"));
    assert_eq!(leader.rig.bind("late", "n1", BindOutcome::Bound), Err(BindRefusal::Uncovered));
    assert_eq!([501, 500].map(|cpu| counts(&leader, &before, cpu)), [false, true]);
    leader.rig.watch(&reserve("500m", 2));
    assert!(!counts(&leader, &before, 100), "the reserve itself has changed");
}

#[test]
fn a_reserve_counts_at_the_most_that_the_kubelet_may_have_in_each_of_its_states() {
    let mut leader = Leader::new();
    let state = |leader: &Leader| {
        let reserves = leader.rig.ledger.snapshot(leader.rig.ledger.node_ids()[0]).unwrap().reserves;
        format!("{} {}", format!("{:?}", reserves.standing).split('(').next().unwrap(), reserves.counted().cpu)
    };
    let mut states = vec![state(&leader)];
    let (unadmitted, admitted) = (reserve("1m", 1).with(json!({ "status": null })), reserve("1m", 2));
    for shown in [None, Some(unadmitted), Some(admitted.clone()), None, Some(admitted), Some(leaving(reserve("1", 3)))]
    {
        match shown {
            Some(pod) => leader.rig.watch(&pod),
            None => _ = leader.after(0),
        }
        states.push(state(&leader));
    }
    leader.rig.ledger.remove_pod("reserve-n1");
    states.push(state(&leader));
    let expected =
        "Absent 0, Creating 1, AwaitingKubelet 1, Settled 1, Resizing 1000, Resizing 1000, Absent 1000, Absent 0";
    assert_eq!(states.join(", "), expected);
}

#[test]
fn only_a_waiting_pod_that_may_use_the_node_closes_its_gap() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    let waiting = unschedulable(bursty("waiting", "3"));
    leader.rig.watch(&waiting.clone().with(json!({ "spec": { "nodeSelector": { "gpu": "true" } } })));
    assert_eq!([leader.after(1), leader.after(1)], [NOTHING, NOTHING]);

    leader.rig.watch(&waiting);
    assert_eq!(leader.after(1), ["resize reserve-n1 2001m"]);
    leader.rig.watch(&reserve("2001m", 2));
    assert_eq!(leader.after(1), ["create pending 2000m"]);
    assert_eq!(leader.rounds.awaiting_nodes(), 1);
}

#[test]
fn a_pod_that_leaves_an_idle_node_unused_asks_for_no_other() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("2001m", 1));
    leader.node("idle", json!({}));
    leader.rig.pass(3);
    leader.rig.watch(&unschedulable(bursty("needs-a-gpu", "3")));
    assert!((0..20).all(|_| leader.after(1).is_empty()));
    leader.rig.ledger.remove_node("idle");
    assert!((0..20).all(|_| leader.after(1).is_empty()));
}

#[test]
fn a_pod_that_was_held_back_is_offered_room_again_after_a_while() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    leader.rig.watch(&unschedulable(requesting("waits-for-a-volume", "2500m").using("100m")));
    let mut version = 1;
    let sizes = (0..310).flat_map(|_| {
        leader
            .writes_after(1)
            .into_iter()
            .map(|write| {
                let cpu = write.room().unwrap().1.cpu;
                version += 1;
                leader.rig.watch(&reserve(&format!("{cpu}m"), version));
                cpu
            })
            .collect::<Vec<_>>()
    });
    assert_eq!(sizes.collect::<Vec<_>>(), [500, 1000, 500]);
}

#[test]
fn no_pending_reserve_waits_with_a_pod_that_cluster_autoscaler_ignores() {
    for (priority, reserves) in [(-11, 0), (-10, 1)] {
        let mut leader = Leader::new();
        leader.rig.watch(&reserve("2001m", 1));
        leader.rig.watch(&unschedulable(bursty("waiting", "3")).with(json!({ "spec": { "priority": priority } })));
        assert_eq!([leader.after(1), leader.after(1)].concat().len(), reserves);
    }
}

#[test]
fn a_pod_that_only_looks_like_a_reserve_counts_as_a_load() {
    for rig in [Leader::new().rig, Rig::new(&["n1"])] {
        let before = rig.usage()[0];
        rig.watch(&reserve("2", 1).with(json!({ "metadata": { "namespace": "other" } })));
        assert_eq!(rig.usage(), [before + 2.0]);
    }
}

#[test]
fn a_write_that_has_no_answer_holds_up_only_its_own_reserve() {
    let mut leader = Leader::new();
    let unanswered = leader.writes_after(0);
    leader.node("n2", json!({}));
    leader.rig.watch(&bursty("other", "2").on("n2"));
    leader.rig.pass(5);
    let writes = leader.rounds.next(&unanswered, leader.rig.now);
    assert_eq!(Vec::from_iter(writes.iter().map(ReserveWrite::pod_name)), ["reserve-n2"]);
}

#[test]
fn a_raised_request_is_restored_before_its_container_starts_but_never_by_a_restart() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    let own = crate::k8s::ContainerRequest { container: "app".into(), cpu: 1000 };
    let status = json!({ "phase": "Running", "conditions": [own.to_condition()] });
    let mut pod = requesting("large", "6").on("elsewhere").with(json!({ "status": status }));
    pod.0["spec"]["containers"][0]["resizePolicy"] =
        json!([{ "resourceName": "cpu", "restartPolicy": "RestartContainer" }]);
    leader.rig.watch(&pod);
    assert_eq!(leader.after(0), NOTHING);
    leader.rig.watch(&pod.with(json!({ "metadata": { "resourceVersion": "9" }, "status": { "phase": "Pending" } })));
    assert_eq!(leader.after(0), ["restore large 1000m"]);
}

#[test]
fn a_request_that_only_a_restart_could_restore_is_raised_no_higher_than_it_was_written() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    let mut pod = unschedulable(bursty("large", "6")).annotated(&[("original-requests", r#"{"app":"5"}"#)]);
    pod.0["spec"]["containers"][0]["resizePolicy"] =
        json!([{ "resourceName": "cpu", "restartPolicy": "RestartContainer" }]);
    leader.rig.watch(&pod);
    assert_eq!(leader.after(0)[0], "raise large 5000m");
}

#[test]
fn a_raised_request_is_restored_from_the_pod_alone() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    leader.rig.watch(&unschedulable(bursty("large", "6")));
    let ReserveWrite::Raise { from, to, .. } = leader.writes_after(0).remove(0) else { unreachable!() };
    assert_eq!((from.cpu, to.cpu), (1000, 6000));

    let mut successor = Leader::new();
    successor.rig.watch(&reserve("1", 1));
    let status = json!({ "phase": "Running", "conditions": [from.to_condition()] });
    successor.rig.watch(&requesting("large", "6").on("elsewhere").with(json!({ "status": status })));
    assert_eq!(successor.after(0), ["restore large 1000m"]);
}

#[test]
fn a_request_that_format_2_raised_is_restored_too() {
    let mut leader = Leader::new();
    leader.rig.watch(&reserve("1", 1));
    let message = "The CPU request is raised until the pod runs. Before that it was app=750m";
    let raised = json!({ "type": "burstpack.io/RequestRaised", "reason": "NeedsLargerNode", "message": message });
    let status = json!({ "phase": "Running", "conditions": [raised] });
    leader.rig.watch(&requesting("large", "6").on("elsewhere").with(json!({ "status": status })));
    assert_eq!(leader.after(0), ["restore large 750m"]);
}

#[test]
fn nobody_is_evicted_where_only_the_reserve_is_in_the_way() {
    let leader = Leader::new();
    leader.rig.watch(&reserve("3", 1));
    let preempt = |pod: Manifest| {
        let proposal = Candidate { node: "n1".into(), victims: vec!["resident".into()], broken_budgets: 0 };
        let pod = pod.with(json!({ "spec": { "priority": 9 } })).record();
        leader.rig.ledger.preempt(pod, vec![proposal], &[], leader.rig.now).unwrap().map(|it| it.chosen.victims)
    };
    assert_eq!(preempt(bursty("fits", "2")), None);
    assert_eq!(preempt(bursty("does-not", "3")).unwrap(), ["resident"]);
}

#[test]
fn a_reserve_claims_the_room_of_a_pod_that_is_about_to_shrink_unless_that_keeps_another_waiting() {
    let mut leader = Leader::new();
    let resident = requesting("resident", "2").annotated(&[("p", "0.5"), ("s", "2")]).on("n1");
    leader.rig.watch(&resident);
    assert_eq!(leader.after(0), NOTHING);
    let resident = resident.annotated(&[("next-request", "1")]);
    leader.rig.watch(&resident);
    assert_eq!(leader.after(0), ["create reserve-n1"]);
    leader.rig.watch(&reserve("0", 1));
    assert_eq!(leader.after(0), ["resize reserve-n1 1000m"]);
    leader.rig.watch(&reserve("1", 2));
    assert!(matches!(leader.writes_after(0)[..], [ReserveWrite::Cover(_, Some(1000))]));
    leader
        .rig
        .watch(&resident.with(json!({ "status": { "conditions": [crate::k8s::covering_condition(Some(1000))] } })));
    assert_eq!(leader.after(1), NOTHING);
    leader.rig.watch(&unschedulable(requesting("waiting", "1500m")));
    assert!(matches!(leader.writes_after(1)[..], [ReserveWrite::Delete(_), ReserveWrite::Cover(_, None)]));
}
