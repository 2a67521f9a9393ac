//! The policy run offline: loads arrive one by one and never leave.
//!
//! [`Policy::shortlist`] makes every choice. All that is here spares it the nodes that it would refuse anyway.

mod lane;
mod room_tree;

use std::collections::VecDeque;

use foldhash::HashMap;
use lane::Lane;
pub use room_tree::RoomTree;

use super::{NodeState, Policy, Refusal, Shape};
use crate::engine::risk::{Load, LoadId, Millicores};

/// How many nodes keep their tails, at 80 kB each. Kubernetes allows no more nodes; beyond that, tails are rebuilt.
const MAX_TAILS: usize = 5000;

/// Amounts of what simply adds up, and what the stock scheduler checks first: CPU requests, memory and pods.
type Amounts = [u64; 3];

/// Nodes in the order that they were opened.
#[derive(Clone, Debug)]
pub struct Packing {
    policy: Policy,
    blank: NodeState,
    nodes: Vec<NodeState>,
    /// For each node, the amounts that it has left.
    spare: Vec<Amounts>,
    lanes: Vec<Lane>,
    /// For each node, its lane.
    lane_of: Vec<usize>,
    /// For each kind of load, how many of the first nodes are known to refuse it. Nodes only fill, so they always will.
    refusals: HashMap<Kind, usize>,
    tails: Tails,
    placed: u64,
}

impl Packing {
    /// A packing whose nodes each start as a copy of `blank`, which holds nothing but daemons.
    pub fn new(policy: Policy, blank: NodeState) -> Self {
        Self {
            policy,
            blank,
            nodes: Vec::new(),
            spare: Vec::new(),
            lanes: Vec::new(),
            lane_of: Vec::new(),
            refusals: HashMap::default(),
            tails: Tails::default(),
            placed: 0,
        }
    }

    /// Places `load` where `serve` would, and returns the node's index. `None` if not even a new node can take it.
    pub fn place(&mut self, load: Load) -> Option<usize> {
        let none = Amounts::default();
        self.join(&load, none).or_else(|| self.open(self.blank.clone(), none, &load, none))
    }

    /// Places `load` on a node in use that can spare its `claim`, unless `serve` would rather open a new one.
    pub fn join(&mut self, load: &Load, claim: Amounts) -> Option<usize> {
        let mut tested = Vec::new();
        let chosen = self.choose(load, claim, &mut tested);
        if let Some(index) = chosen {
            self.add(index, load, claim);
            self.lanes[self.lane_of[index]].update(index, &self.nodes[index], &self.policy);
        }
        tested.into_iter().for_each(|index| self.note_tail(index));
        chosen
    }

    /// Whether an `idle` node with these amounts to `spare` can take `load` and its `claim`.
    pub fn could_open(&self, idle: &NodeState, spare: Amounts, load: &Load, claim: Amounts) -> bool {
        covers(spare, claim) && self.policy.judge(idle, load).is_ok()
    }

    /// Puts `idle` to use for `load`, unless it cannot take it.
    pub fn open(&mut self, idle: NodeState, spare: Amounts, load: &Load, claim: Amounts) -> Option<usize> {
        if !self.could_open(&idle, spare, load, claim) {
            return None;
        }
        let index = self.nodes.len();
        self.nodes.push(idle);
        self.spare.push(spare);
        self.add(index, load, claim);

        let node = &self.nodes[index];
        let lane = self.lanes.iter().position(|lane| lane.suits(node)).unwrap_or_else(|| {
            self.lanes.push(Lane::like(node));
            self.lanes.len() - 1
        });
        self.lanes[lane].push(index, node, &self.policy);
        self.lane_of.push(lane);
        self.note_tail(index);
        Some(index)
    }

    /// The nodes in use.
    pub fn nodes(&self) -> &[NodeState] {
        &self.nodes
    }

    fn choose(&mut self, load: &Load, claim: Amounts, tested: &mut Vec<usize>) -> Option<usize> {
        let Self { policy, blank, nodes, spare, lanes, refusals, .. } = self;
        let refusing = Kind::of(load, claim).map(|kind| refusals.entry(kind).or_default());
        let from = refusing.as_deref().copied().unwrap_or(0);

        let shape = Shape::of(&load.profile);
        let lanes = lanes.iter().filter(|lane| lane.is_open_to(shape, policy));
        let mut candidates =
            merged(lanes.map(|lane| lane.candidates(load, from).filter(|index| covers(spare[*index], claim))))
                .peekable();
        if let Some(refusing) = refusing {
            let refuses = |index: &usize| policy.judge(&nodes[*index], load) == Err(Refusal::Risk);
            tested.extend(std::iter::from_fn(|| candidates.next_if(refuses)));
            *refusing = candidates.peek().copied().unwrap_or(nodes.len());
        }

        let candidates = candidates.inspect(|index| tested.push(*index));
        let offered = candidates.map(|index| (Some(index), &nodes[index])).chain([(None, &*blank)]);
        policy.shortlist(load, offered, 1).pop()?.0
    }

    fn add(&mut self, index: usize, load: &Load, claim: Amounts) {
        self.spare[index].iter_mut().zip(claim).for_each(|(spare, claim)| *spare -= claim);
        self.nodes[index].add(&self.policy, LoadId(self.placed), load.clone());
        self.placed += 1;
    }

    /// Notes that a node has a tail now, and drops the oldest if there are too many.
    fn note_tail(&mut self, index: usize) {
        let Tails { queue, queued } = &mut self.tails;
        queued.resize(self.nodes.len(), false);
        if !std::mem::replace(&mut queued[index], true) {
            queue.push_back(index);
        }
        if queue.len() > MAX_TAILS
            && let Some(oldest) = queue.pop_front()
        {
            queued[oldest] = false;
            let node = &mut self.nodes[oldest];
            node.resize(&self.policy, node.cpu().capacity());
        }
    }
}

/// The nodes that hold a tail, oldest first.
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
    claim: Amounts,
}

impl Kind {
    fn of(load: &Load, claim: Amounts) -> Option<Self> {
        load.burst_group.is_none().then(|| Self {
            levels: load.profile.levels().iter().map(|level| (level.cpu, level.probability.to_bits())).collect(),
            alpha: load.alpha.map(|alpha| alpha.get().to_bits()),
            claim,
        })
    }
}

fn covers(spare: Amounts, claim: Amounts) -> bool {
    spare.into_iter().zip(claim).all(|(spare, claim)| claim <= spare)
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
