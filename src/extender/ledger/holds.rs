//! Room that is set aside for pods in flight.
//!
//! The scheduler filters the next pod before it binds the last, and never says which node it chose until bind. So
//! filter holds room where it expects the pod to go, and bind has the last word.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Books, CROWDED, Ledger, NotReady, ObjectKind, PodRef, Reason, Witness, cover::Cover, nodes::NodeId};

/// After this long a Binding can no longer take effect: our own time-out, then the API server's minute.
const BINDING_LIFETIME: Duration = Duration::from_secs(75);

/// A pending pod's load, counted on a node.
pub(super) struct Hold {
    pub node: NodeId,
    /// When the room was held or the last Binding was sent. `None` while it rests on a nomination alone.
    since: Option<Instant>,
    /// How many Bindings for this node took effect, or may have. While any did, no timer frees the room.
    bindings: u32,
    pub cover: Cover,
}

impl Hold {
    pub fn is_sent(&self) -> bool {
        self.bindings > 0
    }

    /// Whether the room was taken without a test, for a pod that is waiting for others to leave.
    pub fn is_untested(&self) -> bool {
        self.since.is_none()
    }

    fn older_than(&self, age: Duration, now: Instant) -> bool {
        self.since.is_some_and(|since| now.saturating_duration_since(since) >= age)
    }
}

/// Why a pod may not be bound.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BindRefusal {
    /// The view cannot be trusted.
    #[error(transparent)]
    NotReady(#[from] NotReady),
    /// Neither filter nor the watch has shown the pod; [`Ledger::introduce`] it and ask again.
    #[error("burstpack: the pod is gone, or was replaced by another of the same name")]
    UnknownPod,
    /// An earlier bind worked after all.
    #[error("burstpack: the pod is already bound to {0}")]
    AlreadyBound(Arc<str>),
    /// The node's reserve has grown since the scheduler chose it, and the kubelet would fail the pod. It may yet shrink.
    #[error("burstpack: the node's reserve has taken the room that the pod requests")]
    Reserved,
    /// The node's reserve has yet to cover the pod. Ask again, and in the end [`Ledger::waive_cover`].
    #[error("burstpack: the node's reserve has yet to grow for the pod")]
    Uncovered,
    /// The scheduler chose another node than the one that held the pod's room, and too many pods are starting there.
    #[error("{CROWDED}")]
    Crowded,
    /// The node can no longer take the pod.
    #[error("{0}")]
    Node(Reason),
}

/// What came of a Binding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindOutcome {
    /// The API server accepted it.
    Bound,
    /// The API server refused it.
    Failed,
    /// No answer came, or one that does not rule out success.
    Unknown,
}

impl Ledger {
    /// Tests the pod on `node` once more and commits its room. Send the Binding, then call [`Self::settle`].
    pub fn commit(&self, uid: &str, node: &str, now: Instant) -> Result<(), BindRefusal> {
        let books = &mut *self.lock();
        books.freshness.ready(now)?;
        if let Some(bound) = books.bound.get(uid) {
            return Err(BindRefusal::AlreadyBound(Arc::clone(&books.nodes[bound.node].name)));
        }
        let node = books.nodes.find_present(node);
        books.release(uid, |hold| !hold.is_sent() && Some(hold.node) != node);
        let pending = books.pending.get(uid).ok_or(BindRefusal::UnknownPod)?;
        let node = node.ok_or(BindRefusal::Node(Reason::UnknownNode))?;

        let tested = if let Some(problem) = pending.record.declared.problem() {
            Err(Reason::BadProfile(Box::new(problem.clone())))
        } else if books.yields_to(node, uid) {
            Ok(())
        } else if pending.holds.iter().any(|hold| hold.node == node) {
            books.judge_as_held(node)
        } else {
            books.judge(books.nodes.state(node), &pending.record.demand).map(drop)
        };
        if let Err(reason) = tested {
            books.release(uid, |hold| !hold.is_sent());
            return Err(BindRefusal::Node(reason));
        }
        let is_held = pending.holds.iter().any(|hold| hold.node == node);
        if !is_held && pending.is_paced(now) && books.is_crowded(node, &pending.record, now) {
            return Err(BindRefusal::Crowded);
        }
        if books.reserve_blocks(node, pending) {
            // The hold makes the reserve give way, if it can.
            books.hold(uid, node, Some(now));
            return Err(BindRefusal::Reserved);
        }
        if books.awaits_cover(uid, node) {
            books.hold(uid, node, Some(now));
            return Err(BindRefusal::Uncovered);
        }
        if let Some(hold) = books.hold(uid, node, Some(now)) {
            hold.bindings += 1;
        }
        books.waiting.remove(uid);
        Ok(())
    }

    /// Frees the committed room if the Binding surely failed. Otherwise it stays until the watch shows the pod.
    pub fn settle(&self, uid: &str, node: &str, outcome: BindOutcome) {
        let books = &mut *self.lock();
        let node = books.nodes.find(node);
        let mut holds = books.pending.get_mut(uid).into_iter().flat_map(|pending| &mut pending.holds);
        if let Some(hold) = holds.find(|hold| Some(hold.node) == node && hold.is_sent())
            && outcome == BindOutcome::Failed
        {
            hold.bindings -= 1;
            books.release(uid, |hold| Some(hold.node) == node && !hold.is_sent());
        }
    }

    /// Frees holds whose bind never came. Returns the pods whose Bindings should have shown by now: look each up
    /// after `now`, and call [`Self::found_unbound`] for those that are not on a node.
    pub fn expire(&self, now: Instant) -> Vec<Arc<PodRef>> {
        let books = &mut *self.lock();
        let (hold_for, watched_until) = (books.settings.hold_for, books.freshness.of(ObjectKind::Pods).current_at);
        let is_overdue = |hold: &Hold| hold.is_sent() && hold.older_than(BINDING_LIFETIME, now);
        let is_lapsed = |hold: &Hold| !hold.is_sent() && hold.older_than(hold_for, now);
        let (mut overdue, mut lapsed, mut forgotten) = (Vec::new(), Vec::new(), Vec::new());
        for (uid, pending) in &books.pending {
            if pending.holds.iter().any(is_overdue) {
                overdue.push(Arc::clone(&pending.record.pod));
            }
            if pending.holds.iter().any(is_lapsed) {
                // The scheduler nominates the node of a pod that is waiting for its volumes, which can take minutes.
                lapsed.push((Arc::clone(uid), pending.record.nominated().and_then(|name| books.nodes.find(name))));
            }
            // Had the pod still existed, a watch that is current this long after would have shown it.
            let unheard_of = |since: Instant| watched_until.saturating_duration_since(since) >= hold_for;
            if matches!(pending.source, Witness::Scheduler(since) if unheard_of(since))
                && !pending.holds.iter().any(Hold::is_sent)
            {
                forgotten.push(Arc::clone(uid));
            }
        }
        for (uid, nominated) in lapsed {
            books.release(&uid, |hold| is_lapsed(hold) && Some(hold.node) != nominated);
        }
        books.expire_evictions(now);
        books.undecided.expire(now);
        books.expire_keeping(now);
        books.displaced.expire(now);
        books.nodes.start_clocks(now);
        for uid in forgotten {
            books.remove_pending(&uid, None);
        }
        overdue
    }

    /// The pod was on no node at some time after `asked`. Frees its Bindings that could no longer take effect by then.
    pub fn found_unbound(&self, uid: &str, asked: Instant) {
        let books = &mut *self.lock();
        books.release(uid, |hold| hold.is_sent() && hold.older_than(BINDING_LIFETIME, asked));
    }
}

impl Books {
    /// Moves a pod's hold to the node that is being cleared for it, or frees it if there is none any more.
    pub(super) fn hold_nominated_node(&mut self, uid: &str) {
        let Some(pending) = self.pending.get(uid) else { return };
        let nominated = pending.awaited_node().filter(|_| pending.record.declared.problem().is_none());
        // A daemon may be seen before its node is.
        let node = nominated.and_then(|name| {
            if pending.record.demand.load.daemon { Some(self.nodes.entry(name)) } else { self.nodes.find_present(name) }
        });
        let Some(node) = node else {
            return self.release(uid, Hold::is_untested);
        };
        self.release(uid, |hold| !hold.is_sent() && hold.node != node);
        self.hold(uid, node, None);
        // If it is a daemon, it takes the place of the one that was awaited.
        self.prepare(node);
    }

    /// Counts a pending pod on `node`, unless it is counted there already.
    pub(super) fn hold(&mut self, uid: &str, node: NodeId, since: Option<Instant>) -> Option<&mut Hold> {
        let pending = self.pending.get_mut(uid)?;
        if !pending.holds.iter().any(|hold| hold.node == node) {
            self.nodes.expect(node, pending.id, &pending.record);
            self.queue_changed |= pending.record.is_unschedulable();
            self.undecided.remove(pending.id);
            pending.holds.push(Hold { node, since, bindings: 0, cover: Cover::Unsized });
        }
        let hold = pending.holds.iter_mut().find(|hold| hold.node == node)?;
        hold.since = hold.since.max(since);
        Some(hold)
    }

    /// Frees those of a pod's holds that `condition` picks.
    pub(super) fn release(&mut self, uid: &str, condition: impl Fn(&Hold) -> bool) {
        let Some(pending) = self.pending.get_mut(uid) else { return };
        let id = pending.id;
        self.queue_changed |= pending.record.is_unschedulable();
        for hold in pending.holds.extract_if(.., |hold| condition(hold)).collect::<Vec<_>>() {
            self.nodes.take(hold.node, id);
            self.prepare(hold.node);
        }
    }

    /// The node may have been measured since the room was held. Requests alone are the scheduler's to check.
    fn judge_as_held(&self, node: NodeId) -> Result<(), Reason> {
        let state = self.nodes.state(node);
        if state.unrequested_memory() > 0 && state.lacks_memory() {
            return Err(Reason::Memory);
        }
        self.keeps_alpha(node).then_some(()).ok_or(Reason::Risk)
    }

    /// Whether a node is within its alpha, with every hold on it counted.
    pub(super) fn keeps_alpha(&self, node: NodeId) -> bool {
        let state = self.nodes.state(node);
        self.settings.policy.alpha_of(state).allows(state.cpu().risk())
    }
}
