//! The pods that are looking for a node, or soon may be.

use std::{
    cmp::Reverse,
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use itertools::Itertools;

use crate::{
    engine::{
        policy::Amounts,
        reserve::{Backlog, Role, Seeker},
        risk::Load,
    },
    extender::ledger::{
        Ledger, Pending,
        nodes::{NodeEntry, NodeId},
    },
    k8s::Constraints,
};

/// Bounds the tests for each node. The kinds that are left out get their turn as the others are placed.
const MOST_KINDS: usize = 256;
/// An autoscaler takes longer than this to act on what it sees.
const FIND_MOVERS_EVERY: Duration = Duration::from_secs(1);

/// Pods that every node would treat alike.
#[derive(Clone, PartialEq)]
pub(super) struct Kind {
    pub role: Role,
    pub load: Load,
    pub claim: Amounts,
    pub evicts_below: i32,
    pub constraints: Arc<Constraints>,
}

impl Kind {
    pub fn of(pod: &Pending) -> Self {
        let record = &pod.record;
        let role = match (record.is_ours, pod.is_stuck) {
            (false, _) => Role::Foreign,
            (true, true) => Role::Stuck,
            (true, false) => Role::Waiting,
        };
        let (load, constraints) = (record.load.clone(), Arc::clone(&record.constraints));
        Self { role, load, claim: record.claim, evicts_below: record.evicts_below(), constraints }
    }

    /// Those that matter most come first.
    fn key(&self) -> impl Ord + use<> {
        let load = (self.load.fingerprint(), self.load.alpha.map(|alpha| alpha.get().to_bits()));
        (self.role, Reverse(self.evicts_below), self.claim, load, Arc::clone(&self.constraints))
    }

    fn seeker(&self) -> Seeker<'_> {
        Seeker { load: &self.load, claim: self.claim, role: self.role, evicts_below: self.evicts_below }
    }
}

pub(super) struct Queue {
    /// Selects the nodes that burstpack places pods on.
    pub pool: Constraints,
    /// The unschedulable pods, with their UIDs.
    pub waiting: Vec<(Kind, Vec<Arc<str>>)>,
    /// Counts the changes to `waiting`.
    pub version: u64,
    pub backlog: Backlog,
    /// With the name of the node that they run on.
    movers: Vec<(Kind, Arc<str>)>,
    movers_found_at: Option<Instant>,
    movers_are_stale: bool,
}

impl Queue {
    pub fn new(pool: Constraints) -> Self {
        let (waiting, backlog, movers) = Default::default();
        Self { pool, waiting, version: 0, backlog, movers, movers_found_at: None, movers_are_stale: true }
    }

    /// Catches up with the ledger. Returns whether every node's reserve may now need another size.
    pub fn refresh(&mut self, ledger: &mut Ledger, nodes_changed: bool, now: Instant) -> bool {
        let is_first = self.movers_found_at.is_none();
        let mut has_changed = is_first;
        if std::mem::take(&mut ledger.reserves.queue_changed) || is_first {
            has_changed |= self.find_waiting(ledger);
        }
        self.backlog = backlog(ledger);
        self.movers_are_stale |= nodes_changed;
        if self.movers_are_stale && self.movers_found_at.is_none_or(|found_at| now >= found_at + FIND_MOVERS_EVERY) {
            let movers = self.find_movers(ledger);
            has_changed |= movers != self.movers;
            (self.movers, self.movers_found_at, self.movers_are_stale) = (movers, Some(now), false);
            ledger.reserves.constraints.retain(|constraints| Arc::strong_count(constraints) > 1);
        }
        has_changed
    }

    pub fn is_in_pool(&self, node: &NodeEntry) -> bool {
        node.is_present() && self.pool.select(node.name(), node.traits())
    }

    /// The pods that may come to `node`.
    pub fn seekers(&self, node: &NodeEntry) -> Vec<Seeker<'_>> {
        let movers = self.movers.iter().filter(|(_, from)| from != node.name()).map(|(kind, _)| kind);
        let kinds = self.waiting.iter().map(|(kind, _)| kind).chain(movers);
        kinds.filter(|kind| kind.constraints.allow(node.name(), node.traits())).map(Kind::seeker).collect()
    }

    fn find_waiting(&mut self, ledger: &Ledger) -> bool {
        let mut kinds = BTreeMap::new();
        for (uid, pod) in ledger.pending.iter().filter(|(_, pod)| pod.is_waiting()).sorted_by_key(|(_, pod)| pod.id.0) {
            let kind = Kind::of(pod);
            kinds.entry(kind.key()).or_insert_with(|| (kind, Vec::new())).1.push(Arc::clone(uid));
        }
        let waiting: Vec<_> = kinds.into_values().take(MOST_KINDS).collect();
        let is_same = waiting.iter().map(|(kind, _)| kind).eq(self.waiting.iter().map(|(kind, _)| kind));
        self.version += u64::from(waiting != self.waiting);
        self.waiting = waiting;
        !is_same
    }

    /// The pods of the node in each pool that an autoscaler is draining, or else of the emptiest that it may drain.
    fn find_movers(&self, ledger: &Ledger) -> Vec<(Kind, Arc<str>)> {
        let may_go = |id: &NodeId| {
            let traits = ledger.nodes[*id].traits();
            ledger.nodes.is_in_use(*id) && (traits.is_being_removed() || !(traits.is_draining() || ledger.is_kept(*id)))
        };
        let mut emptiest = BTreeMap::new();
        for node in ledger.nodes.in_order().filter(may_go).map(|id| &ledger.nodes[id]) {
            let (cpu, traits) = (node.state().cpu(), node.traits());
            let rank = (!traits.is_being_removed(), (cpu.sums().mean / f64::from(cpu.capacity())).to_bits());
            let pool = (traits.is_dedicated(), traits.node_pool());
            if emptiest.get(&pool).is_none_or(|(least, _)| rank < *least)
                && node.residents().iter().any(|pod| pod.constraints.is_some())
            {
                emptiest.insert(pool, (rank, node));
            }
        }
        let movers = emptiest.into_values().flat_map(|(_, node)| {
            node.residents().iter().filter_map(move |pod| {
                let (load, constraints) = (node.state().cpu().load(pod.id)?.clone(), pod.constraints.clone()?);
                let kind = Kind { role: Role::Mover, load, claim: pod.claim(), evicts_below: i32::MIN, constraints };
                Some((kind, Arc::clone(node.name())))
            })
        });
        movers.sorted_by_cached_key(|(kind, _)| kind.key()).dedup().take(MOST_KINDS).collect()
    }
}

fn backlog(ledger: &Ledger) -> Backlog {
    let untried = ledger.pending.values().filter(|pod| pod.record.is_untried() && pod.claims.is_empty());
    untried.fold(Backlog::default(), |backlog, Pending { record, .. }| {
        if record.is_ours {
            Backlog { pods: backlog.pods + 1, largest: backlog.largest.max(record.claim[0]), ..backlog }
        } else {
            Backlog { foreign: backlog.foreign.saturating_add(record.claim[0]), ..backlog }
        }
    })
}
