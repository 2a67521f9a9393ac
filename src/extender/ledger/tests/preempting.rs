use serde_json::json;

use super::*;
use crate::extender::ledger::preempt::PreemptRefusal;
use crate::k8s::DisruptionBudget;

fn ranked(name: &str, cpu: &str, priority: i32) -> Manifest {
    pod(name).using(cpu).with(json!({ "metadata": { "labels": { "app": name } }, "spec": { "priority": priority } }))
}

fn protecting(app: &str) -> DisruptionBudget {
    let selector = json!({ "matchExpressions": [{ "key": "app", "operator": "In", "values": [app] }] });
    serde_json::from_value(json!({ "metadata": { "namespace": "test" }, "spec": { "selector": selector } })).unwrap()
}

impl Rig {
    /// Nodes that each run four pods of a core, named after the node and their priorities, 0 to 3.
    fn full(nodes: &[&str]) -> Self {
        let rig = Self::new(nodes);
        for (node, priority) in nodes.iter().flat_map(|node| (0..4).map(move |priority| (node, priority))) {
            rig.watch(&ranked(&format!("{node}-{priority}"), "1", priority).on(node));
        }
        rig
    }

    /// The scheduler proposes the pod of priority 0 on each of `nodes`.
    fn preempt(
        &self,
        pod: &Manifest,
        nodes: &[&str],
        budgets: &[DisruptionBudget],
    ) -> Result<Option<Candidate>, PreemptRefusal> {
        let proposal =
            |node: &&str| Candidate { node: node.to_string(), victims: vec![format!("{node}-0")], broken_budgets: 0 };
        let preemption = self.ledger.preempt(pod.record(), nodes.iter().map(proposal).collect(), budgets, self.now);
        Ok(preemption?.map(|preemption| preemption.chosen))
    }

    fn victims(&self, pod: &Manifest, nodes: &[&str], budgets: &[DisruptionBudget]) -> Vec<String> {
        self.preempt(pod, nodes, budgets).unwrap().map(|chosen| chosen.victims).unwrap_or_default()
    }
}

#[test]
fn victims_are_added_from_the_lowest_priority_up_and_only_as_needed() {
    let rig = Rig::full(&["n1"]);
    assert_eq!(rig.victims(&ranked("a", "1", 9), &["n1"], &[]), ["n1-0"]);
    assert_eq!(rig.victims(&ranked("a", "2500m", 9), &["n1"], &[]), ["n1-2", "n1-1", "n1-0"]);
}

#[test]
fn a_node_is_dropped_if_the_pods_of_lower_priority_are_not_enough() {
    let rig = Rig::full(&["n1"]);
    assert_eq!(rig.preempt(&ranked("a", "3", 2), &["n1"], &[]), Ok(None));
    assert_eq!(rig.ledger.totals().holds, 0);
}

#[test]
fn a_daemon_is_no_victim_since_it_would_come_back() {
    let rig = Rig::full(&["n1"]);
    let owner = json!({ "metadata": { "ownerReferences": [{ "kind": "DaemonSet" }] } });
    rig.watch(&ranked("n1-1", "1", 1).on("n1").with(owner));
    assert_eq!(rig.victims(&ranked("a", "2", 9), &["n1"], &[]), ["n1-2", "n1-0"]);
}

#[test]
fn a_disruption_budget_is_broken_only_if_no_other_pod_or_node_will_do() {
    let (rig, budgets) = (Rig::full(&["n1", "n2"]), [protecting("n1-1")]);
    assert_eq!(rig.victims(&ranked("a", "2", 9), &["n1"], &budgets), ["n1-2", "n1-0"]);
    assert_eq!(rig.preempt(&ranked("a", "4", 9), &["n1"], &budgets).unwrap().unwrap().broken_budgets, 1);
    assert_eq!(rig.preempt(&ranked("a", "4", 9), &["n1", "n2"], &budgets).unwrap().unwrap().node, "n2");
}

#[test]
fn the_room_is_held_from_the_choice_of_victims_though_no_nomination_has_been_seen() {
    let (rig, urgent) = (Rig::full(&["n1", "n2"]), ranked("a", "2", 9));
    assert_eq!(rig.victims(&urgent, &["n1"], &[]), ["n1-1", "n1-0"]);
    rig.ledger.remove_pod("n1-0");
    assert!(rig.filter(&ranked("replacement", "1", 0), &["n1"]).is_empty());

    // The scheduler has seen the other victim go first.
    assert_eq!(rig.verdict(&urgent, &["n1"]).clearing, Some(0));
    assert_eq!(rig.preempt(&urgent, &["n2"], &[]), Err(PreemptRefusal::AlreadyClearing));
    rig.ledger.remove_pod("n1-1");
    assert_eq!(rig.woken(), ["a"]);
    assert_eq!(rig.filter(&urgent, &["n1"]), ["n1"]);
}

#[test]
fn the_room_is_freed_if_the_victims_are_never_evicted() {
    let mut rig = Rig::full(&["n1"]);
    rig.watch(&ranked("a", "2", 9));
    rig.victims(&ranked("a", "2", 9), &["n1"], &[]);
    for (seconds, holds) in [(29, 1), (1, 0)] {
        rig.pass(seconds);
        assert_eq!(rig.ledger.totals().holds, holds);
    }
}
