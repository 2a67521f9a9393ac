//! Leader election, so that two controllers never move pods at once.
//!
//! The crate kube-lease-manager would not do: it compares the holder's clock with its own, and a leader that cannot reach the
//! API server is never told to stop.

use std::time::Duration;

use anyhow::bail;
use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta};
use kube::{Api, Client, api::PostParams};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::k8s::{ApiError, ObjectName, client::call};

/// As in Kubernetes' own controllers. A leader gives up well before another may take over.
const LEASE_SECONDS: u16 = 15;
const GIVE_UP_AFTER: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);

pub struct LeaseHolder {
    api: Api<Lease>,
    name: String,
    identity: String,
    /// The last version of another holder's lease, and when it was first seen. Clocks may differ, so only ours is used.
    seen: Option<(Option<String>, Instant)>,
}

impl LeaseHolder {
    pub fn new(client: &Client, lease: &ObjectName) -> Self {
        let identity =
            format!("{}_{}", std::env::var("HOSTNAME").unwrap_or_default(), Timestamp::now().as_nanosecond());
        Self { api: Api::namespaced(client.clone(), &lease.namespace), name: lease.name.clone(), identity, seen: None }
    }

    pub async fn acquire(&mut self) {
        while !self.try_to_hold().await {
            sleep(RETRY).await;
        }
        tracing::info!("leading");
    }

    /// Returns only when the lease is lost.
    pub async fn keep(&mut self) -> anyhow::Result<()> {
        let mut deadline = Instant::now() + GIVE_UP_AFTER;
        loop {
            let asked = Instant::now();
            match timeout_at(deadline, self.try_to_hold()).await {
                Ok(true) => deadline = asked + GIVE_UP_AFTER,
                Ok(false) if Instant::now() + RETRY < deadline => {}
                _ => bail!("the lease was lost; another controller may lead, so this one stops"),
            }
            sleep(RETRY).await;
        }
    }

    /// Lets the next controller start at once.
    pub async fn release(&self) {
        let release = async {
            let mut lease = self.api.get(&self.name).await.ok().filter(|lease| self.is_ours(lease))?;
            lease.spec = None;
            self.api.replace(&self.name, &PostParams::default(), &lease).await.ok()
        };
        _ = timeout(RETRY, release).await;
    }

    async fn try_to_hold(&mut self) -> bool {
        let log = |error: &ApiError| tracing::warn!(%error, "cannot hold the lease");
        self.hold().await.inspect_err(log).unwrap_or(false)
    }

    async fn hold(&mut self) -> Result<bool, ApiError> {
        let spec = Some(LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(LEASE_SECONDS.into()),
            renew_time: Some(MicroTime(Timestamp::now())),
            ..LeaseSpec::default()
        });
        let Some(lease) = call(self.api.get_opt(&self.name)).await? else {
            let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
            return call(self.api.create(&PostParams::default(), &Lease { metadata, spec })).await.map(|_| true);
        };
        if holder(&lease).is_some() && !self.is_ours(&lease) {
            let version = &lease.metadata.resource_version;
            self.seen.take_if(|(seen, _)| seen != version);
            let (_, since) = self.seen.get_or_insert_with(|| (version.clone(), Instant::now()));
            if since.elapsed() < Duration::from_secs(LEASE_SECONDS.into()) {
                return Ok(false);
            }
        }
        call(self.api.replace(&self.name, &PostParams::default(), &Lease { spec, ..lease })).await.map(|_| true)
    }

    fn is_ours(&self, lease: &Lease) -> bool {
        holder(lease) == Some(&self.identity)
    }
}

fn holder(lease: &Lease) -> Option<&String> {
    lease.spec.as_ref()?.holder_identity.as_ref().filter(|holder| !holder.is_empty())
}
