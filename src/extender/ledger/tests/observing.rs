use serde_json::json;

use super::*;

#[test]
fn a_pod_counts_once_from_hold_to_finish() {
    let rig = Rig::new(&["n1"]);
    let pending = pod("a").using("1");
    rig.filter(&pending, &["n1"]);
    rig.watch(&pending);
    rig.bind("a", "n1", BindOutcome::Bound).unwrap();
    rig.watch(&pending.clone().on("n1"));
    assert_eq!((rig.usage(), rig.ledger.totals().holds), (vec![1.0], 0));

    rig.filter(&pending, &["n1"]);
    assert_eq!(rig.bind("a", "n1", BindOutcome::Bound), Err(BindRefusal::AlreadyBound("n1".into())));
    rig.watch(&pending.clone().using("2").on("n1"));
    assert_eq!(rig.usage(), [2.0]);
    rig.watch(&pending.on("n1").with(json!({ "status": { "phase": "Succeeded" } })));
    assert_eq!(rig.usage(), [0.0]);
}

#[test]
fn pods_may_be_seen_before_their_node_and_outlast_it() {
    let rig = Rig::new(&[]);
    rig.watch(&pod("a").using("3").on("n1"));
    assert!(rig.usage().is_empty());
    for (capacity, risk) in [(4000, 0.0), (2000, 1.0)] {
        rig.ledger.apply_node("n1", capacity);
        assert_eq!(rig.ledger.nodes()[0].risk, risk);
        rig.ledger.remove_node("n1");
        assert!(rig.usage().is_empty());
    }
    rig.ledger.remove_pod("a");
    assert_eq!(rig.ledger.lock().nodes.find("n1"), None);
}

#[test]
fn a_new_list_drops_what_was_deleted_while_nobody_watched() {
    let rig = Rig::new(&["kept", "gone"]);
    rig.watch(&pod("a").using("1").on("kept"));
    rig.watch(&pod("b").using("2").on("kept"));
    rig.filter(&pod("c").using("500m"), &["kept"]);

    ObjectKind::ALL.into_iter().for_each(|kind| rig.ledger.begin_list(kind));
    rig.ledger.apply_node("kept", 4000);
    rig.watch(&pod("a").using("1").on("kept"));
    ObjectKind::ALL.into_iter().for_each(|kind| rig.ledger.end_list(kind));
    assert_eq!(rig.usage(), [1.0]);
}

#[test]
fn a_running_pods_bad_profile_is_reported_once() {
    let rig = Rig::new(&["n1"]);
    let bad = pod("a").annotated(&[("p", "20")]).sized("1", "3").on("n1");
    rig.watch(&bad);
    rig.watch(&bad);
    assert_eq!((rig.usage(), rig.ledger.nodes()[0].bad_profiles), (vec![3.0], 1));
    assert_eq!(std::iter::from_fn(|| rig.ledger.next_warning()).count(), 1);
}

#[test]
fn a_list_after_a_restore_is_believed_though_its_versions_are_lower() {
    let version = |number: &str, cpu| pod("a").using(cpu).with(json!({ "metadata": { "resourceVersion": number } }));
    let rig = Rig::new(&["n1"]);
    rig.filter(&version("10", "1"), &["n1"]);
    rig.ledger.begin_list(ObjectKind::Pods);
    rig.watch(&version("5", "3"));
    assert_eq!(rig.usage(), [3.0]);
}

#[test]
fn a_view_is_stuck_only_if_it_was_once_current_and_no_list_is_getting_on() {
    let rig = Rig::new(&[]);
    let later = |seconds| rig.now + Duration::from_secs(seconds);
    assert!(!Ledger::new(LedgerSettings::default()).is_stuck(later(600)));
    assert_eq!([19, 21].map(|seconds| rig.ledger.is_stuck(later(seconds))), [false, true]);
    ObjectKind::ALL.into_iter().for_each(|kind| rig.ledger.listed_page(kind, later(20)));
    assert!(!rig.ledger.is_stuck(later(21)));
}
