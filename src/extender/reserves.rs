//! Keeping the reserves at the sizes that [`crate::engine::reserve`] gives them.
//!
//! A *standing* reserve runs on a node. A *pending* reserve is never scheduled: it waits beside pods that need new nodes,
//! so that an autoscaler sees how many. The leader runs the [`ReserveRounds`], which work on copies from the ledger.

mod pacing;
mod queue;
mod scale_up;
mod step;
mod write;
mod writer;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use itertools::Itertools;
pub use write::ReserveWrite;
pub use writer::ReserveWriter;

use self::{pacing::Pacing, queue::Queue, scale_up::ScaleUp, step::Step};
use super::ledger::{Ledger, NodeId};
use crate::k8s::{Constraints, reserve::FIRST_REQUEST};

const WRITES_A_ROUND: usize = 10;
const NODES_A_ROUND: usize = 100;
/// How soon a node whose reserve is not yet right is looked at again, if nothing about it changes.
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// Finds what to write next. It lasts for one term as leader, and holds nothing that the next leader needs.
pub struct ReserveRounds {
    ledger: Ledger,
    queue: Queue,
    scale_up: ScaleUp,
    pacing: Pacing,
    /// The nodes to look at, and from when.
    agenda: BTreeMap<NodeId, (Urgency, Instant)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    /// The node itself has changed.
    Touched,
    Routine,
}

impl ReserveRounds {
    /// Rounds for the nodes that `pool` selects.
    pub fn new(ledger: Ledger, pool: Constraints) -> Self {
        ledger.restart_changes();
        let (queue, scale_up, pacing) = (Queue::new(pool), ScaleUp::default(), Pacing::default());
        Self { ledger, queue, scale_up, pacing, agenda: BTreeMap::new() }
    }

    /// The writes to send now. Call [`ReserveWrite::refused`] on each that surely failed, before the next round.
    pub fn next(&mut self, now: Instant) -> Vec<ReserveWrite> {
        let Some(changes) = self.ledger.changes(now) else { return Vec::new() };
        if self.queue.refresh(&self.ledger, &changes, now) {
            self.put_on_agenda(&self.ledger.node_ids(), Urgency::Routine, now);
        }
        self.put_on_agenda(&changes.nodes, Urgency::Touched, now);

        // Pending reserves must go before a standing one takes their place, or an autoscaler would count both.
        let mut writes = self.scale_up.writes(&self.ledger, &self.queue, &changes, now);
        writes.extend(changes.raised.into_iter().map(|(pod, own)| ReserveWrite::Restore(pod, own)));
        let due = writes.into_iter().filter(|write| self.pacing.admit(write, Duration::ZERO, now));
        let mut writes: Vec<_> = due.take(WRITES_A_ROUND / 2).collect();
        self.size_standing_reserves(&mut writes, now);
        self.pacing.forget_old(now);
        writes
    }

    /// How many pods need a node that does not exist yet.
    pub fn awaiting_nodes(&self) -> usize {
        self.scale_up.awaiting_nodes
    }

    /// A node keeps its turn, or on a large cluster that keeps changing some would never have one.
    fn put_on_agenda(&mut self, nodes: &[NodeId], urgency: Urgency, now: Instant) {
        for node in nodes {
            let turn = self.agenda.entry(*node).or_insert((urgency, now));
            *turn = (turn.0.min(urgency), turn.1.min(now));
        }
    }

    fn size_standing_reserves(&mut self, writes: &mut Vec<ReserveWrite>, now: Instant) {
        let due = self.agenda.iter().filter(|(_, (_, from))| *from <= now).sorted_by_key(|(_, turn)| **turn);
        for id in due.map(|(id, _)| *id).take(NODES_A_ROUND).collect_vec() {
            let Some(node) = self.ledger.snapshot(id).filter(|_| writes.len() < WRITES_A_ROUND) else { break };
            self.agenda.insert(id, (Urgency::Routine, now + LOOK_AGAIN));
            match Step::next(&self.ledger.settings().policy, &node, &self.queue, now) {
                Step::Rest => _ = self.agenda.remove(&id),
                Step::Wait => {}
                Step::GiveUpCreation => self.ledger.uncount_reserve(&node.entry.name, FIRST_REQUEST),
                Step::Write(write, pause) => {
                    let is_counted = || write.room().is_none_or(|(_, cpu)| self.ledger.count_reserve(&node, cpu, now));
                    if self.pacing.admit(&write, pause, now) && is_counted() {
                        writes.push(write);
                    }
                }
            }
        }
    }
}
