//! The cluster: what the extender asks of it, and how the ledger follows it.

mod api_server;
mod watch;

pub use api_server::ApiServer;
use async_trait::async_trait;
pub use watch::Watches;

use crate::{k8s::Pod, ledger::PodRef};

/// A request to the cluster that did not succeed.
#[derive(Debug, thiserror::Error)]
pub enum ClusterError {
    /// The object does not exist.
    #[error("{0}")]
    NotFound(String),
    /// The request was turned down and had no effect.
    #[error("{0}")]
    Refused(String),
    /// The request may or may not have had its effect.
    #[error("{0}")]
    Unknown(String),
}

/// The calls that the extender makes. [`ApiServer`] is the real thing; the demo has an embedded one.
#[async_trait]
pub trait Cluster: Send + Sync {
    /// Binds the pod with this very UID to `node`.
    async fn bind(&self, pod: &PodRef, node: &str) -> Result<(), ClusterError>;

    /// Reads the pod that has this name now, whatever its UID.
    async fn read(&self, pod: &PodRef) -> Result<Pod, ClusterError>;

    /// Makes the scheduler try a parked pod again.
    async fn wake(&self, pod: &PodRef) -> Result<(), ClusterError>;

    /// Tells the pod's owner that its profile is bad.
    async fn warn(&self, pod: &PodRef, message: &str) -> Result<(), ClusterError>;
}
