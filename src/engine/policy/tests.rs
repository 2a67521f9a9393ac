use super::*;
use crate::engine::{BurstGroup, LoadId, Millicores, Profile};

fn bursty(p: f64, size: Millicores) -> Load {
    Profile::bernoulli(p, size, 0).unwrap().into()
}

fn rare() -> Load {
    bursty(0.1, 1000)
}

fn likely() -> Load {
    bursty(0.9, 1000)
}

fn steady(cpu: Millicores) -> Load {
    Profile::steady(cpu).into()
}

fn node(policy: &Policy, loads: impl IntoIterator<Item = Load>) -> NodeState {
    let mut node = NodeState::new(8000);
    loads.into_iter().zip(0..).for_each(|(load, id)| node.add(policy, LoadId(id), load));
    node
}

fn shortlist(policy: &Policy, load: &Load, nodes: &[NodeState], length: usize) -> Vec<(usize, Tier)> {
    policy.shortlist(load, nodes.iter().enumerate(), length)
}

#[test]
fn a_load_prefers_its_group_then_a_node_in_use_then_an_idle_one() {
    let policy = Policy::default();
    let nodes = [vec![likely()], vec![], vec![steady(100)], vec![rare()]].map(|loads| node(&policy, loads));
    assert_eq!(shortlist(&policy, &rare(), &nodes, 16), [(3, Tier::Joins), (2, Tier::StartsGroup), (1, Tier::Opens)]);
    assert_eq!(shortlist(&policy, &rare(), &nodes, 1), [(3, Tier::Joins)]);
}

#[test]
fn another_groups_node_is_a_last_resort_that_strict_groups_forbid() {
    let policy = Policy::default();
    let nodes = [node(&policy, [likely()])];
    assert_eq!(shortlist(&policy, &rare(), &nodes, 16), [(0, Tier::Mixes)]);

    let strict = Policy { strict_groups: true, ..policy };
    assert_eq!(shortlist(&strict, &rare(), &nodes, 16), []);
    assert_eq!(strict.judge(&nodes[0], &rare()), Err(Refusal::Group));
}

#[test]
fn steady_loads_and_ffr_know_no_groups() {
    let policy = Policy::default();
    assert_eq!(policy.judge(&node(&policy, [likely()]), &steady(100)), Ok(Tier::Joins));
    let ffr = Policy { algorithm: Algorithm::Ffr, ..policy };
    let node = node(&ffr, [likely()]);
    assert_eq!((ffr.judge(&node, &rare()), node.group()), (Ok(Tier::Joins), None));
}

#[test]
fn daemons_shrink_a_node_but_leave_it_idle() {
    let policy = Policy::default();
    let node = node(&policy, [Load { daemon: true, ..bursty(0.9, 7500) }]);
    assert_eq!((node.group(), policy.judge(&node, &steady(500))), (None, Ok(Tier::Opens)));
    assert_eq!(policy.judge(&node, &steady(501)), Err(Refusal::Risk));
}

#[test]
fn a_nodes_group_follows_the_loads_that_are_there_now() {
    let policy = Policy::default();
    let mut mixed = node(&policy, [rare(), likely(), rare()]);
    assert_eq!(mixed.group(), node(&policy, [rare()]).group());
    mixed.remove(&policy, LoadId(0));
    assert_eq!(mixed.group(), node(&policy, [rare(), likely()]).group(), "the order of arrival must not matter");
    mixed.remove(&policy, LoadId(2));
    assert_eq!(mixed.group(), node(&policy, [likely()]).group());
}

#[test]
fn a_node_above_alpha_takes_nothing() {
    let policy = Policy::default();
    assert_eq!(policy.judge(&node(&policy, vec![rare(); 38]), &steady(0)), Err(Refusal::Risk));
}

#[test]
fn a_load_with_a_stricter_alpha_needs_a_safer_node() {
    let policy = Policy::default();
    let node = node(&policy, vec![rare(); 30]);
    assert_eq!(policy.judge(&node, &rare()), Ok(Tier::Joins));
    assert_eq!(policy.judge(&node, &Load { alpha: "0.001".parse().ok(), ..rare() }), Err(Refusal::Risk));
}

#[test]
fn rpap_stops_at_the_closed_form_and_then_falls_back_on_the_convolution() {
    let policy = Policy { algorithm: Algorithm::Rpap, ..Policy::default() };
    assert_eq!(policy.judge(&node(&policy, vec![likely(); 7]), &likely()), Ok(Tier::Joins));
    assert_eq!(policy.judge(&node(&policy, vec![rare(); 36]), &rare()), Ok(Tier::Mixes));
}

#[test]
fn a_node_that_is_costly_to_test_is_still_found_when_it_is_the_only_one() {
    let policy = Policy::default();
    let member = |p, size| Load { burst_group: Some(BurstGroup::new("a", "b")), ..bursty(p, size) };
    let mut nodes = vec![node(&policy, [member(0.05, 7500)]); 3 * COSTLY_TESTS];
    nodes.push(node(&policy, [member(0.05, 100), bursty(0.05, 7500)]));
    assert_eq!(nodes[0].cpu().fits_at_a_glance(&member(0.05, 1000), policy.alpha), None);
    assert_eq!(shortlist(&policy, &member(0.05, 1000), &nodes, 16), [(3 * COSTLY_TESTS, Tier::Joins)]);
}
