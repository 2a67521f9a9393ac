//! List and watch, with proof that the watch is alive.
//!
//! A watch that has stalled looks just like a quiet cluster, and bookmarks come only once a minute. So each watch asks
//! the server to end it after a few seconds. When that end arrives on time, every earlier event has arrived before it,
//! and the next watch picks up from there. kube's own `watcher` hides these ends, which is why it is not used.

use std::{
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{AsyncBufReadExt, TryStreamExt};
use kube::{
    api::{ListParams, WatchEvent, WatchParams},
    core::{Request, Status},
};
use serde::{Deserialize, de::DeserializeOwned};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::control_plane::ApiServer;
use crate::{
    extender::{
        ledger::{Kind, PodRecord, SharedLedger},
        metrics::Metrics,
    },
    k8s::{Metadata, Node, Pod, client::describe},
};

/// A list is decoded a page at a time, so the first sync needs little more memory than the ledger.
const PAGE_SIZE: u32 = 500;
const PAGE_TIMEOUT: Duration = Duration::from_secs(70);

const LONGEST_WATCH: Duration = Duration::from_secs(5);
/// After a list or a failure, proof is wanted soon.
const SHORTEST_WATCH: Duration = Duration::from_secs(1);

const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(3);

/// Keeps a ledger in step with a cluster.
pub struct Watches {
    api: ApiServer,
    ledger: SharedLedger,
    metrics: Arc<Metrics>,
}

/// A kind of object that the ledger follows.
trait Watched: DeserializeOwned + Send {
    const KIND: Kind;
    const FIELD_SELECTOR: Option<&str>;

    fn metadata(&self) -> &Metadata;
    fn apply(&self, ledger: &SharedLedger);
    fn remove(&self, ledger: &SharedLedger);
}

impl Watched for Pod {
    const KIND: Kind = Kind::Pods;
    const FIELD_SELECTOR: Option<&str> = Some("status.phase!=Succeeded,status.phase!=Failed");

    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn apply(&self, ledger: &SharedLedger) {
        let record = PodRecord::from(self);
        ledger.lock().apply_pod(record);
    }

    fn remove(&self, ledger: &SharedLedger) {
        ledger.lock().remove_pod(&self.metadata.uid);
    }
}

impl Watched for Node {
    const KIND: Kind = Kind::Nodes;
    const FIELD_SELECTOR: Option<&str> = None;

    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn apply(&self, ledger: &SharedLedger) {
        let mut ledger = ledger.lock();
        ledger.apply_node(&self.metadata.name, self.capacity());
        ledger.set_avoided(&self.metadata.name, self.is_avoided());
        ledger.set_zone(&self.metadata.name, self.zone());
    }

    fn remove(&self, ledger: &SharedLedger) {
        ledger.lock().remove_node(&self.metadata.name);
    }
}

#[derive(Deserialize)]
struct Page<T> {
    metadata: PageMetadata,
    items: Option<Vec<T>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PageMetadata {
    resource_version: String,
    r#continue: Option<String>,
}

#[derive(Debug, thiserror::Error)]
enum WatchError {
    /// The watch cannot be resumed from where it was.
    #[error("{0}")]
    Expired(String),
    #[error("{0}")]
    Interrupted(String),
}

impl From<Box<Status>> for WatchError {
    fn from(status: Box<Status>) -> Self {
        // A server that was restored from a backup has never seen our version.
        let from_the_future = status.message.contains("Too large resource version");
        if status.code == 410 || from_the_future {
            Self::Expired(status.message)
        } else {
            Self::Interrupted(status.message)
        }
    }
}

impl From<kube::Error> for WatchError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => status.into(),
            error => Self::Interrupted(describe(error)),
        }
    }
}

impl WatchError {
    fn interrupted(cause: impl ToString) -> Self {
        Self::Interrupted(cause.to_string())
    }
}

impl Watches {
    /// Watches that feed `ledger` from `api`.
    pub fn new(api: ApiServer, ledger: SharedLedger, metrics: Arc<Metrics>) -> Self {
        Self { api, ledger, metrics }
    }

    /// Follows pods and nodes for as long as the future is polled.
    pub async fn run(self) {
        tokio::join!(self.follow::<Node>(), self.follow::<Pod>());
    }

    /// Fills the ledger once.
    pub async fn sync_once(&self) -> anyhow::Result<()> {
        tokio::try_join!(self.list::<Node>(), self.list::<Pod>())?;
        Ok(())
    }

    async fn follow<T: Watched>(&self) {
        // Three watches fit in the time that a view is trusted, so one slow end stops nothing.
        let usual_length = (self.ledger.lock().settings().stale_after / 3).clamp(SHORTEST_WATCH, LONGEST_WATCH);
        let (mut version, mut length, mut retry) = (None, SHORTEST_WATCH, FIRST_RETRY);
        loop {
            let result = match &mut version {
                None => self.list::<T>().await.map(|listed| version = Some(listed)),
                Some(version) => {
                    self.watch::<T>(version, length).await.map(|()| (length, retry) = (usual_length, FIRST_RETRY))
                }
            };
            let Err(error) = result else { continue };
            warn!(resource = %T::KIND, %error, "lost track of the cluster; retrying");
            self.metrics.watch_failed(T::KIND);
            if matches!(error, WatchError::Expired(_)) {
                // From here until the next list is done, deletions are being missed.
                self.ledger.lock().begin_list(T::KIND);
                version = None;
            }
            sleep(retry).await;
            (length, retry) = (SHORTEST_WATCH, (retry * 2).min(SLOWEST_RETRY));
        }
    }

    /// Replaces the ledger's view, and returns the version to watch from.
    ///
    /// The view counts as synced only after the short watch that follows. That covers the changes made during a long
    /// list, and gives the Bindings of a process that has just died the time to land and be seen.
    async fn list<T: Watched>(&self) -> Result<String, WatchError> {
        self.ledger.lock().begin_list(T::KIND);
        let started = Instant::now();
        let field_selector = T::FIELD_SELECTOR.map(str::to_owned);
        let mut params = ListParams { field_selector, ..ListParams::default() }.limit(PAGE_SIZE);
        let mut objects = 0;
        let version = loop {
            let request = requests::<T>().list(&params).map_err(WatchError::interrupted)?;
            let page = timeout(PAGE_TIMEOUT, self.api.client().request::<Page<T>>(request)).await;
            let page = page.map_err(|_| WatchError::interrupted("the API server did not answer a list in time"))??;
            for object in page.items.into_iter().flatten() {
                object.apply(&self.ledger);
                objects += 1;
            }
            params.continue_token = page.metadata.r#continue.filter(|token| !token.is_empty());
            if params.continue_token.is_none() {
                break page.metadata.resource_version;
            }
        };
        self.ledger.lock().end_list(T::KIND);
        let ledger = self.ledger.clone();
        tokio::task::spawn_blocking(move || ledger.prepare()).await.map_err(WatchError::interrupted)?;
        self.metrics.listed(T::KIND);
        info!(resource = %T::KIND, objects, seconds = started.elapsed().as_secs_f64(), "synced");
        Ok(version)
    }

    /// Applies the changes after `version` for one watch of `length`, and moves `version` on.
    async fn watch<T: Watched>(&self, version: &mut String, length: Duration) -> Result<(), WatchError> {
        let seconds = length.as_secs();
        let field_selector = T::FIELD_SELECTOR.map(str::to_owned);
        let params = WatchParams { field_selector, ..WatchParams::default() }.timeout(seconds as u32);
        let request = requests::<T>().watch(&params, version).map_err(WatchError::interrupted)?;
        let due = Instant::now() + Duration::from_secs(seconds);

        let events = async {
            // Read as plain lines, because kube's event stream reports a cut connection as a clean end.
            let mut lines = pin!(self.api.client().request_stream(request).await?.lines());
            while let Some(line) = lines.try_next().await.map_err(|error| WatchError::Interrupted(describe(error)))? {
                self.apply::<T>(&line, version)?;
            }
            Ok::<_, WatchError>(())
        };
        let stalled = |_| WatchError::interrupted("the watch stalled, or is too far behind");
        timeout(length + LONGEST_WATCH, events).await.map_err(stalled)??;
        // Timers drift a little; much earlier means that the server dropped us, with events perhaps unsent.
        if Instant::now() + length / 10 < due {
            return Err(WatchError::interrupted("the watch ended early"));
        }
        self.ledger.lock().caught_up(T::KIND, due.min(Instant::now()));
        Ok(())
    }

    fn apply<T: Watched>(&self, line: &str, version: &mut String) -> Result<(), WatchError> {
        // Resuming would only meet the same line again.
        let unreadable = |error| WatchError::Expired(format!("cannot read a watch event: {error}"));
        let object = match serde_json::from_str::<WatchEvent<T>>(line).map_err(unreadable)? {
            WatchEvent::Added(object) | WatchEvent::Modified(object) => {
                object.apply(&self.ledger);
                object
            }
            WatchEvent::Deleted(object) => {
                object.remove(&self.ledger);
                object
            }
            WatchEvent::Bookmark(bookmark) => {
                *version = bookmark.metadata.resource_version;
                return Ok(());
            }
            WatchEvent::Error(status) => return Err(status.into()),
        };
        version.clone_from(&object.metadata().resource_version);
        Ok(())
    }
}

fn requests<T: Watched>() -> Request {
    Request::new(format!("/api/v1/{}", T::KIND))
}
