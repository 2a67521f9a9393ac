//! Who runs where, and who is about to.
//!
//! The ledger is synchronous and does no I/O; time is an argument. The watches feed it and the verbs ask it. Each
//! call takes the one lock and gives it back, so a test and the hold that follows it are atomic. It stores nothing that
//! cannot be rebuilt from the cluster's pods and nodes.
//!
//! A pod's load is counted on a node from the first moment that it might run there:
//!
//! ```text
//!          filter             bind               the watch shows it bound
//! pending ───────▶ held ─────────────▶ sent ───────────────────────────▶ resident
//!    ▲               │ expires           │ refused, or found unbound
//!    └───────────────┴───────────────────┘
//! ```

mod changes;
mod copies;
mod cover;
mod daemons;
mod decide;
mod explain;
mod figures;
mod freshness;
mod holds;
mod keeping;
mod nodes;
mod observe;
mod preempt;
mod prospects;
mod reason;
mod record;
mod reserved;
mod rivals;
mod shortlist;
mod standing;
mod starting;
mod victims;
mod waiting;
mod yielding;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use changes::{Changes, Leaver, NodeSnapshot};
pub use decide::{Offer, Verdict};
pub use explain::{Blocker, Explanation, Fit, NodeExplanation};
pub use figures::{NodeFigures, PodFigures, Totals};
use foldhash::HashMap;
pub use freshness::{NotReady, ObjectKind};
pub use holds::{BindOutcome, BindRefusal};
pub use nodes::{NodeEntry, NodeId};
use parking_lot::{Mutex, MutexGuard};
pub use preempt::{Candidate, Preemption};
pub use reason::{CROWDED, REASON_PREFIX, Reason};
pub use record::{Phase, PodRecord};
pub use standing::{NodeReserves, Standing};

use self::{
    cover::Undecided,
    freshness::Freshness,
    holds::Hold,
    keeping::Displaced,
    nodes::Nodes,
    preempt::Eviction,
    reserved::Reserved,
    waiting::Waiting,
    yielding::{Overdue, Yielded},
};
use crate::engine::{LoadId, Policy, Profile};
use crate::k8s::{DaemonSet, DaemonSetId, ObjectName, PodRef, annotations::AnnotationError};

/// How the ledger decides and how long it trusts.
#[derive(Clone, Debug)]
pub struct LedgerSettings {
    /// The rules of placement.
    pub policy: Policy,
    /// The most nodes that filter returns.
    pub shortlist: usize,
    /// The weight that the scheduler gives to our scores. Too low a value only makes shortlists longer.
    pub extender_weight: u32,
    /// How long room is held for a pod whose bind has not come.
    pub hold_for: Duration,
    /// How old the view of the cluster may be before placing stops.
    pub stale_after: Duration,
    /// The ConfigMap that owns the reserves, if they are switched on.
    pub reserves: Option<ObjectName>,
    /// Take any pod for a reserve that says it is one. This is for a ledger that places nothing, and knows no ConfigMap.
    pub believes_any_reserve: bool,
}

impl Default for LedgerSettings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            shortlist: 16,
            extender_weight: 1,
            hold_for: Duration::from_secs(30),
            stale_after: Duration::from_secs(15),
            reserves: None,
            believes_any_reserve: false,
        }
    }
}

/// The state behind every decision. Its clones share it.
#[derive(Clone)]
pub struct Ledger {
    settings: Arc<LedgerSettings>,
    books: Arc<Mutex<Books>>,
}

struct Books {
    settings: Arc<LedgerSettings>,
    nodes: Nodes,
    /// By UID: a pod that is recreated under the same name is another pod.
    bound: HashMap<Arc<str>, Bound>,
    pending: HashMap<Arc<str>, Pending>,
    waiting: HashMap<Arc<str>, Waiting>,
    /// Running pods whose owners have yet to be told of a bad profile.
    warnings: VecDeque<(Arc<PodRef>, AnnotationError)>,
    daemon_sets: Vec<Arc<DaemonSet>>,
    /// The profile that one of each DaemonSet's pods was last seen with.
    daemon_profiles: HashMap<DaemonSetId, Profile>,
    undecided: Undecided,
    yields: BTreeMap<NodeId, Yielded>,
    displaced: Displaced,
    reserved: Reserved,
    /// Whether an unschedulable pod has come, gone or changed since the last [`Changes`].
    queue_changed: bool,
    freshness: Freshness,
    loads_issued: u64,
}

/// Where to find a pod that the watch has shown on a node.
struct Bound {
    node: NodeId,
    id: LoadId,
    /// The list in which, or after which, the watch last showed it.
    seen: u64,
}

/// A pod that the watch has not shown on a node.
struct Pending {
    record: Arc<PodRecord>,
    id: LoadId,
    /// At most one a node. There are several only while the outcome of a bind is unknown.
    holds: Vec<Hold>,
    /// Filter's answer, kept for prioritize.
    scores: Vec<(NodeId, i64)>,
    /// The victims that were chosen for it.
    eviction: Option<Eviction>,
    source: Witness,
    /// It has left unused the room that reserves made for it.
    is_stuck: bool,
    /// When it first had to wait for other pods to start.
    paced_since: Option<Instant>,
    /// Set once it has been seen to need a node, if alpha may yield to it.
    overdue: Option<Overdue>,
}

impl Pending {
    /// Whether it needs a node to be found. One that holds room is counted on its node already.
    fn is_waiting(&self) -> bool {
        self.record.is_unschedulable() && self.holds.is_empty() && self.record.declared.problem().is_none()
    }

    /// The node that is being cleared for it. We may know that before the watch shows the nomination, and after it ends.
    fn awaited_node(&self) -> Option<&str> {
        self.eviction.as_ref().map(|eviction| &*eviction.node).or(self.record.nominated())
    }
}

#[derive(Clone, Copy)]
enum Witness {
    /// The watch showed the pod in or after this list, and will show it go.
    Watch(u64),
    /// Only the scheduler has spoken of it, last at this time. It may be gone already.
    Scheduler(Instant),
}

impl Ledger {
    /// A ledger that knows nothing yet, and refuses to decide until both watches have synced.
    pub fn new(settings: LedgerSettings) -> Self {
        let settings = Arc::new(settings);
        let books = Books {
            settings: Arc::clone(&settings),
            nodes: Nodes::new(settings.policy.clone()),
            bound: HashMap::default(),
            pending: HashMap::default(),
            waiting: HashMap::default(),
            warnings: VecDeque::new(),
            daemon_sets: Vec::new(),
            daemon_profiles: HashMap::default(),
            undecided: Undecided::default(),
            yields: BTreeMap::new(),
            displaced: Displaced::default(),
            reserved: Reserved::default(),
            queue_changed: false,
            freshness: Freshness::new(settings.stale_after),
            loads_issued: 0,
        };
        Self { settings, books: Arc::new(Mutex::new(books)) }
    }

    /// The settings that the ledger was made with.
    pub fn settings(&self) -> &LedgerSettings {
        &self.settings
    }

    /// Once both lists are done, builds the tails that they left unbuilt, so that the next filter call does not have to.
    pub fn prepare(&self) {
        self.for_each_node(Books::prepare);
    }

    fn lock(&self) -> MutexGuard<'_, Books> {
        self.books.lock()
    }

    /// Visits every node that exists, giving way to any decision that is waiting for the lock.
    fn for_each_node(&self, mut visit: impl FnMut(&mut Books, NodeId)) {
        let mut books = self.lock();
        let mut next = books.nodes.present_after(None);
        while let Some(node) = next {
            visit(&mut books, node);
            MutexGuard::bump(&mut books);
            next = books.nodes.present_after(Some(node));
        }
    }
}

#[cfg(test)]
mod tests;
