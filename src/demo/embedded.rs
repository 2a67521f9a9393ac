//! A cluster in memory.

use std::{collections::HashMap, time::Instant};

use async_trait::async_trait;
use parking_lot::Mutex;

use crate::{
    cluster::{Cluster, ClusterError},
    k8s::Pod,
    ledger::{Kind, PodRecord, PodRef, SharedLedger},
};

/// Stores pods, and shows each change to the ledger as a watch would.
pub struct EmbeddedCluster {
    ledger: SharedLedger,
    pods: Mutex<HashMap<String, Pod>>,
}

impl EmbeddedCluster {
    /// An empty cluster, with which `ledger` is in sync.
    pub fn new(ledger: SharedLedger) -> Self {
        Kind::ALL.into_iter().for_each(|kind| ledger.lock().caught_up(kind, Instant::now()));
        Self { ledger, pods: Mutex::default() }
    }

    /// Adds a pod.
    pub fn create(&self, pod: Pod) {
        let record = PodRecord::from(&pod);
        self.pods.lock().insert(record.pod().to_string(), pod);
        self.ledger.lock().apply_pod(record);
    }
}

#[async_trait]
impl Cluster for EmbeddedCluster {
    async fn bind(&self, pod: &PodRef, node: &str) -> Result<(), ClusterError> {
        let mut stored = self.read(pod).await?;
        if stored.node().is_some() || *stored.metadata.uid != *pod.uid {
            return Err(ClusterError::Refused(format!("{pod} is already bound, or was replaced")));
        }
        stored.spec.node_name = Some(node.to_owned());
        self.create(stored);
        Ok(())
    }

    async fn read(&self, pod: &PodRef) -> Result<Pod, ClusterError> {
        self.pods.lock().get(&pod.to_string()).cloned().ok_or_else(|| ClusterError::NotFound(format!("no pod {pod}")))
    }

    /// No scheduler here parks a pod.
    async fn wake(&self, _: &PodRef) -> Result<(), ClusterError> {
        Ok(())
    }

    /// Nobody here reads events.
    async fn warn(&self, _: &PodRef, _: &str) -> Result<(), ClusterError> {
        Ok(())
    }
}
