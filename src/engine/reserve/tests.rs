use super::*;
use crate::engine::Profile;

/// One core for a tenth of the time. On 8 cores, 20 of these need 6, and 31 to 37 need all 8.
fn bursty() -> Load {
    Profile::bernoulli(0.1, 1000, 0).unwrap().into()
}

fn requesting(load: &Load, cpu: u64) -> Demand {
    Demand { requests: Resources { cpu, memory: 1, pods: 1 }, ..load.clone().into() }
}

fn seeker(load: &Load, request: u64, role: Role) -> Seeker {
    Seeker { pod: requesting(load, request), role, evicts_below: 0 }
}

/// An 8-core node with some of [`bursty`], each requesting 100m.
struct Fixture {
    pods: u64,
    is_dedicated: bool,
    memory: u64,
    slots: u64,
}

fn shared(pods: u64) -> Fixture {
    Fixture { pods, is_dedicated: false, memory: 1 << 30, slots: 100 }
}

fn dedicated(pods: u64) -> Fixture {
    Fixture { is_dedicated: true, ..shared(pods) }
}

impl Fixture {
    fn size(&self, seekers: &[Seeker]) -> Size {
        let allocatable = Resources { cpu: 8000, memory: self.memory + self.pods, pods: self.slots + self.pods };
        let (policy, mut node) = (Policy::default(), NodeState::offering(allocatable));
        let priorities: Vec<_> = (0..self.pods).map(|id| (LoadId(id), 0)).collect();
        priorities.iter().for_each(|(id, _)| node.add(&policy, *id, requesting(&bursty(), 100)));
        size(&policy, &node, &priorities, self.is_dedicated, &Vec::from_iter(seekers))
    }

    fn gap(&self, seekers: &[Seeker]) -> u64 {
        8000 - 100 * self.pods - u64::from(self.size(seekers).wanted)
    }
}

#[test]
fn the_requests_add_up_to_what_the_node_needs_within_alpha() {
    assert_eq!(shared(20).size(&[]), Size { wanted: 4000, most: 6000 });
    assert_eq!(shared(0).size(&[]).wanted, 0);
}

#[test]
fn only_a_dedicated_node_keeps_room_for_one_more() {
    assert_eq!([dedicated(36).gap(&[]), dedicated(37).gap(&[]), shared(36).gap(&[])], [100, 0, 0]);
}

#[test]
fn a_pod_that_the_node_refuses_does_not_fit_its_gap() {
    let load = Profile::bernoulli(0.1, 7000, 0).unwrap().into();
    for role in [Role::Waiting, Role::Foreign, Role::Stuck, Role::Mover] {
        assert_eq!(shared(20).gap(&[seeker(&load, 700, role)]), 699, "{role:?}");
    }
    let mut large = seeker(&load, 700, Role::Waiting);
    large.pod.requests.memory = FOOTPRINT.memory + 1;
    assert_eq!(Fixture { memory: FOOTPRINT.memory, ..shared(20) }.gap(&[large]), 2000);
}

#[test]
fn a_waiting_pod_that_the_node_accepts_gets_room_unless_another_scheduler_would_take_it() {
    let (load, steady) = (bursty(), Profile::steady(50).into());
    let waiting = || seeker(&load, 100, Role::Waiting);
    assert_eq!(shared(36).size(&[waiting()]), Size { wanted: 4300, most: 4300 });
    assert_eq!(shared(36).gap(&[waiting(), seeker(&steady, 50, Role::Waiting)]), 100);
    assert_eq!(shared(36).gap(&[waiting(), seeker(&steady, 50, Role::Foreign)]), 49);
    assert_eq!(shared(36).gap(&[Seeker { role: Role::Stuck, ..waiting() }]), 0);
}

#[test]
fn a_node_with_no_pod_slot_left_has_no_reserve() {
    assert_eq!(Fixture { slots: 0, ..dedicated(37) }.size(&[]).wanted, 0);
}

#[test]
fn a_pod_of_high_priority_gets_the_room_that_its_victims_requests_would_not_free() {
    let load = Profile::steady(6000).into();
    let waiting = || seeker(&load, 6000, Role::Waiting);
    assert_eq!([waiting(), Seeker { evicts_below: 1, ..waiting() }].map(|pod| dedicated(37).gap(&[pod])), [0, 2300]);
}

#[test]
fn new_nodes_get_the_reserves_that_fill_them() {
    let node = NodeState::offering(Resources { cpu: 8000, memory: 1 << 30, pods: 110 });
    let pods = || std::iter::repeat_n(requesting(&bursty(), 100), 2 * 37 + 20);
    assert_eq!(for_new_nodes(&Policy::default(), node.clone(), pods(), 100), [4140, 4140, 4000]);
    assert_eq!(for_new_nodes(&Policy::default(), node, pods(), 1), [4140]);
}
