use serde_json::json;

use super::*;

const NODES: [&str; 2] = ["n1", "n2"];

#[test]
fn the_next_pod_sees_the_room_that_is_held_for_the_last() {
    let rig = Rig::new(&NODES);
    assert_eq!(rig.filter(&pod("a").using("3"), &NODES), NODES);
    assert_eq!(rig.filter(&pod("b").using("3"), &NODES), ["n2"]);
    assert_eq!(rig.filter(&pod("a").using("3"), &NODES), ["n1"], "a retry replaces the pod's own hold");
    assert_eq!(rig.usage(), [3.0, 3.0]);
}

#[test]
fn a_hold_moves_to_the_node_that_the_scheduler_chose_if_that_still_fits() {
    let rig = Rig::new(&NODES);
    rig.filter(&pod("a").using("3"), &NODES);
    assert_eq!(rig.bind("a", "n2", BindOutcome::Bound), Ok(()));
    assert_eq!(rig.usage(), [0.0, 3.0]);

    rig.filter(&pod("b").using("3"), &NODES);
    assert_eq!(rig.bind("b", "n2", BindOutcome::Bound), Err(BindRefusal::Node(Reason::Risk)));
    assert_eq!(rig.usage(), [0.0, 3.0]);
}

#[test]
fn bind_checks_again_even_where_room_is_held() {
    let rig = Rig::new(&NODES);
    rig.filter(&pod("a").using("3"), &NODES);
    rig.watch(&pod("intruder").using("2").on("n1"));
    assert_eq!(rig.bind("a", "n1", BindOutcome::Bound), Err(BindRefusal::Node(Reason::Risk)));

    rig.filter(&pod("a").using("3"), &NODES);
    rig.ledger.remove_node("n2");
    assert_eq!(rig.bind("a", "n2", BindOutcome::Bound), Err(BindRefusal::Node(Reason::UnknownNode)));
    assert_eq!(rig.ledger.totals().holds, 0);
}

#[test]
fn an_edit_between_filter_and_bind_counts_but_a_late_event_does_not() {
    let version = |number: &str, cpu| pod("a").using(cpu).with(json!({ "metadata": { "resourceVersion": number } }));
    let rig = Rig::new(&["n1"]);
    rig.filter(&version("10", "3"), &["n1"]);
    rig.watch(&version("9", "1"));
    assert_eq!(rig.usage(), [3.0]);
    rig.watch(&version("11", "5"));
    assert_eq!(rig.bind("a", "n1", BindOutcome::Bound), Err(BindRefusal::Node(Reason::Risk)));
}

#[test]
fn an_unclaimed_hold_expires_and_wakes_the_pod_that_it_blocked() {
    let mut rig = Rig::new(&["n1"]);
    rig.filter(&pod("a").using("3"), &["n1"]);
    rig.watch(&pod("b").using("3"));
    rig.filter(&pod("b").using("3"), &["n1"]);
    rig.pass(29);
    assert!(rig.woken().is_empty());
    rig.pass(1);
    assert_eq!((rig.usage(), rig.woken()), (vec![0.0], vec!["b".to_owned()]));
}

#[test]
fn a_pod_that_the_watch_never_shows_is_forgotten() {
    let mut rig = Rig::new(&["n1"]);
    rig.filter(&pod("a").using("5"), &["n1"]);
    rig.ledger.expire(rig.now + Duration::from_secs(600));
    assert_ne!(rig.ledger.totals(), Totals::default(), "a watch that has stalled proves nothing");
    rig.pass(30);
    assert_eq!(rig.ledger.totals(), Totals::default());
}

#[test]
fn a_binding_in_doubt_keeps_its_room_until_the_pod_is_found_unbound() {
    let mut rig = Rig::new(&NODES);
    rig.filter(&pod("a").using("3"), &NODES);
    rig.bind("a", "n2", BindOutcome::Unknown).unwrap();
    assert_eq!(rig.filter(&pod("a").using("3"), &NODES), ["n2"], "the retry must reuse that room");
    rig.bind("a", "n2", BindOutcome::Failed).unwrap();
    assert!(rig.pass(74).is_empty());
    assert_eq!((rig.pass(1).len(), rig.usage()), (1, vec![0.0, 3.0]));
    rig.ledger.found_unbound("a", rig.now);
    assert_eq!(rig.usage(), [0.0, 0.0]);
}

#[test]
fn a_refused_binding_frees_its_room_at_once() {
    let rig = Rig::new(&["n1"]);
    rig.filter(&pod("a").using("3"), &["n1"]);
    rig.bind("a", "n1", BindOutcome::Failed).unwrap();
    assert_eq!(rig.usage(), [0.0]);
}

#[test]
fn room_is_kept_for_a_nominated_pod_while_its_victims_leave() {
    let rig = Rig::new(&["n1"]);
    let deleted = json!({ "metadata": { "deletionTimestamp": "2030-01-01T00:00:00Z" } });
    rig.watch(&pod("victim").using("2").on("n1").with(deleted));
    let preemptor = pod("a").using("3").with(json!({ "status": { "nominatedNodeName": "n1" } }));
    rig.watch(&preemptor);
    assert_eq!(rig.verdict(&preemptor, &["n1"]).clearing, Some(0));
    assert_eq!(rig.ledger.nodes()[0].risk, 0.0, "the two never run together");

    rig.ledger.remove_pod("victim");
    assert!(rig.filter(&pod("other").using("2"), &["n1"]).is_empty());
    assert_eq!(rig.woken(), ["a"]);
    assert_eq!(rig.filter(&preemptor, &["n1"]), ["n1"]);
}
