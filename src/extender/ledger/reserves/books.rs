//! The reserves that the watch has shown, and the growth that it has yet to show.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use foldhash::{HashMap, HashSet};

use super::ReserveWrite;
use crate::{
    engine::risk::Millicores,
    extender::ledger::{Ledger, Pending, PodRecord, PodRef, nodes::NodeId, record::Phase},
    k8s::{
        Constraints, ContainerRequest,
        reserve::{FIRST_REQUEST, Reserve},
    },
};

#[derive(Default)]
pub(in super::super) struct Books {
    by_uid: HashMap<Arc<str>, Seen>,
    /// By the name of their node.
    pub(super) standing: HashMap<Arc<str>, Standing>,
    /// The UIDs of the reserves that are on no node, by their names.
    pending: BTreeMap<Box<str>, Arc<str>>,
    /// Running pods whose requests are still raised.
    raised: HashMap<Arc<str>, (Arc<PodRef>, ContainerRequest)>,
    /// One copy of each that any resident has.
    pub(super) constraints: HashSet<Arc<Constraints>>,
    /// Whether an unschedulable pod has come, gone or changed since the last round.
    pub queue_changed: bool,
    pub awaiting_nodes: usize,
}

/// A reserve, as the watch last showed it.
pub(in super::super) struct Seen {
    pub pod: Arc<PodRef>,
    pub version: u64,
    pub reserve: Reserve,
    /// What the scheduler and the kubelet count. During a resize, that is the larger of the old and the new request.
    pub counted: Millicores,
    pub is_leaving: bool,
    pub is_unschedulable: bool,
    node: Option<Arc<str>>,
    list: u64,
}

/// One node's reserve.
#[derive(Default)]
pub(super) struct Standing {
    uid: Option<Arc<str>>,
    /// The largest request that was sent since the watch last showed a change, and when.
    pub sent: Option<(Millicores, Instant)>,
    /// When it last grew with a lead, unless it has given that up.
    pub led_at: Option<Instant>,
}

impl Books {
    pub fn has(&self, uid: &str) -> bool {
        self.by_uid.contains_key(uid)
    }

    pub fn pending(&self) -> impl Iterator<Item = &Seen> {
        self.pending.values().filter_map(|uid| self.by_uid.get(uid))
    }

    pub(super) fn seen_on(&self, node: &str) -> Option<&Seen> {
        self.by_uid.get(self.standing.get(node)?.uid.as_ref()?)
    }

    /// Whether the node's reserve tells autoscalers to leave the node alone.
    pub fn keeps(&self, node: &str) -> bool {
        self.seen_on(node).is_some_and(|seen| seen.reserve.keeps_node)
    }

    /// The reserves that were last seen before `list`.
    pub fn unlisted(&self, list: u64) -> impl Iterator<Item = &Arc<str>> {
        self.by_uid.iter().filter(move |(_, seen)| seen.list < list).map(|(uid, _)| uid)
    }

    /// Notes whether a pod that is on a node should have its own request back.
    pub fn note_raised(&mut self, record: &PodRecord) {
        let is_running = matches!(record.phase, Phase::Bound { running: true, terminating: false, .. });
        match record.raised_from.as_ref().filter(|_| is_running) {
            Some(own) => self.raised.insert(Arc::clone(&record.pod.uid), (Arc::clone(&record.pod), own.clone())),
            None => self.raised.remove(&record.pod.uid),
        };
    }

    pub(super) fn requests_to_restore(&self) -> impl Iterator<Item = ReserveWrite> {
        self.raised.values().map(|(pod, own)| ReserveWrite::Restore(Arc::clone(pod), own.clone()))
    }

    /// Forgets what was sent for `node`.
    pub(super) fn unsend(&mut self, node: &str) {
        match self.standing.get_mut(node) {
            Some(standing) if standing.uid.is_some() => standing.sent = None,
            _ => drop(self.standing.remove(node)),
        }
    }
}

impl Ledger {
    /// A write surely had no effect, so the room that it would have taken is free again.
    pub fn write_refused(&mut self, write: &ReserveWrite) {
        let (node, cpu) = match write {
            ReserveWrite::Create(reserve) => (reserve.node.as_deref().map(Arc::from), reserve.cpu),
            ReserveWrite::Resize { pod, to, .. } => {
                (self.reserves.by_uid.get(&pod.uid).and_then(|seen| seen.node.clone()), to.cpu)
            }
            _ => return,
        };
        let is_last =
            |node: &Arc<str>| self.reserves.standing.get(node).and_then(|it| it.sent).is_some_and(|it| it.0 == cpu);
        if let Some(node) = node.filter(is_last) {
            self.reserves.unsend(&node);
        }
    }

    /// A reserve counts as no load. One that another ConfigMap owns is not ours to change.
    pub(in super::super) fn apply_reserve(&mut self, record: PodRecord, list: u64) {
        let is_unschedulable = record.is_unschedulable();
        let is_ours = |reserve: &Reserve| self.settings.reserves.as_ref().is_none_or(|owner| *owner == reserve.owner);
        let Some(reserve) = record.reserve.filter(is_ours) else { return self.remove_reserve(&record.pod.uid) };
        let (node, is_leaving) = match record.phase {
            Phase::Bound { node, terminating, .. } => (Some(Arc::<str>::from(node)), terminating),
            _ => (None, false),
        };
        let (uid, counted) = (Arc::clone(&record.pod.uid), record.claim[0] as Millicores);
        let PodRecord { pod, version, .. } = record;
        let seen = Seen { pod, version, reserve, counted, is_leaving, is_unschedulable, node: node.clone(), list };
        let books = &mut self.reserves;
        let Some(name) = node else {
            books.pending.insert(seen.pod.name.clone(), Arc::clone(&uid));
            books.by_uid.insert(uid, seen);
            return;
        };
        let before = books.by_uid.insert(Arc::clone(&uid), seen);
        let standing = books.standing.entry(Arc::clone(&name)).or_default();
        standing.uid = Some(uid);
        // A resize names the version that it was meant for, so it has either landed by now or never will.
        if before.as_ref().is_none_or(|before| before.version != version) {
            standing.sent = None;
        }
        let Some(node) = self.nodes.find_present(&name) else { return };
        self.nodes.touch(node);
        let lowest = self.nodes[node].residents().iter().map(|pod| pod.priority).min();
        if let Some(lowest) = lowest.filter(|_| before.is_some_and(|before| before.counted < counted)) {
            self.rouse_preemptors(lowest);
        }
    }

    pub(in super::super) fn remove_reserve(&mut self, uid: &str) {
        let books = &mut self.reserves;
        books.raised.remove(uid);
        let Some(Seen { node, pod, .. }) = books.by_uid.remove(uid) else { return };
        let Some(name) = node else {
            if books.pending.get(&pod.name) == Some(&pod.uid) {
                books.pending.remove(&pod.name);
            }
            return;
        };
        if books.standing.get(&name).is_some_and(|standing| standing.uid == Some(Arc::clone(&pod.uid))) {
            books.standing.remove(&name);
        }
        self.nodes.find(&name).into_iter().for_each(|node| self.nodes.touch(node));
    }

    pub(super) fn count_as_sent(&mut self, node: NodeId, write: &ReserveWrite, now: Instant) {
        let cpu = match write {
            ReserveWrite::Create(_) => FIRST_REQUEST,
            ReserveWrite::Resize { to, .. } => to.cpu,
            _ => return,
        };
        let sent = &mut self.reserves.standing.entry(Arc::clone(self.nodes[node].name())).or_default().sent;
        *sent = Some((sent.map_or(cpu, |(earlier, _)| earlier.max(cpu)), now));
    }

    /// The most CPU that the kubelet may be counting for the node's reserve.
    pub(in super::super) fn reserve_on(&self, node: NodeId) -> Millicores {
        let name = self.nodes[node].name();
        let sent = self.reserves.standing.get(name).and_then(|standing| standing.sent).map(|(cpu, _)| cpu);
        self.reserves.seen_on(name).map(|seen| seen.counted).max(sent).unwrap_or(0)
    }

    /// Whether the node has a reserve, and beside it too little CPU or no pod slot for `pod`.
    pub(in super::super) fn reserve_blocks(&self, node: NodeId, pod: &Pending) -> bool {
        let reserve = u64::from(self.reserve_on(node));
        reserve > 0 && {
            let [cpu, _, slots] = self.nodes[node].free(|id| id != pod.id);
            cpu < reserve + pod.record.claim[0] || slots < 2
        }
    }

    /// The constraints of a pod that an autoscaler might move, shared with every pod that has the same.
    pub(in super::super) fn constraints_to_keep(&mut self, record: &PodRecord) -> Option<Arc<Constraints>> {
        if self.settings.reserves.is_none() || !record.is_ours || record.load.daemon {
            return None;
        }
        let known = &mut self.reserves.constraints;
        known.insert(Arc::clone(&record.constraints));
        known.get(&record.constraints).cloned()
    }
}
