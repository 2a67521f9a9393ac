//! When a pod may be bound to a shared node: once other schedulers can see the room that its bursts need.
//!
//! A scheduler counts a reserve at the size in its spec, so none of this waits for a kubelet. The reserve grows first. The
//! pod then waits for the pods that other schedulers were placing just then, because those may have been given the room.
//! They are on the node by the time that bind tests it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Books, Ledger, NodeId, NodeSnapshot};
use crate::engine::{LoadId, Millicores};

/// A pod that has had no verdict by now is not being placed. It may be gated, or wait for a volume.
const DECIDED_WITHIN: Duration = Duration::from_secs(5);

/// How far a node's reserve has come in covering a pod that is held there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cover {
    /// The reserve's size has yet to be worked out with this pod counted.
    Unsized,
    /// The reserve has to request this much.
    Sized(Millicores),
    /// It does, and has since before any pod after this one was created.
    Grown(LoadId),
    /// Nothing is left to wait for.
    Whole,
}

/// The pending pods that another scheduler has neither bound nor found unschedulable, each with when it was first looked at.
#[derive(Default)]
pub(super) struct Undecided(BTreeMap<u64, Option<Instant>>);

impl Undecided {
    pub fn insert(&mut self, pod: LoadId) {
        self.0.insert(pod.0, None);
    }

    pub fn remove(&mut self, pod: LoadId) {
        self.0.remove(&pod.0);
    }

    pub fn expire(&mut self, now: Instant) {
        self.0.retain(|_, since| now < *since.get_or_insert(now) + DECIDED_WITHIN);
    }

    fn has_any_up_to(&self, last: LoadId) -> bool {
        self.0.first_key_value().is_some_and(|(first, _)| *first <= last.0)
    }
}

impl Ledger {
    /// A reserve of `cpu` covers the pods that were on their way to the node when `snapshot` was taken.
    pub fn note_size(&self, node: NodeId, snapshot: &NodeSnapshot, cpu: Millicores) {
        let mut books = self.lock();
        for (_, pod) in &snapshot.entry.expected {
            let Some(cover) = books.cover_mut(&pod.pod.uid, node) else { continue };
            *cover = match *cover {
                Cover::Unsized | Cover::Sized(_) if cpu == 0 => Cover::Whole,
                Cover::Unsized => Cover::Sized(cpu),
                Cover::Sized(before) => Cover::Sized(before.min(cpu)),
                later => later,
            };
        }
    }

    /// Lets the pod be bound to the node that holds its room, whatever the size of the reserve there.
    pub fn waive_cover(&self, uid: &str) {
        let mut books = self.lock();
        books.pending.get_mut(uid).into_iter().flat_map(|pod| &mut pod.holds).for_each(|it| it.cover = Cover::Whole);
    }
}

impl Books {
    /// Whether the pod has to wait before it is bound to `node`.
    pub(super) fn awaits_cover(&mut self, uid: &str, node: NodeId) -> bool {
        if self.settings.reserves.is_none() || self.nodes[node].traits.is_dedicated() {
            return false;
        }
        let Some(mut cover) = self.cover_mut(uid, node).copied() else { return true };
        if matches!(cover, Cover::Sized(cpu) if self.reserved.on(&self.nodes[node].name).promised() >= cpu) {
            cover = Cover::Grown(LoadId(self.loads_issued));
        }
        if matches!(cover, Cover::Grown(last) if !self.undecided.has_any_up_to(last)) {
            cover = Cover::Whole;
        }
        self.cover_mut(uid, node).into_iter().for_each(|known| *known = cover);
        cover != Cover::Whole
    }

    fn cover_mut(&mut self, uid: &str, node: NodeId) -> Option<&mut Cover> {
        self.pending.get_mut(uid)?.holds.iter_mut().find(|hold| hold.node == node).map(|hold| &mut hold.cover)
    }
}
