//! Replacing a pod that waits for one scheduler, when its successor would go to the other.
//!
//! One that missed the webhook requests more than a packed cluster has free. One that was sent to burstpack waits for as long
//! as that scheduler is down. Neither has started, so nothing is lost with it.

use std::time::Duration;

use foldhash::HashMap;
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use kube::api::{Patch, PatchParams};
use serde_json::{Value, json};

use super::events::{self, Notice};
use super::mover::{Levers, LiveLevers};
use crate::controller::{decide::Gathered, gather::is_stranded, metrics::ControllerMetrics, store::Store};
use crate::decision::{HOUR, SeenPod, Time};
use crate::k8s::{ApiError, Key, client::call};

const MOST_A_ROUND: usize = 20;
const TO_EVICT: Duration = Duration::from_secs(10);
/// A Job counts a pod that ends with this finalizer, and an evicted one as a failure.
const JOB_TRACKING: &str = "batch.kubernetes.io/job-tracking";

#[derive(Default)]
pub struct Rescuer {
    /// When a workload's pods were first replaced, and whether for burstpack's scheduler. Until a successor goes to that one, the trial
    /// may not have told the truth, so the successors stay for an hour.
    begun: HashMap<Key, (Time, bool)>,
}

impl Rescuer {
    pub async fn round(
        &mut self,
        levers: &LiveLevers,
        gathered: &Gathered<'_>,
        store: &Store,
        metrics: &ControllerMetrics,
    ) {
        let (view, now, mut due) = (gathered.view, gathered.now.as_second(), Vec::new());
        self.begun.retain(|key, (since, is_ours)| {
            let mut pods = view.workloads.get(key).into_iter().flat_map(|workload| &workload.pods);
            now < *since + HOUR && !pods.any(|pod| pod.created >= *since && pod.is_ours == *is_ours)
        });
        for (key, workload) in view.workloads.iter().filter(|(key, _)| view.is_current && !store.is_outdated(key)) {
            let tried = gathered.trials.of(key).filter(|tried| tried.at == now);
            let Some(next) = tried.and_then(|tried| tried.outcome.as_ref()) else { continue };
            let since =
                self.begun.get(key).filter(|(_, is_ours)| *is_ours == next.is_ours).map_or(now, |(since, _)| *since);
            let is_due = |pod: &&SeenPod| {
                // During a rollout, one trial stands for the pods of every version that burstpack may touch.
                (pod.is_ours || pod.written.is_managed)
                    && is_stranded(pod, now)
                    && pod.is_ours != next.is_ours
                    && pod.created < since
            };
            for pod in workload.pods.iter().map(|pod| &**pod).filter(is_due).take(MOST_A_ROUND - due.len()) {
                self.begun.insert(key.clone(), (since, next.is_ours));
                due.push(pod);
            }
        }
        for pod in due {
            let outcome = evict(levers, pod).await;
            // The pod has changed, and may have a node by now.
            if !matches!(outcome, Err(ApiError::Conflict(_) | ApiError::NotFound(_)))
                && metrics.note("replace a waiting pod", outcome).is_some()
            {
                metrics.replaced.inc();
                metrics.note("write an event", levers.tell(notice(pod)).await);
            }
        }
    }
}

/// A Job's pod loses its finalizer first, as when the Job's own controller removes a pod that it no longer needs.
async fn evict(levers: &LiveLevers, pod: &SeenPod) -> Result<(), ApiError> {
    if pod.owner.as_ref().is_none_or(|owner| owner.kind != "Job") {
        return levers.evict(pod, TO_EVICT).await;
    }
    let untrack =
        json!({"resourceVersion": pod.resource_version, "$deleteFromPrimitiveList/finalizers": [JOB_TRACKING]});
    let untracked = SeenPod { resource_version: edit(levers, pod, untrack).await?, ..pod.clone() };
    let outcome = levers.evict(&untracked, TO_EVICT).await;
    if outcome.is_err() {
        // It may run after all, and its result must then count.
        edit(levers, pod, json!({"uid": pod.uid, "finalizers": [JOB_TRACKING]})).await?;
    }
    outcome
}

/// Returns the pod's new resource version.
async fn edit(levers: &LiveLevers, pod: &SeenPod, metadata: Value) -> Result<Option<String>, ApiError> {
    let api = Api::<Pod>::namespaced(levers.client.clone(), &pod.namespace);
    let patch = Patch::Strategic(json!({ "metadata": metadata }));
    Ok(call(api.patch_metadata(&pod.name, &PatchParams::default(), &patch)).await?.metadata.resource_version)
}

fn notice(pod: &SeenPod) -> Notice {
    let why = if pod.is_ours {
        "it waited for burstpack's scheduler, and its replacement will be made as it is written"
    } else {
        "no node has room for its written request, and burstpack will size and place its replacement"
    };
    Notice::new(
        events::of_pod(pod),
        "Replace",
        "Replaced",
        &format!("burstpack evicted this pod before it started, because {why}."),
    )
}
