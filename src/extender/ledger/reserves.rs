//! Keeping the reserves at the sizes that [`crate::engine::reserve`] gives them.
//!
//! A *standing* reserve runs on a node. A *pending* reserve is never scheduled: it waits beside pods that need new nodes,
//! so that an autoscaler sees how many. Every replica keeps the [`Books`], and the leader runs the [`ReserveRounds`].

mod books;
mod pacing;
mod queue;
mod scale_up;
mod standing;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

pub(super) use books::Books;
use parking_lot::MutexGuard;

use self::{pacing::Pacing, queue::Queue, scale_up::ScaleUp};
use super::{Ledger, PodRef, SharedLedger, nodes::NodeId};
use crate::k8s::{Constraints, ContainerRequest, reserve::NewReserve};

/// The budget of one round.
const WRITES_A_ROUND: usize = 10;
const NODES_A_ROUND: usize = 100;
/// How soon a node whose reserve is not yet right is looked at again, if nothing about it changes.
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// A change to make in the cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReserveWrite {
    /// Create a reserve.
    Create(NewReserve),
    /// Say of a pending reserve what a scheduler would, so that autoscalers heed it.
    MarkUnschedulable(Arc<PodRef>),
    /// Resize a standing reserve, unless it has changed since `version`. So no resize can land late.
    Resize {
        /// The reserve.
        pod: Arc<PodRef>,
        /// Its resource version.
        version: u64,
        /// Its new request.
        to: ContainerRequest,
    },
    /// Have a standing reserve tell autoscalers to leave its node alone, or stop it doing so.
    Keep(Arc<PodRef>, bool),
    /// Delete a reserve.
    Delete(Arc<PodRef>),
    /// Raise the request of a pending pod that needs a larger node, unless it has changed since `version`.
    Raise {
        /// The pod.
        pod: Arc<PodRef>,
        /// Its resource version.
        version: u64,
        /// Its own request.
        from: ContainerRequest,
        /// The raised one.
        to: ContainerRequest,
    },
    /// Give a pod its own request back.
    Restore(Arc<PodRef>, ContainerRequest),
}

impl ReserveWrite {
    /// Every value of [`Self::action`].
    pub const ACTIONS: [&str; 8] = ["create", "mark", "resize", "keep", "release", "delete", "raise", "restore"];

    /// The value of the `action` label in metrics.
    pub fn action(&self) -> &'static str {
        match self {
            Self::Create(_) => "create",
            Self::MarkUnschedulable(_) => "mark",
            Self::Resize { .. } => "resize",
            Self::Keep(_, true) => "keep",
            Self::Keep(_, false) => "release",
            Self::Delete(_) => "delete",
            Self::Raise { .. } => "raise",
            Self::Restore(..) => "restore",
        }
    }

    /// The name of the pod that is written.
    pub fn pod_name(&self) -> &str {
        match self {
            Self::Create(reserve) => &reserve.name,
            Self::Resize { pod, .. } | Self::Raise { pod, .. } => &pod.name,
            Self::MarkUnschedulable(pod) | Self::Keep(pod, _) | Self::Delete(pod) | Self::Restore(pod, _) => &pod.name,
        }
    }
}

/// Finds what to write next. It lasts for one term as leader, and holds nothing that the next leader needs.
pub struct ReserveRounds {
    ledger: SharedLedger,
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
    pub fn new(ledger: SharedLedger, pool: Constraints) -> Self {
        let (queue, scale_up, pacing) = (Queue::new(pool), ScaleUp::default(), Pacing::default());
        Self { ledger, queue, scale_up, pacing, agenda: BTreeMap::new() }
    }

    /// The writes to send now. Report each that surely failed to [`Ledger::write_refused`] before the next round.
    ///
    /// A reserve that is to grow counts at its new size from here on, so that no pod is bound into the same room.
    pub fn next(&mut self, now: Instant) -> Vec<ReserveWrite> {
        let shared = self.ledger.clone();
        let mut ledger = shared.lock();
        if ledger.ready(now).is_err() {
            return Vec::new();
        }
        let touched = ledger.nodes.take_touched();
        if self.queue.refresh(&mut ledger, !touched.is_empty(), now) {
            for node in ledger.nodes.in_order() {
                // A node keeps its turn, or on a large cluster that keeps changing the last nodes would never have one.
                let (_, from) = self.agenda.entry(node).or_insert((Urgency::Routine, now));
                *from = now.min(*from);
            }
        }
        let has_changed = !touched.is_empty();
        self.agenda.extend(touched.into_iter().map(|node| (node, (Urgency::Touched, now))));

        // Pending reserves must go before a standing one takes their place, or an autoscaler would count both.
        let mut writes = self.scale_up.writes(&mut ledger, &self.queue, has_changed, now);
        writes.extend(ledger.reserves.requests_to_restore());
        let due = writes.into_iter().filter(|write| self.pacing.admit(write, Duration::ZERO, now));
        let mut writes: Vec<_> = due.take(WRITES_A_ROUND / 2).collect();
        self.size_standing_reserves(&mut ledger, &mut writes, now);
        self.pacing.forget_old(now);
        writes
    }

    fn size_standing_reserves(
        &mut self,
        ledger: &mut MutexGuard<'_, Ledger>,
        writes: &mut Vec<ReserveWrite>,
        now: Instant,
    ) {
        let due = MutexGuard::unlocked(ledger, || {
            let mut due: Vec<_> = self.agenda.iter().filter(|(_, (_, from))| *from <= now).collect();
            due.sort_by_key(|(_, turn)| **turn);
            due.into_iter().map(|(node, _)| *node).take(NODES_A_ROUND).collect::<Vec<_>>()
        });
        for node in due {
            if writes.len() >= WRITES_A_ROUND || !ledger.has_whole_view() {
                break;
            }
            self.agenda.remove(&node);
            if let Some(step) = ledger.next_step(node, &self.queue, now) {
                self.agenda.insert(node, (Urgency::Routine, if step.has_lead { now } else { now + LOOK_AGAIN }));
                if let Some(write) = step.write.filter(|write| self.pacing.admit(write, step.pause, now)) {
                    ledger.count_as_sent(node, &write, now);
                    writes.push(write);
                }
            }
            MutexGuard::bump(ledger);
        }
    }
}

impl Drop for ReserveRounds {
    fn drop(&mut self) {
        self.ledger.lock().reserves.awaiting_nodes = 0;
    }
}
