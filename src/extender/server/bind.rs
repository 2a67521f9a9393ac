//! Bind: the last check, and the Binding.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::{Server, leadership::TakeoverError, protocol::BindArgs};
use crate::extender::ledger::{BindOutcome, BindRefusal, PodRecord};
use crate::k8s::{ApiError, PodRef};

/// How long a bind waits for a reserve to give way. Failing would cost the pod a back-off of at least a second.
const RESERVE_PATIENCE: Duration = Duration::from_secs(3);
/// How long a bind waits for a reserve to grow. Reserves that cannot be written must not keep pods from starting.
const COVER_PATIENCE: Duration = Duration::from_secs(10);
const ASK_AGAIN_EVERY: Duration = Duration::from_millis(25);

#[derive(Debug, thiserror::Error)]
pub(super) enum BindError {
    #[error(transparent)]
    Refused(#[from] BindRefusal),
    #[error(transparent)]
    Takeover(#[from] TakeoverError),
    #[error("burstpack: cannot read the pod: {0}")]
    Unread(ApiError),
    #[error("burstpack: the Binding failed: {0}")]
    Binding(ApiError),
}

impl Server {
    pub(super) async fn bind(self: Arc<Self>, args: BindArgs) -> Result<(), BindError> {
        let (pod, node) = (PodRef::new(&args.pod_uid, &args.pod_namespace, &args.pod_name), args.node.as_str());
        let result = match self.commit(&pod, node).await {
            Ok(()) => self.send_binding(&pod, node).await,
            Err(BindError::Refused(BindRefusal::AlreadyBound(bound))) if *bound == *node => Ok(()),
            Err(error) => Err(error),
        };
        match &result {
            Ok(()) => info!(%pod, node, "bound"),
            Err(error) => warn!(%pod, node, %error, "not bound"),
        }
        let label = match &result {
            Ok(()) => "bound",
            Err(BindError::Refused(BindRefusal::Node(_) | BindRefusal::Reserved | BindRefusal::Crowded)) => "conflict",
            Err(BindError::Binding(ApiError::Unknown(_))) => "unknown",
            Err(_) => "failed",
        };
        self.metrics.binds.with_label_values(&[label]).inc();
        result
    }

    async fn commit(&self, pod: &PodRef, node: &str) -> Result<(), BindError> {
        self.wait_for_predecessor().await?;
        let result = self.commit_beside_reserve(pod, node).await;
        if result != Err(BindRefusal::UnknownPod) {
            return Ok(result?);
        }
        // A bind carries no pod, and we may have restarted since its filter call.
        match self.control_plane.read(pod).await.map(|found| PodRecord::from(&found)) {
            Ok(record) if record.pod().uid == pod.uid => self.ledger.introduce(record, Instant::now()),
            Ok(_) | Err(ApiError::NotFound(_)) => return Err(BindRefusal::UnknownPod.into()),
            Err(error) => return Err(BindError::Unread(error)),
        }
        Ok(self.commit_beside_reserve(pod, node).await?)
    }

    async fn commit_beside_reserve(&self, pod: &PodRef, node: &str) -> Result<(), BindRefusal> {
        let asked = Instant::now();
        loop {
            match self.ledger.commit(&pod.uid, node, Instant::now()) {
                Err(BindRefusal::Reserved) if asked.elapsed() < RESERVE_PATIENCE => {}
                Err(BindRefusal::Uncovered) if asked.elapsed() < COVER_PATIENCE => {}
                Err(BindRefusal::Uncovered) => {
                    warn!(%pod, node, "the node's reserve has not grown in time, so the pod is bound without it");
                    self.metrics.reserve_errors.inc();
                    self.ledger.waive_cover(&pod.uid);
                }
                result => return result,
            }
            tokio::time::sleep(ASK_AGAIN_EVERY).await;
        }
    }

    async fn send_binding(&self, pod: &PodRef, node: &str) -> Result<(), BindError> {
        let result = self.control_plane.bind(pod, node).await;
        let outcome = match result {
            Ok(()) => BindOutcome::Bound,
            Err(ApiError::Unknown(_)) => BindOutcome::Unknown,
            Err(_) => BindOutcome::Failed,
        };
        self.ledger.settle(&pod.uid, node, outcome);
        result.map_err(BindError::Binding)
    }
}
