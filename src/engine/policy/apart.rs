//! The best node for a pod that has [relatives](super::relatives).
//!
//! First Fit has room only on its last node, so it piles replicas up there. Instead, a pod takes the node with the fewest
//! of its relatives, and a few nodes are kept part empty so that there is such a choice. docs/method.md has the figures.

use std::cmp::Reverse;

use super::{COSTLY_TESTS, Company, NodeState, Policy, Tier, Trial};
use crate::engine::Load;

/// The free room that is worth keeping so as not to add to a usual pile, in nodes, for each root of the nodes in use.
/// This and the next four were chosen by simulation, where their neighbours do nearly as well.
const ROOM_FOR_A_USUAL_PILE: f64 = 0.6;
/// The standard deviation of a usual pile, as a share of its node.
const USUAL_PILE: f64 = 0.036;
/// How the room grows with the pile.
const ROOM_BY_PILE: f64 = 0.75;

/// Room pays only if other groups come to share it. So the share of the nodes in use that may be free for a pile's sake
/// starts from nothing, and grows by this much with each other group, up to the most.
const FREE_SHARE_A_GROUP: f64 = 0.1;
const MOST_FREE_SHARE: f64 = 0.6;

/// After this many nodes with room, one that has no relative is good enough.
const MOST_COMPARED: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Arrival<'a> {
    pub load: &'a Load,
    pub company: Company<'a>,
    /// How many of the nodes that it may use are in use, the full ones included.
    pub nodes_in_use: usize,
}

/// What a node would mean for the pod, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Merit {
    AddsZone,
    AddsZoneButMixes,
    InUse,
    IdleInOtherZone,
    Idle,
    Mixes,
    /// The whole workload would be on this node. That is still better than leaving the pod unplaced.
    OnlyNode,
}

#[derive(Clone, Copy)]
struct Contender<'a> {
    index: usize,
    node: &'a NodeState,
    standing: Merit,
    tier: Tier,
    relatives: u32,
    /// The share of the node that is free, where that decides.
    free: f64,
}

impl Contender<'_> {
    fn rank(&self) -> impl Ord + use<> {
        (self.standing, self.relatives, self.tier, Reverse(self.free.to_bits()))
    }
}

impl Policy {
    /// The best of `nodes` for a pod, or `None` if none can take it. They come in First Fit's order, with the indices
    /// that `Arrival::company` knows them by. Nodes that would refuse the pod may be left out.
    pub(in crate::engine) fn choose<'a>(
        &self,
        arrival: &Arrival<'_>,
        nodes: impl IntoIterator<Item = (usize, &'a NodeState)>,
    ) -> Option<(usize, Tier)> {
        if arrival.company.is_empty() {
            return self.shortlist(arrival.load, nodes, 1).pop();
        }
        let mut search = Search::new(self, arrival);
        for (index, node) in nodes {
            search.consider(index, node);
            if search.is_over() {
                break;
            }
        }
        search.finish().map(|best| (best.index, best.tier))
    }
}

/// A walk along the nodes that stops early, so that those at the far end can drain.
struct Search<'a, 'n> {
    trial: Trial<'a>,
    arrival: &'a Arrival<'a>,
    /// The best node in use that is known to be safe.
    best: Option<Contender<'n>>,
    idle: Option<Contender<'n>>,
    /// Nodes whose test is put off, because it is costly or will seldom be needed.
    untested: Vec<Contender<'n>>,
    /// How many nodes in use had room for the pod, and how much in all, counted in nodes.
    compared: usize,
    free: f64,
    /// With this much room seen, `best` is good enough.
    enough_free: f64,
    has_seen_enough: bool,
}

impl<'a, 'n> Search<'a, 'n> {
    fn new(policy: &'a Policy, arrival: &'a Arrival<'a>) -> Self {
        let trial = Trial::new(policy, arrival.load);
        Self {
            trial,
            arrival,
            best: None,
            idle: None,
            untested: Vec::new(),
            compared: 0,
            free: 0.0,
            enough_free: f64::INFINITY,
            has_seen_enough: false,
        }
    }

    fn consider(&mut self, index: usize, node: &'n NodeState) {
        let (tier, company) = (self.trial.tier(node), &self.arrival.company);
        let standing = match (tier, company.gains_zone(node.zone())) {
            _ if company.only_node == Some(index) => Merit::OnlyNode,
            (Tier::Opens, true) => Merit::IdleInOtherZone,
            (Tier::Opens, false) => Merit::Idle,
            (Tier::Mixes, true) => Merit::AddsZoneButMixes,
            (Tier::Mixes, false) => Merit::Mixes,
            (_, true) => Merit::AddsZone,
            (_, false) => Merit::InUse,
        };
        if !self.trial.policy.permits(tier) || (self.has_seen_enough && standing > Merit::AddsZoneButMixes) {
            return;
        }
        let candidate = || Contender { index, node, standing, tier, relatives: company.on(index), free: 0.0 };
        match standing {
            Merit::AddsZone | Merit::InUse => self.compare(candidate()),
            Merit::IdleInOtherZone | Merit::Idle => {
                if self.idle.is_none_or(|idle| standing < idle.standing) && self.trial.is_safe(node) {
                    self.idle = Some(candidate());
                }
            }
            _ => self.untested.push(candidate()),
        }
    }

    fn compare(&mut self, mut candidate: Contender<'n>) {
        let is_safe = self.trial.is_safe_at_a_glance(candidate.node);
        if is_safe == Some(false) {
            return;
        }
        let cpu = candidate.node.cpu();
        let free = f64::from(cpu.spare(self.trial.policy.alpha_of(candidate.node))) / f64::from(cpu.capacity().max(1));
        (self.compared, self.free) = (self.compared + 1, self.free + free);
        // Filling the nodes evenly keeps the most of them open to the group's next member.
        if self.arrival.company.has_twins {
            candidate.free = free;
        }
        if is_safe.is_none() {
            self.untested.push(candidate);
        } else if self.best.is_none_or(|best| candidate.rank() < best.rank()) {
            self.best = Some(candidate);
            self.enough_free = (self.arrival.nodes_in_use as f64).sqrt().max(self.room_worth_keeping(&candidate));
        }
        self.has_seen_enough = self.best.is_some_and(|best| self.is_good_enough(&best));
    }

    fn is_good_enough(&self, best: &Contender<'_>) -> bool {
        let is_first_fit = best.tier == Tier::Joins && !self.arrival.company.has_twins;
        (best.relatives == 0 && (is_first_fit || self.compared >= MOST_COMPARED)) || self.free >= self.enough_free
    }

    /// How much free room, in nodes, it is worth keeping so as not to add to the pile on this node.
    ///
    /// The room is wasted only once, whatever the size of the cluster, while piles cost on every node. So the balance
    /// grows with the square root of the number of nodes.
    fn room_worth_keeping(&self, candidate: &Contender<'_>) -> f64 {
        let pile = f64::from(self.arrival.company.members_on(candidate.index)) * self.trial.load.profile.deviation();
        let share = pile / f64::from(candidate.node.cpu().capacity().max(1));
        ROOM_FOR_A_USUAL_PILE * (self.arrival.nodes_in_use as f64).sqrt() * (share / USUAL_PILE).powf(ROOM_BY_PILE)
    }

    fn is_over(&self) -> bool {
        let adds_zone = self.best.is_some_and(|best| best.standing == Merit::AddsZone);
        self.has_seen_enough && (adds_zone || self.arrival.company.crowded_zone.is_none())
    }

    fn finish(mut self) -> Option<Contender<'n>> {
        let (best, has_idle) = (self.best, self.idle.is_some());
        self.untested.retain(|other| {
            best.is_none_or(|best| other.rank() < best.rank()) && (other.standing < Merit::Idle || !has_idle)
        });
        self.untested.sort_by_key(Contender::rank);
        let affordable = |(tests, other): &(usize, &Contender<'_>)| {
            *tests < COSTLY_TESTS || best.is_none_or(|best| other.standing < best.standing)
        };
        let mut better = self.untested.iter().enumerate().take_while(affordable).map(|(_, other)| *other);
        let best = better.find(|other| self.trial.is_safe(other.node)).or(best);
        if best.is_none_or(|best| self.would_rather_open(&best)) { self.idle.or(best) } else { best }
    }

    fn would_rather_open(&self, best: &Contender<'_>) -> bool {
        let Arrival { company, nodes_in_use, .. } = self.arrival;
        let most_free = (FREE_SHARE_A_GROUP * company.other_groups as f64).min(MOST_FREE_SHARE) * *nodes_in_use as f64;
        // A rolling update would never give the node back.
        best.standing == Merit::InUse
            && !company.is_replacement
            && self.free < self.room_worth_keeping(best).min(most_free)
    }
}
