use super::*;

#[test]
fn nothing_is_placed_before_the_sync_or_on_a_stale_view() {
    let start = Instant::now();
    let ledger = Ledger::new(LedgerSettings::default());
    ledger.caught_up(ObjectKind::Pods, start);
    assert_eq!(ledger.filter(pod("a").record(), &[], start).err(), Some(NotReady::Syncing(ObjectKind::Nodes)));

    let later = start + Duration::from_secs(16);
    ledger.caught_up(ObjectKind::Nodes, later);
    assert_eq!(ledger.commit("a", "n1", later), Err(NotReady::Stale(ObjectKind::Pods).into()));
}

#[test]
fn larger_nodes_are_opened_first_whatever_the_order_of_the_offers() {
    let rig = Rig::new(&["n2", "n1"]);
    rig.ledger.apply_node("n3", 8000);
    assert_eq!(rig.filter(&pod("a").using("1"), &["n2", "n3", "n1"]), ["n3", "n1", "n2"]);
}

#[test]
fn scores_tell_the_held_node_from_its_equals_and_from_idle_nodes() {
    let nodes = ["n1", "n2", "n3", "n4"];
    let rig = Rig::new(&nodes);
    for (node, cpu) in [("n1", "4"), ("n3", "1"), ("n4", "1")] {
        rig.watch(&pod(node).using(cpu).on(node));
    }
    let newcomer = pod("a").using("3");
    let scores = || rig.ledger.prioritize(&newcomer.record(), &offers(&nodes), rig.now);
    assert_eq!(scores(), Ok(vec![0, 2, 10, 7]));
    rig.filter(&newcomer, &nodes);
    assert_eq!(scores(), Ok(vec![0, 2, 10, 7]), "its own hold must not count against it");
}

#[test]
fn each_refused_node_has_its_reason() {
    let rig = Rig::new(&["full"]);
    rig.ledger.apply_node("tiny", 1000);
    rig.watch(&pod("b").using("3").on("full"));
    let verdict = rig.verdict(&pod("a").using("2"), &["ghost", "tiny", "full"]);
    assert_eq!(verdict.refused, [(0, Reason::UnknownNode), (1, Reason::TooLarge), (2, Reason::Risk)]);
    assert_eq!(verdict.rejection(), Some(&Reason::Risk));
}

#[test]
fn a_reason_holds_no_percent_sign() {
    let verdict = Rig::new(&["n1"]).verdict(&pod("a").annotated(&[("p", "120%"), ("s", "1")]), &["n1"]);
    assert!(verdict.refused[0].1.to_string().starts_with(r#"burstpack: bad profile: burstpack.io/p: "120 percent""#));
}

#[test]
fn a_node_that_does_not_exist_yet_is_judged_by_the_size_that_was_sent() {
    let rig = Rig::new(&[]);
    let templates = [("small", 1000), ("large", 8000)].map(|(name, cpu)| Offer { name, capacity: Some(cpu) });
    let verdict = rig.ledger.filter(pod("a").using("2").record(), &templates, rig.now).unwrap();
    assert_eq!((verdict.accepted[0].0, verdict.refused), (1, vec![(0, Reason::TooLarge)]));
    assert_eq!(rig.ledger.totals().holds, 0);
}

#[test]
fn a_waiting_pod_is_woken_once_and_only_when_it_fits() {
    let rig = Rig::new(&["n1"]);
    rig.watch(&pod("small").using("1").on("n1"));
    rig.watch(&pod("large").using("3").on("n1"));
    assert!(rig.filter(&pod("a").using("2"), &["n1"]).is_empty());
    rig.ledger.remove_pod("small");
    assert!(rig.woken().is_empty());
    rig.ledger.remove_pod("large");
    assert_eq!(rig.woken(), ["a"]);
    assert!(rig.woken().is_empty());
    rig.ledger.wake_failed("a");
    assert_eq!(rig.woken(), ["a"]);
}

#[test]
fn a_pod_that_an_earlier_process_turned_away_is_woken_too() {
    let mut rig = Rig::new(&["n1"]);
    let message = format!("0/1 nodes are available: 1 {}", Reason::Risk);
    let condition = serde_json::json!({ "type": "PodScheduled", "reason": "Unschedulable", "message": message });
    rig.ledger.begin_list(ObjectKind::Pods);
    rig.watch(&pod("a").using("1").with(serde_json::json!({ "status": { "conditions": [condition] } })));
    rig.pass(0);
    assert_eq!(rig.woken(), ["a"]);
}

#[test]
fn an_explanation_leaves_the_pod_out_of_its_own_node() {
    let rig = Rig::new(&["n1", "n2"]);
    let burst = [("p", "0.2"), ("s", "3")];
    rig.watch(&pod("a").annotated(&burst).on("n1"));
    rig.watch(&pod("b").annotated(&burst).on("n2"));
    let explanation = rig.ledger.explain("test", "a").unwrap();
    let rows: Vec<_> = explanation.nodes.iter().map(|node| (node.fit, node.overflow_probability_with_pod)).collect();
    assert_eq!((explanation.node.as_deref(), rows), (Some("n1"), vec![(Fit::Opens, 0.0), (Fit::Risk, 0.04)]));
    assert!(rig.ledger.explain("other", "a").is_none());
}
