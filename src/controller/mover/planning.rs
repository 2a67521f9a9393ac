//! The cluster as a [`Board`], and the board's moves as pods and sentences.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashMap;
use jiff::Timestamp;

use super::Moving;
use crate::controller::cluster::{SeenPod, View};
use crate::controller::decide::{Board, Budget, Mobility, MoveReason, Piece, REST, Time};
use crate::controller::store::{Key, Store};
use crate::controller::workloads::LiveWorkload;
use crate::engine::{NodeState, Policy, Resources};
use crate::files::percent;
use crate::k8s::{Constraints, Kept, Node, Status, StoredMove};

/// A pod that is not ready is still starting if it is younger than this.
const STARTING_TIME: Time = 600;

/// An evicted pod shows as terminating within this many seconds.
const EVICTION_TIME: Time = 10;

pub struct Planned {
    pub pod: Arc<SeenPod>,
    pub workload: Key,
    pub node: String,
    pub reason: MoveReason,
    pub leaves_node: bool,
    /// The reason, to follow "because".
    pub why: String,
}

/// All that moves are planned from.
pub struct Scene<'a> {
    pub settings: Moving,
    pub view: &'a View,
    pub store: &'a Store,
    pub resting: &'a HashMap<String, Time>,
    pub now: Timestamp,
}

/// A workload that profiles are applied to.
struct Managed<'a> {
    index: usize,
    key: &'a Key,
    pods: &'a [Arc<SeenPod>],
    status: &'a Status,
    /// Whether none of its pods may go just now.
    must_wait: bool,
}

impl Scene<'_> {
    /// Whether a pod that was just moved has yet to go, or its replacement has yet to get a node.
    pub fn is_unsettled(&self) -> bool {
        self.store.statuses().any(|(key, status)| {
            let is_recent = |last: &&StoredMove| self.now.duration_since(last.time) < StoredMove::REPLACEMENT_TIME;
            let pods = self.view.workloads.get(key).map_or(&[][..], |workload| &workload.pods);
            status.moves.last().filter(is_recent).is_some_and(|last| {
                match pods.iter().find(|pod| pod.uid == last.uid) {
                    // A controller may have died between recording a move and making it.
                    Some(pod) => pod.is_terminating || self.now.duration_since(last.time).as_secs() < EVICTION_TIME,
                    None => pods.iter().any(|pod| pod.node.is_none()) || !pods.iter().any(|pod| replaces(pod, last)),
                }
            })
        })
    }

    pub fn plan(&self, policy: &Policy) -> Vec<Planned> {
        let (nodes, managed) = (&self.view.nodes, self.managed());
        let node_index: BTreeMap<_, _> =
            nodes.iter().zip(0..).map(|(node, index)| (&node.metadata.name, index)).collect();
        let workload_of: HashMap<_, _> =
            managed.iter().flat_map(|it| it.pods.iter().map(move |pod| (&pod.uid, it))).collect();
        // Pods that wait for burstpack come last, and take the room that they would be given.
        let bound = self.view.pods.iter().filter_map(|pod| Some((pod, Some(*node_index.get(pod.node.as_ref()?)?))));
        let waiting = self.view.pods.iter().filter(|pod| pod.node.is_none() && pod.is_ours).map(|pod| (pod, None));
        let pods: Vec<_> = bound.chain(waiting).filter(|(pod, _)| !pod.is_terminating).collect();

        let traits: Vec<_> = nodes.iter().map(|node| node.traits()).collect();
        let pool =
            if self.settings.has_dedicated_pool { Constraints::of_dedicated_pool() } else { Constraints::default() };
        let constraints: Vec<_> = pods.iter().map(|(pod, _)| pod.constraints.and(&pool)).collect();
        let allows = |index: usize, node: usize| {
            let (pod, name) = (pods[index].0, &nodes[node].metadata.name);
            let is_beside = |other: &Arc<SeenPod>| other.uid != pod.uid && other.node.as_ref() == Some(name);
            let is_taken = pod.is_solitary && workload_of.get(&pod.uid).is_some_and(|it| it.pods.iter().any(is_beside));
            !is_taken && !traits[node].is_draining() && constraints[index].allow(name, &traits[node])
        };
        let mut board = Board::new(policy, nodes.iter().map(|node| idle(node)), &allows, self.settings.has_autoscaler);
        for (pod, node) in &pods {
            let is_being_drained = node.is_some_and(|node: usize| traits[node].is_draining());
            board.add(self.piece(pod, workload_of.get(&pod.uid).copied().filter(|_| !is_being_drained)), *node);
        }

        let mut budget = Budget::new(self.settings.limits, workload_of.len());
        for (key, status) in self.store.statuses() {
            let workload = managed.binary_search_by_key(&key, |it| it.key).unwrap_or(usize::MAX);
            for past in &status.moves {
                budget.spend(
                    self.now.duration_since(past.time).as_secs(),
                    node_index.get(&past.node).copied(),
                    workload,
                );
            }
        }
        let risks: Vec<_> = (0..nodes.len()).map(|node| board.risk(node)).collect();
        let planned = board.moves(budget).into_iter().filter_map(|next| {
            let (pod, node) = (pods[next.pod].0, nodes.get(next.from)?.metadata.name.clone());
            let why = why(next.reason, &node, risks[next.from]);
            let workload = workload_of.get(&pod.uid)?.key.clone();
            Some(Planned {
                pod: Arc::clone(pod),
                workload,
                node,
                reason: next.reason,
                leaves_node: next.to != next.from,
                why,
            })
        });
        planned.collect()
    }

    /// In order of their keys.
    fn managed(&self) -> Vec<Managed<'_>> {
        let applied = self
            .view
            .workloads
            .iter()
            .filter_map(|(key, it)| Some((key, it, self.store.status(key).filter(|it| it.applies)?)));
        let managed = applied.zip(0..).map(|((key, LiveWorkload { pods, .. }, status), index)| {
            let is_changing = |pod: &Arc<SeenPod>| {
                pod.is_terminating
                    || pod.node.is_none()
                    || (!pod.is_ready && self.now.as_second() - pod.created < STARTING_TIME)
            };
            // If the webhook missed a replacement, the next would not be placed safely either.
            let went_astray = |pod: &Arc<SeenPod>| !pod.is_ours && status.moves.iter().any(|past| replaces(pod, past));
            let must_wait = self.store.is_outdated(key) || pods.iter().any(|pod| is_changing(pod) || went_astray(pod));
            Managed { index, key, pods, status, must_wait }
        });
        managed.collect()
    }

    fn piece(&self, pod: &SeenPod, workload: Option<&Managed<'_>>) -> Piece {
        let assignment = workload.and_then(|it| it.status.assignment(&pod.declared, &pod.versions));
        let goes_to_burstpack = assignment.is_some() || (pod.declared.has_own_profile && pod.is_ours);
        let is_free = goes_to_burstpack
            && pod.anchor.is_none()
            && !self.resting.contains_key(&pod.uid)
            && !self.view.spent_budgets.iter().any(|budget| budget.covers(&pod.namespace, &pod.labels));
        let mobility = match workload.filter(|it| is_free && !it.must_wait) {
            None => Mobility::Fixed,
            Some(it)
                if it.status.moves.iter().any(|past| replaces(pod, past))
                    && self.now.as_second() - pod.created < REST =>
            {
                Mobility::ForRepairs
            }
            Some(_) => Mobility::Free,
        };
        let is_lowered =
            pod.declared.was_lowered_for_it() && pod.demand.requests.cpu < pod.written.written_cpu().into();
        let remade = |it: &Managed<'_>| pod.remade(it.status, self.view.namespaces[&pod.namespace].rules);
        Piece {
            demand: pod.demand.clone(),
            replacement: workload.map_or_else(|| pod.demand.clone(), remade),
            workload: workload.map_or(usize::MAX, |it| it.index),
            must_be_replaced: is_lowered
                && workload.and_then(|it| it.status.kept_by).is_some_and(Kept::is_for_an_autoscaler),
            mobility,
        }
    }
}

fn replaces(pod: &SeenPod, past: &StoredMove) -> bool {
    (0..StoredMove::REPLACEMENT_TIME.as_secs()).contains(&(pod.created - past.time.as_second()))
}

/// One pod slot is kept for a reserve.
fn idle(node: &Node) -> NodeState {
    let mut state = NodeState::offering(node.allocatable() - Resources::SLOT);
    state.set_zone(node.zone());
    state
}

fn why(reason: MoveReason, node: &str, risk: f64) -> String {
    match reason {
        MoveReason::FarAboveAlpha | MoveReason::AboveAlpha => {
            format!("the node {node} has a {} chance of CPU overload, which is above alpha", percent(risk))
        }
        MoveReason::RestoreRequest => "an autoscaler now depends on its CPU request, which had been lowered".to_owned(),
        MoveReason::EmptyNode => {
            format!("the other nodes have room for all the pods of {node}, which can then be removed")
        }
        MoveReason::LowerRequest => {
            "its replacement will request less CPU, which makes room to empty another node".to_owned()
        }
        MoveReason::PiledGroup => format!("many pods that burst together with it run on {node}"),
    }
}
