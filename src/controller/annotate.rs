//! Giving running pods their workload's latest profile. Nothing restarts.

use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1::Pod;
use kube::api::{Patch, PatchParams};
use kube::{Api, Client};
use serde_json::json;

use super::cluster::SeenPod;
use super::{WRITES_A_ROUND, WRITES_AT_ONCE, metrics::ControllerMetrics, store::Store, workloads::Workloads};
use crate::engine::Profile;
use crate::k8s::{ApiError, Status, client::call, usage_profile::Assignment};

/// Returns how many pods it changed.
pub async fn running_pods(client: &Client, workloads: &Workloads, store: &Store, metrics: &ControllerMetrics) -> usize {
    let mut patches = Vec::new();
    for (key, workload) in workloads {
        let Some(status) = store.status(key).filter(|status| status.applies) else { continue };
        for pod in workload.pods.iter().filter(|pod| !pod.is_terminating) {
            let changes = assignment(status, pod).map(|it| it.changes(&pod.declared, false));
            let Some(changes) = changes.filter(|changes| !changes.is_empty() && patches.len() < WRITES_A_ROUND) else {
                continue;
            };
            let (api, name) = (Api::<Pod>::namespaced(client.clone(), &pod.namespace), pod.name.clone());
            let patch = Patch::Merge(json!({"metadata": {"uid": pod.uid, "annotations": changes}}));
            patches.push(async move {
                match call(api.patch_metadata(&name, &PatchParams::default(), &patch)).await {
                    Err(ApiError::NotFound(_) | ApiError::Conflict(_)) => Ok(()),
                    outcome => outcome.map(drop),
                }
            });
        }
    }
    let outcomes = stream::iter(patches).buffer_unordered(WRITES_AT_ONCE).collect::<Vec<_>>().await;
    outcomes.into_iter().filter_map(|outcome| metrics.note("annotate a pod", outcome)).count()
}

fn assignment(status: &Status, pod: &SeenPod) -> Option<Assignment> {
    if pod.node.is_none() && pod.declared.has_learnt_profile() && status.is_oversize(&pod.versions) {
        // It was made before its profile outgrew the nodes, and would wait for ever.
        let profile = Profile::steady(pod.written.written_cpu());
        return Some(Assignment { profile, burst_group: None, lowers_request: false });
    }
    let assignment = status.assignment(&pod.declared, &pod.versions)?;
    Some(Assignment { profile: status.with_floor_of(&pod.uid, assignment.profile), ..assignment })
}
