//! Whether the ledger's view of the cluster is recent enough to decide on.

use std::fmt;
use std::time::{Duration, Instant};

use super::Ledger;

/// How long a view may be stale before another replica had better take over.
const STUCK_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names are Kubernetes' own")]
pub enum ObjectKind {
    Pods,
    Nodes,
}

impl ObjectKind {
    /// Both kinds.
    pub const ALL: [Self; 2] = [Self::Pods, Self::Nodes];

    /// As in the API's paths.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Pods => "pods",
            Self::Nodes => "nodes",
        }
    }
}

impl fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.plural())
    }
}

/// The ledger cannot vouch for its view, so it places nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotReady {
    /// A list is under way.
    #[error("burstpack is not ready: it has not yet synced the cluster's {0}")]
    Syncing(ObjectKind),
    /// A watch has gone quiet.
    #[error("burstpack is not ready: its view of the cluster's {0} is stale; check its connection to the API server")]
    Stale(ObjectKind),
}

pub(super) struct Freshness {
    views: [WatchState; 2],
    stale_after: Duration,
}

#[derive(Clone, Copy)]
pub(super) struct WatchState {
    /// How many lists have begun. An object that is not seen again in a list is gone.
    pub lists: u64,
    pub stage: Stage,
    /// Every change up to this time has been applied.
    pub current_at: Instant,
    /// Whether it has ever been up to date.
    has_synced: bool,
    /// When the last page of a list arrived.
    paged_at: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Listing,
    /// The list is whole, but the ledger has yet to be told how recent it is.
    Listed,
    Watching,
}

impl Freshness {
    pub fn new(stale_after: Duration) -> Self {
        let now = Instant::now();
        let view = WatchState { lists: 0, stage: Stage::Listing, current_at: now, has_synced: false, paged_at: now };
        Self { views: [view; 2], stale_after }
    }

    /// Whether no list is under way. The view may still be stale.
    pub fn is_whole(&self) -> bool {
        self.views.iter().all(|view| view.stage != Stage::Listing)
    }

    pub fn ready(&self, now: Instant) -> Result<(), NotReady> {
        ObjectKind::ALL.into_iter().try_for_each(|kind| match self.of(kind) {
            view if view.stage != Stage::Watching => Err(NotReady::Syncing(kind)),
            view if now.saturating_duration_since(view.current_at) > self.stale_after => Err(NotReady::Stale(kind)),
            _ => Ok(()),
        })
    }

    pub fn of(&self, kind: ObjectKind) -> WatchState {
        self.views[kind as usize]
    }

    pub fn of_mut(&mut self, kind: ObjectKind) -> &mut WatchState {
        &mut self.views[kind as usize]
    }
}

impl Ledger {
    /// Records that every change to `kind` up to `time` has been applied.
    pub fn caught_up(&self, kind: ObjectKind, time: Instant) {
        let mut books = self.lock();
        let view = books.freshness.of_mut(kind);
        view.stage = Stage::Watching;
        (view.current_at, view.has_synced) = (time, true);
    }

    /// Records that a list of `kind` is getting on.
    pub fn listed_page(&self, kind: ObjectKind, now: Instant) {
        self.lock().freshness.of_mut(kind).paged_at = now;
    }

    /// Whether a view that was once current has stayed stale, with no list under way that will mend it.
    pub fn is_stuck(&self, now: Instant) -> bool {
        ObjectKind::ALL.into_iter().any(|kind| {
            let (view, patience) =
                (self.lock().freshness.of(kind), self.settings.stale_after.saturating_add(STUCK_AFTER));
            view.has_synced && now.saturating_duration_since(view.current_at.max(view.paged_at)) > patience
        })
    }

    /// How much of the recent past of `kind` the ledger may have missed.
    pub fn age(&self, kind: ObjectKind, now: Instant) -> Duration {
        now.saturating_duration_since(self.lock().freshness.of(kind).current_at)
    }

    /// Whether no list is under way. The view may still be stale.
    pub fn has_whole_view(&self) -> bool {
        self.lock().freshness.is_whole()
    }

    /// Whether the ledger may decide.
    pub fn ready(&self, now: Instant) -> Result<(), NotReady> {
        self.lock().freshness.ready(now)
    }
}
