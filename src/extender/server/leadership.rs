//! Taking over from another replica, and giving way to one.
//!
//! The scheduler holds the lease, not the extender. So the extender reads the lease to learn that it has just taken over,
//! and gives way by failing the scheduler's liveness probe.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::Context;
use k8s_openapi::api::coordination::v1::LeaseSpec;
use parking_lot::Mutex;
use tracing::{info, warn};

use super::Server;
use crate::extender::ledger::{NotReady, ObjectKind};
use crate::k8s::{ApiError, ObjectName};

/// A predecessor waits this long for the answer to a Binding, so one that lands later is a failure of the API server.
const LATEST_BINDING: Duration = Duration::from_secs(10);

/// The lease cannot leave our scheduler and come back within a shorter pause between its calls.
const SHORTEST_ABSENCE: Duration = Duration::from_secs(2);

/// The scheduler gives up on a call after 30 seconds.
const LONGEST_WAIT: Duration = Duration::from_secs(22);
const POLL_EVERY: Duration = Duration::from_millis(100);

/// Longer than the scheduler's backoff, so a scheduler with pods to place never looks idle.
const STILL_ASKING: Duration = Duration::from_secs(15);

/// How long the lease is believed once it has been read. A successor waits for [`LATEST_BINDING`] before it writes.
const LEASE_TRUSTED_FOR: Duration = Duration::from_secs(2);

/// The pod's name, with which the scheduler beside us signs the lease.
const HOSTNAME_FILE: &str = "/proc/sys/kernel/hostname";

#[derive(Debug, thiserror::Error)]
pub(super) enum TakeoverError {
    #[error(transparent)]
    NotReady(#[from] NotReady),
    #[error("burstpack is not ready: it cannot read its scheduler's lease: {0}")]
    Unread(ApiError),
    #[error("burstpack is not ready: it has just taken over, and has yet to see the last pods that were placed")]
    Behind,
}

pub(super) struct Leadership {
    lease: Option<ObjectName>,
    started: Instant,
    /// When the scheduler last called in a term whose start the view is known to cover.
    led_at: Mutex<Option<Instant>>,
    /// When it was last told that the extender is not ready.
    refused_at: Mutex<Option<Instant>>,
}

impl Leadership {
    pub fn new(lease: Option<ObjectName>) -> Self {
        Self { lease, started: Instant::now(), led_at: Mutex::default(), refused_at: Mutex::default() }
    }

    pub fn refused(&self) {
        *self.refused_at.lock() = Some(Instant::now());
    }

    /// The latest time at which another process can have sent a Binding, if there was one.
    fn predecessor_until(&self, lease: &LeaseSpec, now: Instant) -> Option<Instant> {
        // Both times are by the holder's clock.
        let held = lease
            .renew_time
            .as_ref()
            .zip(lease.acquire_time.as_ref())
            .map(|(renewed, acquired)| renewed.0.duration_since(acquired.0));
        let held = held.and_then(|held| Duration::try_from(held).ok()).unwrap_or_default();
        match now.checked_sub(held).filter(|acquired| *acquired > self.started) {
            Some(acquired) => (lease.lease_transitions != Some(0)).then_some(acquired),
            // This process has restarted beside a scheduler that kept the lease.
            None => Some(self.started),
        }
    }
}

impl Server {
    /// Returns once the view shows what the last leader placed. Its holds lived in its memory, so nothing else does.
    pub(super) async fn wait_for_predecessor(&self) -> Result<(), TakeoverError> {
        let (leadership, asked) = (&self.leadership, Instant::now());
        let Some(ObjectName { namespace, name }) = &leadership.lease else { return Ok(()) };
        if leadership.led_at.lock().is_none_or(|led_at| asked.saturating_duration_since(led_at) >= SHORTEST_ABSENCE) {
            self.ledger.ready(asked)?;
            let until = match self.control_plane.lease(namespace, name).await {
                Ok(lease) => leadership.predecessor_until(&lease.spec.unwrap_or_default(), Instant::now()),
                // Leader election may be switched off, so this is no reason to stop.
                Err(ApiError::NotFound(_)) => {
                    warn!(namespace, name, "there is no such lease, so a takeover would go unnoticed; check --lease");
                    None
                }
                Err(error) => return Err(TakeoverError::Unread(error)),
            };
            let is_behind = || {
                let now = Instant::now();
                until.is_some_and(|until| self.ledger.age(ObjectKind::Pods, now) + LATEST_BINDING > now - until)
            };
            if is_behind() {
                info!("taking over: waiting until the view shows the last leader's pods");
            }
            while is_behind() {
                if asked.elapsed() > LONGEST_WAIT {
                    return Err(TakeoverError::Behind);
                }
                tokio::time::sleep(POLL_EVERY).await;
            }
        }
        *leadership.led_at.lock() = Some(Instant::now());
        Ok(())
    }

    /// Until when this replica may act unasked, if its scheduler holds the lease. Without `--lease` it has no rival.
    pub(super) async fn leads_until(&self) -> anyhow::Result<Option<Instant>> {
        let until = Instant::now() + LEASE_TRUSTED_FOR;
        let Some(ObjectName { namespace, name }) = &self.leadership.lease else { return Ok(Some(until)) };
        let holder = match self.control_plane.lease(namespace, name).await {
            Ok(lease) => lease.spec.and_then(|spec| spec.holder_identity),
            // The extender starts before its scheduler does.
            Err(ApiError::NotFound(_)) => None,
            Err(error) => return Err(TakeoverError::Unread(error).into()),
        };
        let hostname = fs::read_to_string(HOSTNAME_FILE).with_context(|| format!("cannot read {HOSTNAME_FILE}"))?;
        let signer = holder.as_deref().and_then(|holder| holder.rsplit_once('_')).map(|(hostname, _)| hostname);
        Ok((signer == Some(hostname.trim())).then_some(until))
    }

    /// Whether the scheduler should be restarted, so that its lease passes on: it leads and has pods to place, but the
    /// view is stuck. A standby is never asked, and neither is anyone while the API server is down.
    pub(super) fn should_give_way(&self) -> bool {
        let is_asked = self.leadership.refused_at.lock().is_some_and(|refused_at| refused_at.elapsed() < STILL_ASKING);
        is_asked && self.ledger.is_stuck(Instant::now())
    }
}
