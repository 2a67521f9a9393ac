//! Filter and prioritize.

use std::{sync::Arc, time::Instant};

use super::{Ledger, NotReady, PodRecord, Reason, nodes::NodeId};
use crate::engine::{
    policy::{NodeState, Refusal, Tier},
    risk::{Alpha, Load, Millicores, Need},
};

/// Scores run from 0 to 10, and the scheduler multiplies them by ten times the extender's weight. The small gap lets
/// a soft preference choose among nodes that pack as well; the large one keeps it from opening a node.
const SCORE_HELD: i64 = 10;
const SCORE_AS_GOOD: i64 = 7;
const SCORE_WORSE: i64 = 2;

/// Up to this many offers, the answer is not trimmed to what the scheduler will use.
const FEW_OFFERS: usize = 32;

/// A node that passed the scheduler's own filters.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a> {
    /// The node's name.
    pub name: &'a str,
    /// Known when the whole node was sent. An autoscaler asks that way about nodes that do not exist yet.
    pub capacity: Option<Millicores>,
}

/// Filter's answer. Nodes are indices into the offers.
#[derive(Debug, Default)]
pub struct Verdict {
    /// The shortlist, best first.
    pub accepted: Vec<(usize, Tier)>,
    /// Every other node if none was accepted.
    pub refused: Vec<(usize, Reason)>,
    /// The pod's nominated node, if it was refused while pods are still leaving it.
    pub clearing: Option<usize>,
}

impl Verdict {
    /// Why the pod was turned away, if it was.
    pub fn rejection(&self) -> Option<&Reason> {
        let reasons = self.refused.iter().map(|(_, reason)| reason).filter(|_| self.accepted.is_empty());
        reasons.min_by_key(|reason| reason.rank())
    }
}

impl Ledger {
    /// Shortlists the best of `offers` for the pod, and holds room for it on the first.
    pub fn filter(&mut self, record: PodRecord, offers: &[Offer<'_>], now: Instant) -> Result<Verdict, NotReady> {
        self.ready(now)?;
        let uid = Arc::clone(&record.pod.uid);
        self.introduce(record.clone(), now);
        self.release(&uid, |claim| !claim.is_sent());
        self.waiting.remove(&uid);

        let record = self.pending.get(&uid).map_or(record, |pending| pending.record.clone());
        let mut verdict = self.shortlist(&record, offers);
        let known = |&(offer, score): &(usize, i64)| Some((self.nodes.find_present(offers[offer].name)?, score));
        let scores: Vec<_> = scores(&verdict.accepted).filter_map(|scored| known(&scored)).collect();
        if let Some(&(best, _)) = scores.first() {
            self.hold(&uid, best, Some(now));
        } else if let Some(reason) = verdict.rejection().cloned() {
            let nominated = record.nominated().filter(|name| self.is_clearing(name));
            verdict.clearing = nominated.and_then(|name| offers.iter().position(|offer| offer.name == name));
            if nominated.is_some() {
                self.hold_nominated_node(&uid);
            }
            self.park(&uid, reason, self.nodes.clock());
        }
        if let Some(pending) = self.pending.get_mut(&uid) {
            pending.scores = scores;
        }
        Ok(verdict)
    }

    /// Scores each of `offers` for the pod, in the same order.
    pub fn prioritize(&self, record: &PodRecord, offers: &[Offer<'_>], now: Instant) -> Result<Vec<i64>, NotReady> {
        self.ready(now)?;
        // The pod's own hold has changed the best node since filter ranked it, so filter's ranking is the one to use.
        if let Some(pending) = self.pending.get(&record.pod.uid).filter(|pending| !pending.scores.is_empty()) {
            let score_of = |node| pending.scores.iter().find(|(scored, _)| *scored == node).map(|(_, score)| *score);
            return Ok(offers
                .iter()
                .map(|offer| self.nodes.find(offer.name).and_then(score_of).unwrap_or(0))
                .collect());
        }
        let mut all = vec![0; offers.len()];
        for (offer, score) in scores(&self.judge_offers(record, offers, usize::MAX).accepted) {
            all[offer] = score;
        }
        Ok(all)
    }

    /// The best offer alone, if the scheduler has no preference to weigh against it: it then skips scoring and the call
    /// to prioritize. A user who asks for every node gets every node.
    fn shortlist(&self, record: &PodRecord, offers: &[Offer<'_>]) -> Verdict {
        let length = self.settings.shortlist;
        if !record.has_preferences && offers.len() > FEW_OFFERS && length < usize::MAX {
            let verdict = self.judge_offers(record, offers, 1);
            let is_welcome = |name| self.nodes.find_present(name).is_some_and(|node| !self.nodes[node].is_avoided());
            if verdict.accepted.iter().all(|(best, _)| is_welcome(offers[*best].name)) {
                return verdict;
            }
        }
        self.judge_offers(record, offers, length)
    }

    fn judge_offers(&self, record: &PodRecord, offers: &[Offer<'_>], length: usize) -> Verdict {
        if let Some(problem) = record.declared.problem() {
            let refused = (0..offers.len()).map(|offer| (offer, Reason::BadProfile(Box::new(problem.clone()))));
            return Verdict { refused: refused.collect(), ..Verdict::default() };
        }
        let mut offer_of = vec![None; self.nodes.slots()];
        for (offer, Offer { name, .. }) in offers.iter().enumerate() {
            if let Some(node) = self.nodes.find(name) {
                offer_of[node.index()] = Some(offer as u32);
            }
        }
        let offer_of = |node: NodeId| offer_of[node.index()].map(|offer| offer as usize);

        // An earlier Binding may yet take effect, so the same node again is the one choice that needs no more room.
        let claims = self.pending.get(&record.pod.uid).into_iter().flat_map(|pending| &pending.claims);
        let mut sent = claims.filter(|claim| claim.is_sent()).map(|claim| claim.node);
        if let Some(node) = sent.find(|node| self.nodes[*node].is_present() && self.keeps_alpha(*node))
            && let Some(offer) = offer_of(node)
        {
            return Verdict { accepted: vec![(offer, Tier::Joins)], ..Verdict::default() };
        }

        let policy = &self.settings.policy;
        let (need, state) = (Need::from(&record.load), |node| Some((offer_of(node)?, self.nodes[node].state())));
        let promising = self.nodes.in_order().filter(|node| self.nodes.may_fit(*node, &need));
        let mut accepted = policy.shortlist(&record.load, promising.filter_map(state), length);
        if accepted.is_empty() {
            // A closed form can admit what the convolution, which rounds, does not.
            accepted = policy.shortlist(&record.load, self.nodes.in_order().filter_map(state), length);
        }
        if accepted.is_empty() {
            let unseen: Vec<_> =
                offers.iter().enumerate().filter_map(|(i, offer)| Some((i, self.unseen(offer)?))).collect();
            accepted = policy.shortlist(&record.load, unseen.iter().map(|(offer, state)| (*offer, state)), length);
        }
        let mut refused = Vec::new();
        if accepted.is_empty() || offers.len() <= FEW_OFFERS {
            let others = (0..offers.len()).filter(|offer| accepted.iter().all(|(other, _)| other != offer));
            refused.extend(others.filter_map(|offer| Some((offer, self.refusal(&offers[offer], &record.load)?))));
        }
        Verdict { accepted, refused, clearing: None }
    }

    /// A node that was sent whole but that the watch has not shown, with any pods that already name it.
    fn unseen(&self, offer: &Offer<'_>) -> Option<NodeState> {
        let capacity = offer.capacity.filter(|_| self.nodes.find_present(offer.name).is_none())?;
        let mut state = self.nodes.find(offer.name).map(|node| self.nodes[node].state().clone()).unwrap_or_default();
        state.resize(&self.settings.policy, capacity);
        Some(state)
    }

    fn refusal(&self, offer: &Offer<'_>, load: &Load) -> Option<Reason> {
        match (self.nodes.find_present(offer.name), self.unseen(offer)) {
            (Some(node), _) => self.judge(self.nodes[node].state(), load).err(),
            (None, Some(state)) => self.judge(&state, load).err(),
            (None, None) => Some(Reason::UnknownNode),
        }
    }

    /// The policy's verdict on one node, with the most helpful reason.
    pub(super) fn judge(&self, state: &NodeState, load: &Load) -> Result<Tier, Reason> {
        let policy = &self.settings.policy;
        policy.judge(state, load).map_err(|refusal| match refusal {
            Refusal::Risk if overflows_alone(load, state.cpu().capacity(), policy.alpha) => Reason::TooLarge,
            refusal => refusal.into(),
        })
    }

    fn is_clearing(&self, node: &str) -> bool {
        self.nodes.find(node).is_some_and(|node| self.nodes[node].residents().iter().any(|pod| pod.terminating))
    }
}

fn overflows_alone(load: &Load, capacity: Millicores, alpha: Alpha) -> bool {
    let above = load.profile.levels().iter().rev().take_while(|level| level.cpu > capacity);
    !alpha.tightened(load.alpha).allows(above.map(|level| level.probability).sum())
}

fn scores(ranked: &[(usize, Tier)]) -> impl Iterator<Item = (usize, i64)> {
    let opens = |tier: Tier| tier == Tier::Opens;
    ranked.iter().enumerate().map(move |(rank, &(offer, tier))| match rank {
        0 => (offer, SCORE_HELD),
        _ if opens(tier) && !opens(ranked[0].1) => (offer, SCORE_WORSE),
        _ => (offer, SCORE_AS_GOOD),
    })
}
