use super::*;
use crate::engine::risk::Profile;

/// One core for a tenth of the time. On 8 cores, 20 of these need 6, and 31 to 37 need all 8.
fn bursty() -> Load {
    Profile::bernoulli(0.1, 1000, 0).unwrap().into()
}

fn seeker(load: &Load, request: u64, role: Role) -> Seeker<'_> {
    Seeker { load, claim: [request, 1, 1], role, evicts_below: 0 }
}

/// An 8-core node with some of [`bursty`], each requesting 100m.
struct Case {
    pods: u64,
    is_dedicated: bool,
    memory: u64,
    slots: u64,
    backlog: Backlog,
}

fn shared(pods: u64) -> Case {
    Case { pods, is_dedicated: false, memory: 100, slots: 100, backlog: Backlog::default() }
}

fn dedicated(pods: u64) -> Case {
    Case { is_dedicated: true, ..shared(pods) }
}

impl Case {
    fn size(&self, seekers: &[Seeker<'_>]) -> Size {
        let (policy, load, mut node) = (Policy::default(), bursty(), NodeState::new(8000));
        let tenant = |id| Tenant { id: LoadId(id), load: &load, claim: [100, 1, 1], priority: 0 };
        let tenants: Vec<_> = (0..self.pods).map(tenant).collect();
        tenants.iter().for_each(|pod| node.add(&policy, pod.id, load.clone()));
        let free = [8000 - 100 * self.pods, self.memory, self.slots];
        let site = Site { node: &node, free, tenants: &tenants, is_dedicated: self.is_dedicated };
        site.reserve(&policy, seekers, self.backlog)
    }

    fn gap(&self, seekers: &[Seeker<'_>]) -> u64 {
        8000 - 100 * self.pods - u64::from(self.size(seekers).wanted)
    }
}

#[test]
fn the_requests_add_up_to_what_the_node_needs_within_alpha() {
    assert_eq!(shared(20).size(&[]), Size { wanted: 4000, most: 6000, longest_lead: 0 });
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
    assert_eq!(Case { memory: 0, ..shared(20) }.gap(&[seeker(&load, 700, Role::Waiting)]), 2000);
}

#[test]
fn a_waiting_pod_that_the_node_accepts_gets_room_unless_another_scheduler_would_take_it() {
    let (load, steady) = (bursty(), Profile::steady(50).into());
    let waiting = seeker(&load, 100, Role::Waiting);
    assert_eq!(shared(36).size(&[waiting]), Size { wanted: 4300, most: 4300, longest_lead: 0 });
    assert_eq!(shared(36).gap(&[waiting, seeker(&steady, 50, Role::Waiting)]), 100);
    assert_eq!(shared(36).gap(&[waiting, seeker(&steady, 50, Role::Foreign)]), 49);
    assert_eq!(shared(36).gap(&[Seeker { role: Role::Stuck, ..waiting }]), 0);
}

const LONG: Backlog = Backlog { pods: 32, largest: 100, foreign: 0 };

#[test]
fn behind_a_long_queue_a_reserve_takes_half_the_gap_and_gives_way_at_a_quarter() {
    let size = Case { backlog: LONG, ..shared(20) }.size(&[]);
    assert_eq!((size.wanted, size.with_lead()), (4000, 5000));
    assert_eq!([3999, 4000, 5500, 5501].map(|cpu| size.allows_lead(cpu)), [false, true, true, false]);
}

#[test]
fn a_lead_leaves_room_for_the_largest_pod_in_the_queue_and_for_all_of_other_schedulers_pods() {
    let lead = |largest, foreign| Case { backlog: Backlog { largest, foreign, ..LONG }, ..shared(20) }.size(&[]);
    let cases = [(1200, 0), (1200, 500), (2001, 0), (100, u64::MAX)];
    assert_eq!(cases.map(|(largest, foreign)| lead(largest, foreign).longest_lead), [800, 300, 0, 0]);
}

#[test]
fn there_is_no_lead_behind_a_short_queue_in_a_dedicated_pool_or_while_a_pod_waits() {
    let (load, busy) = (bursty(), || Case { backlog: LONG, ..shared(20) });
    assert_eq!(Case { backlog: Backlog { pods: 31, ..LONG }, ..busy() }.size(&[]).longest_lead, 0);
    assert_eq!(Case { is_dedicated: true, ..busy() }.size(&[]).longest_lead, 0);
    let lead = |role| busy().size(&[seeker(&load, 100, role)]).longest_lead;
    assert_eq!([Role::Waiting, Role::Foreign, Role::Stuck, Role::Mover].map(lead), [0, 0, 0, 1500]);
}

#[test]
fn a_node_with_no_pod_slot_left_has_no_reserve() {
    assert_eq!(Case { slots: 0, ..dedicated(37) }.size(&[]).wanted, 0);
}

#[test]
fn a_pod_of_high_priority_gets_the_room_that_its_victims_requests_would_not_free() {
    let load = Profile::steady(6000).into();
    let waiting = seeker(&load, 6000, Role::Waiting);
    assert_eq!([waiting, Seeker { evicts_below: 1, ..waiting }].map(|pod| dedicated(37).gap(&[pod])), [0, 2300]);
}

#[test]
fn new_nodes_get_the_reserves_that_fill_them() {
    let (load, node) = (bursty(), NewNode { idle: NodeState::new(8000), free: [8000, 1000, 110] });
    let pods = || std::iter::repeat_n(Newcomer { load: &load, replica: None, claim: [100, 1, 1] }, 2 * 37 + 20);
    assert_eq!(node.reserves_for(&Policy::default(), pods(), 100), [4140, 4140, 4000]);
    assert_eq!(node.reserves_for(&Policy::default(), pods(), 1), [4140]);
}
