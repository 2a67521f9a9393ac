//! The one case in which alpha yields: a pod that would start without burstpack has waited for a minute.
//!
//! A learnt profile can close every node of a cluster whose pods request less than they use, and there may be no autoscaler to
//! add one. So the least risky node on which all written requests fit is opened to the pod: its reserve gives way, and filter
//! and bind accept it. Something that the ledger cannot see may keep the pod off that node, so a few are tried in turn.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::{Books, Ledger, NodeId, Pending, Phase, PodRef};
use crate::engine::{Demand, Load, LoadId, NodeState, Profile, Resources, reserve::FOOTPRINT};
use crate::k8s::Constraints;

/// An autoscaler gets this long to add a node.
const LONG_WAIT: Duration = Duration::from_secs(60);
/// A scheduler tries a pod again within this time of a node gaining room for it.
const TURN: Duration = Duration::from_secs(15);
/// After so many nodes have been opened in vain, none is for a while.
const MOST_TURNS: usize = 8;
const REST: Duration = Duration::from_secs(300);
/// Bounds how long one call keeps the lock.
const SEARCHES_A_CALL: usize = 4;

pub(super) struct Overdue {
    next_search: Instant,
    /// The nodes that have been opened to it since its last rest.
    tried: Vec<NodeId>,
}

/// The pod that a node is open to.
pub(super) struct Yielded {
    uid: Arc<str>,
    until: Instant,
}

impl Ledger {
    /// Ends the turns that are over, and returns whether [`Self::yield_alpha`] has a pod to look at.
    pub fn has_overdue_pods(&self, now: Instant) -> bool {
        let books = &mut *self.lock();
        let goes_on =
            |it: &Yielded| books.pending.get(&it.uid).is_some_and(|pod| now < it.until || !pod.holds.is_empty());
        for node in books.yields.extract_if(.., |_, it| !goes_on(it)).map(|(node, _)| node).collect_vec() {
            books.nodes.touch(node);
        }
        let overdue = books.pending.values_mut().filter(|pod| pod.may_be_yielded_to());
        let searches = overdue.map(|pod| {
            pod.overdue.get_or_insert(Overdue { next_search: now + LONG_WAIT, tried: Vec::new() }).next_search
        });
        searches.min().is_some_and(|next| next <= now)
    }

    /// Opens nodes to pods that have waited long enough. Returns each such pod with its node, and the chance of overload there.
    pub fn yield_alpha(&self, now: Instant) -> Vec<(Arc<PodRef>, Arc<str>, f64)> {
        let books = &mut *self.lock();
        let due = books.pending.iter().filter(|(_, pod)| pod.may_be_yielded_to() && books.freshness.ready(now).is_ok());
        let due = due.filter_map(|(uid, pod)| Some((pod.overdue.as_ref()?.next_search, pod.id.0, Arc::clone(uid))));
        let due = due.filter(|(next_search, ..)| *next_search <= now).k_smallest(SEARCHES_A_CALL).collect_vec();
        due.into_iter().filter_map(|(.., uid)| books.open_a_node(&uid, now)).collect()
    }
}

impl Pending {
    fn may_be_yielded_to(&self) -> bool {
        let lacks_room = matches!(self.record.phase, Phase::Pending { lacks_room: true, .. });
        lacks_room && self.is_waiting() && !self.record.is_strict && !self.record.demand.load.daemon
    }
}

impl Books {
    /// The pod that `node` takes whatever its risk, for as long as the written requests fit, and what must be free for it.
    pub(super) fn yielded_on(&self, node: NodeId) -> Option<(&Pending, Resources)> {
        let pod = self.pending.get(&self.yields.get(&node)?.uid)?;
        let freed = self.victims_for(node, pod)?.into_iter().filter_map(|id| self.nodes.state(node).pod(id));
        Some((pod, pod.record.demand.requests - freed.map(|victim| victim.requests).sum()))
    }

    pub(super) fn yields_to(&self, node: NodeId, uid: &str) -> bool {
        self.yielded_on(node).is_some_and(|(pod, _)| *pod.record.pod.uid == *uid)
    }

    fn open_a_node(&mut self, uid: &Arc<str>, now: Instant) -> Option<(Arc<PodRef>, Arc<str>, f64)> {
        let pod = self.pending.get(uid)?;
        let (record, tried) = (Arc::clone(&pod.record), &pod.overdue.as_ref()?.tried);
        // Another scheduler meets only the reserve.
        let is_closed = |node: NodeId| match record.is_ours {
            true => self.judge(self.nodes.state(node), &record.demand).is_err(),
            false => self.reserve_blocks(node, pod),
        };
        let nodes = self.nodes_allowed(&record.constraints, &Constraints::default()).into_iter();
        let nodes = nodes
            .filter(|node| !tried.contains(node))
            .filter_map(|node| Some((node, self.victims_for(node, pod)?.len())));
        let risks = nodes
            .filter(|(node, _)| is_closed(*node))
            .map(|(node, victims)| (node, victims, self.nodes.state(node).cpu().risk_with(&record.demand.load)));
        let best = risks.min_by(|a, b| a.1.cmp(&b.1).then(a.2.total_cmp(&b.2))).filter(|_| tried.len() < MOST_TURNS);

        let overdue = self.pending.get_mut(uid)?.overdue.as_mut()?;
        let Some((node, _, risk)) = best else {
            overdue.next_search = now + if std::mem::take(&mut overdue.tried).is_empty() { TURN } else { REST };
            return None;
        };
        // The node takes one pod at a time, since each changes what fits.
        if self.yields.contains_key(&node) {
            overdue.next_search = now;
            return None;
        }
        overdue.next_search = now + TURN;
        overdue.tried.push(node);
        self.yields.insert(node, Yielded { uid: Arc::clone(uid), until: now + TURN });
        self.nodes.touch(node);
        self.rouse(uid);
        Some((Arc::clone(&record.pod), Arc::clone(&self.nodes[node].name), risk))
    }

    /// The fewest pods that would have to go for `pod` to fit as it is written, if that can be. Another scheduler cannot preempt a
    /// reserve, and knows only the lowered requests. So the reserve leaves it just the room that it gets by evicting those.
    fn victims_for(&self, node: NodeId, pod: &Pending) -> Option<Vec<LoadId>> {
        if self.fits_as_written(node, pod, &[]) {
            return Some(Vec::new());
        }
        let residents = self.nodes[node].residents.iter();
        let evictable = residents.filter(|it| !pod.record.is_ours && it.priority < pod.record.evicts_below());
        let in_turn = evictable.sorted_by_key(|it| (!it.terminating, it.priority, Reverse(it.written_cpu)));
        let victims = in_turn.map(|it| it.id).collect_vec();
        let first_few = (1..=victims.len()).map(|count| &victims[..count]).collect_vec();
        let too_few = first_few.partition_point(|victims| !self.fits_as_written(node, pod, victims));
        first_few.get(too_few).map(|victims| victims.to_vec())
    }

    /// Whether the node could take `pod` if no profile had been learnt, no request had been lowered, and its `victims` were gone.
    fn fits_as_written(&self, node: NodeId, pod: &Pending, victims: &[LoadId]) -> bool {
        let (entry, state, policy) = (&self.nodes[node], self.nodes.state(node), &self.settings.policy);
        let expected =
            entry.expected.iter().filter(|(id, _)| *id != pod.id).map(|(id, it)| (*id, it.written_cpu, it.is_strict));
        let others = entry.residents.iter().map(|it| (it.id, it.written_cpu, it.is_strict)).chain(expected);
        let others = others.filter(|(id, ..)| !victims.contains(id));
        let requested = |id: LoadId| state.pod(id).map_or(0, |it| it.requests.cpu);
        let given_up: u64 =
            others.clone().map(|(id, written, _)| u64::from(written).saturating_sub(requested(id))).sum();
        let needed = pod.record.demand.requests.with_cpu(given_up + u64::from(pod.record.written_cpu));
        let keeps_strict_bounds = || {
            let mut written = NodeState::offering(state.allocatable());
            for (id, cpu, is_strict) in others.clone().chain([(pod.id, pod.record.written_cpu, false)]) {
                written.add(
                    policy,
                    id,
                    state.pod(id).filter(|_| is_strict).unwrap_or(Demand::from(Load::from(Profile::steady(cpu)))),
                );
            }
            policy.alpha_of(&written).allows(written.cpu().risk())
        };
        entry.is_present()
            && state.free_without(&[victims, &[pod.id]].concat()).covers(needed + FOOTPRINT)
            && (others.clone().all(|(.., is_strict)| !is_strict) || keeps_strict_bounds())
    }
}
