//! The policy run offline: loads arrive one by one and never leave.
//!
//! [`Policy::shortlist`] makes every choice. All that is here spares it the nodes that it would refuse anyway.

mod lane;
mod room_tree;

use std::collections::VecDeque;

use foldhash::HashMap;
use lane::Lane;
pub use room_tree::RoomTree;

use super::{Host, Policy, Refusal, Shape};
use crate::risk::{Load, LoadId, Millicores};

/// How many nodes keep their tails, at 80 kB each. Kubernetes allows no more nodes; beyond that, tails are rebuilt.
const MAX_TAILS: usize = 5000;

/// Nodes in the order that they were opened.
#[derive(Clone, Debug)]
pub struct Packing {
    policy: Policy,
    blank: Host,
    hosts: Vec<Host>,
    lanes: Vec<Lane>,
    /// For each host, its lane.
    lane_of: Vec<usize>,
    /// For each kind of load, how many of the first hosts are known to refuse it. Hosts only fill, so they always will.
    refusals: HashMap<Kind, usize>,
    tails: Tails,
    placed: u64,
}

impl Packing {
    /// A packing whose nodes each start as a copy of `blank`, which holds nothing but daemons.
    pub fn new(policy: Policy, blank: Host) -> Self {
        Self {
            policy,
            blank,
            hosts: Vec::new(),
            lanes: Vec::new(),
            lane_of: Vec::new(),
            refusals: HashMap::default(),
            tails: Tails::default(),
            placed: 0,
        }
    }

    /// Places `load` where `serve` would, and returns the node's index. `None` if not even a new node can take it.
    pub fn place(&mut self, load: Load) -> Option<usize> {
        self.join(&load, |_| true).or_else(|| self.open(self.blank.clone(), &load))
    }

    /// Places `load` on one of the `allowed` nodes in use, unless `serve` would rather open a new one.
    pub fn join(&mut self, load: &Load, allowed: impl Fn(usize) -> bool) -> Option<usize> {
        let mut tested = Vec::new();
        let chosen = self.choose(load, allowed, &mut tested);
        if let Some(index) = chosen {
            self.add(index, load);
            self.lanes[self.lane_of[index]].update(index, &self.hosts[index], &self.policy);
        }
        tested.into_iter().for_each(|index| self.note_tail(index));
        chosen
    }

    /// Puts `idle` to use for `load`, unless it cannot take it.
    pub fn open(&mut self, idle: Host, load: &Load) -> Option<usize> {
        self.policy.judge(&idle, load).ok()?;
        let index = self.hosts.len();
        self.hosts.push(idle);
        self.add(index, load);

        let host = &self.hosts[index];
        let lane = self.lanes.iter().position(|lane| lane.suits(host)).unwrap_or_else(|| {
            self.lanes.push(Lane::like(host));
            self.lanes.len() - 1
        });
        self.lanes[lane].push(index, host, &self.policy);
        self.lane_of.push(lane);
        self.note_tail(index);
        Some(index)
    }

    /// The nodes in use.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    /// The nodes in use.
    pub fn into_hosts(self) -> Vec<Host> {
        self.hosts
    }

    fn choose(&mut self, load: &Load, allowed: impl Fn(usize) -> bool, tested: &mut Vec<usize>) -> Option<usize> {
        let Self { policy, blank, hosts, lanes, refusals, .. } = self;
        let refusing = Kind::of(load).map(|kind| refusals.entry(kind).or_default());
        let from = refusing.as_deref().copied().unwrap_or(0);

        let shape = Shape::of(&load.profile);
        let lanes = lanes.iter().filter(|lane| lane.is_open_to(shape, policy));
        let mut candidates = merged(lanes.map(|lane| lane.candidates(load, from))).peekable();
        if let Some(refusing) = refusing {
            let refuses = |index: &usize| policy.judge(&hosts[*index], load) == Err(Refusal::Risk);
            tested.extend(std::iter::from_fn(|| candidates.next_if(refuses)));
            *refusing = candidates.peek().copied().unwrap_or(hosts.len());
        }

        let candidates = candidates.filter(|index| allowed(*index)).inspect(|index| tested.push(*index));
        let offered = candidates.map(|index| (Some(index), &hosts[index])).chain([(None, &*blank)]);
        policy.shortlist(load, offered, 1).pop()?.0
    }

    fn add(&mut self, index: usize, load: &Load) {
        self.hosts[index].add(&self.policy, LoadId(self.placed), load.clone());
        self.placed += 1;
    }

    /// Notes that a host has a tail now, and drops the oldest if there are too many.
    fn note_tail(&mut self, index: usize) {
        let Tails { queue, queued } = &mut self.tails;
        queued.resize(self.hosts.len(), false);
        if !std::mem::replace(&mut queued[index], true) {
            queue.push_back(index);
        }
        if queue.len() > MAX_TAILS
            && let Some(oldest) = queue.pop_front()
        {
            queued[oldest] = false;
            let host = &mut self.hosts[oldest];
            host.resize(&self.policy, host.bin().capacity());
        }
    }
}

/// The hosts that hold a tail, oldest first.
#[derive(Clone, Debug, Default)]
struct Tails {
    queue: VecDeque<usize>,
    queued: Vec<bool>,
}

/// All that decides whether an independent load fits. Replicas are of one kind.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Kind {
    levels: Vec<(Millicores, u64)>,
    alpha: Option<u64>,
}

impl Kind {
    fn of(load: &Load) -> Option<Self> {
        load.burst_group.is_none().then(|| Self {
            levels: load.profile.levels().iter().map(|level| (level.cpu, level.probability.to_bits())).collect(),
            alpha: load.alpha.map(|alpha| alpha.get().to_bits()),
        })
    }
}

/// Ascending sequences as one.
fn merged<I: Iterator<Item = usize>>(sequences: impl Iterator<Item = I>) -> impl Iterator<Item = usize> {
    let mut sequences: Vec<_> = sequences.map(Iterator::peekable).collect();
    std::iter::from_fn(move || {
        let heads = sequences.iter_mut().filter_map(|sequence| Some((*sequence.peek()?, sequence)));
        heads.min_by_key(|(head, _)| *head)?.1.next()
    })
}

#[cfg(test)]
mod tests;
