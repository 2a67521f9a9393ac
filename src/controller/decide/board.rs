//! The engine's cluster, with what a move needs to know of each pod.

use std::ops::Range;

use crate::engine::{Cluster, Demand, LoadId, NodeState, Policy, Tier};

#[derive(Clone, Debug)]
pub struct Piece {
    pub demand: Demand,
    /// What the pod that would replace it asks.
    pub replacement: Demand,
    /// The index of its workload, for the budget.
    pub workload: usize,
    /// Whether its request was lowered, and must no longer be.
    pub must_be_replaced: bool,
    pub mobility: Mobility,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mobility {
    /// For nothing.
    Fixed,
    /// Only to repair something. It was moved lately, and moving it again for less could go on for ever.
    ForRepairs,
    /// Also to save nodes.
    Free,
}

/// Says whether a pod may run on a node, by their indices.
pub type Allows<'a> = &'a dyn Fn(usize, usize) -> bool;

/// Nodes in First Fit's order, and the pods on them.
pub struct Board<'a> {
    pub(super) cluster: Cluster,
    pub(super) pods: Vec<Piece>,
    allows: Allows<'a>,
    /// For each node, the one of the cluster that it is, or that an autoscaler would copy to make it.
    models: Vec<usize>,
    can_grow: bool,
}

impl<'a> Board<'a> {
    /// A board with no pod. If it `can_grow`, an autoscaler adds a node for a pod that fits none.
    pub fn new(policy: &Policy, idle: impl IntoIterator<Item = NodeState>, allows: Allows<'a>, can_grow: bool) -> Self {
        let mut cluster = Cluster::new(policy.clone());
        let models = idle.into_iter().map(|node| cluster.add_node(node)).collect();
        Self { cluster, pods: Vec::new(), allows, models, can_grow }
    }

    /// Adds the next pod. One with no node takes the room that the scheduler would give it, if there is any.
    pub fn add(&mut self, pod: Piece, node: Option<usize>) {
        let index = self.pods.len();
        if let Some(node) = node.or_else(|| self.choose_for(index, &pod.demand, None).map(|(node, _)| node)) {
            self.cluster.put(node, LoadId(index as u64), pod.demand.clone());
        }
        self.pods.push(pod);
    }

    pub fn risk(&self, node: usize) -> f64 {
        self.cluster[node].cpu().risk()
    }

    pub(super) fn nodes(&self) -> Range<usize> {
        0..self.models.len()
    }

    pub(super) fn pods_on(&self, node: usize) -> impl Iterator<Item = usize> {
        self.cluster[node].pods().filter(|(_, pod)| !pod.load.daemon).map(|(id, _)| id.0 as usize)
    }

    /// The node's chance of overload, as a multiple of its alpha, if it is above that.
    pub(super) fn excess(&self, node: usize) -> Option<f64> {
        let (risk, alpha) = (self.risk(node), self.cluster.policy().alpha_of(&self.cluster[node]));
        (self.cluster[node].in_use() && !alpha.allows(risk)).then(|| risk / alpha.get())
    }

    /// Where the scheduler would put the pod's replacement, if that is to keep off the node `avoided`.
    pub(super) fn choose(&self, pod: usize, avoided: Option<usize>) -> Option<(usize, Tier)> {
        self.choose_for(pod, &self.pods[pod].replacement, avoided)
    }

    /// Adds a node like `model` for the pod's replacement, if an autoscaler would and it would be safe there.
    pub(super) fn grow(&mut self, pod: usize, model: usize) -> Option<usize> {
        let policy = self.cluster.policy();
        let idle = self.can_grow.then(|| self.cluster[model].emptied(policy))?;
        (policy.admits(&idle, &self.pods[pod].replacement) && (self.allows)(pod, self.models[model])).then(|| {
            self.models.push(self.models[model]);
            self.cluster.add_node(idle)
        })
    }

    fn choose_for(&self, pod: usize, demand: &Demand, avoided: Option<usize>) -> Option<(usize, Tier)> {
        let is_offered = |node: &usize| {
            self.cluster[*node].free().covers(demand.requests)
                && (self.allows)(pod, self.models[*node])
                && Some(*node) != avoided
        };
        let offered: Vec<_> = self.nodes().filter(is_offered).collect();
        let nodes_in_use = offered.iter().filter(|node| self.cluster[**node].in_use()).count();
        self.cluster.choose(demand, offered, nodes_in_use)
    }
}
