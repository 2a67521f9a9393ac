//! Evicting the pods that the decisions name.

mod planning;

use std::{sync::Arc, time::Instant};

use foldhash::HashMap;
use itertools::Itertools;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::{ObjectReference, Pod};
use kube::api::{DeleteParams, EvictParams, Preconditions};
use kube::runtime::events::{Event, EventType, Recorder};
use kube::{Api, Client};
use planning::{Planned, Scene};

use super::cluster::View;
use super::decide::{HOUR, Limits, Time};
use super::metrics::ControllerMetrics;
use super::store::Store;
use crate::engine::Policy;
use crate::k8s::{ApiError, StoredMove, client::call};

/// A pod whose eviction was refused is left alone for this many seconds, so that others are tried.
const AFTER_A_REFUSAL: Time = 60;

#[derive(Clone, Copy, Debug)]
pub struct Moving {
    /// Only say what would be moved.
    pub is_dry_run: bool,
    /// Whether an autoscaler adds a node for a pod that fits none.
    pub has_autoscaler: bool,
    /// Whether burstpack places pods only in its dedicated pool.
    pub has_dedicated_pool: bool,
    pub limits: Limits,
}

pub struct Mover {
    settings: Moving,
    client: Client,
    events: Recorder,
    metrics: Arc<ControllerMetrics>,
    /// Pods that are left alone until then, by UID.
    resting: HashMap<String, Time>,
    /// Pods that a dry run has named, and need not name again until then.
    announced: HashMap<String, Time>,
}

impl Mover {
    pub fn new(settings: Moving, client: Client, metrics: Arc<ControllerMetrics>) -> Self {
        let events = Recorder::new(client.clone(), "burstpack-controller".into());
        Self { settings, client, events, metrics, resting: HashMap::default(), announced: HashMap::default() }
    }

    /// Moves at most one pod of each workload, once the last moves have settled. Returns whether any is under way.
    pub async fn round(&mut self, policy: &Policy, view: &View, store: &mut Store, now: Timestamp) -> bool {
        for pods in [&mut self.resting, &mut self.announced] {
            pods.retain(|_, until| *until > now.as_second());
        }
        let scene = Scene { settings: self.settings, view, store, resting: &self.resting, now };
        if scene.is_unsettled() {
            return true;
        }
        let started = Instant::now();
        let planned = tokio::task::block_in_place(|| scene.plan(policy));
        self.metrics.seconds.with_label_values(&["planning_moves"]).set(started.elapsed().as_secs_f64());
        if self.settings.is_dry_run {
            for next in planned {
                self.announce(&next, now).await;
            }
            return false;
        }
        let planned = planned.into_iter().unique_by(|next| next.workload.clone()).collect_vec();
        for next in &planned {
            let result = self.make(next, store, now).await;
            self.metrics.moves.with_label_values(&[&next.reason.to_string(), result]).inc();
        }
        !planned.is_empty()
    }

    async fn announce(&mut self, next: &Planned, now: Timestamp) {
        if !self.announced.contains_key(&next.pod.uid) {
            self.announced.insert(next.pod.uid.clone(), now.as_second() + HOUR);
            self.metrics.moves.with_label_values(&[&next.reason.to_string(), "dry_run"]).inc();
            self.tell(next, "WouldMove", "would evict").await;
        }
    }

    /// The move is recorded first. If the controller dies in between, the next one counts it and does not make it again.
    async fn make(&mut self, next: &Planned, store: &mut Store, now: Timestamp) -> &'static str {
        let Planned { pod, workload, node, reason, leaves_node, .. } = next;
        let (name, uid) = (pod.name.clone(), pod.uid.clone());
        let record = StoredMove {
            time: Timestamp::from_second(Timestamp::now().as_second()).unwrap_or(now),
            pod: name,
            uid,
            node: node.clone(),
            reason: reason.to_string(),
            leaves_node: *leaves_node,
        };
        if self
            .metrics
            .note("record a move", store.update(workload, |status| status.moves.push(record)).await)
            .is_none()
        {
            return "failed";
        }
        let preconditions = Some(Preconditions { uid: Some(pod.uid.clone()), resource_version: None });
        let parameters = EvictParams {
            delete_options: Some(DeleteParams { preconditions, ..DeleteParams::default() }),
            ..EvictParams::default()
        };
        let Err(error) =
            call(Api::<Pod>::namespaced(self.client.clone(), &pod.namespace).evict(&pod.name, &parameters)).await
        else {
            self.tell(next, "Moved", "evicted").await;
            return "evicted";
        };
        self.resting.insert(pod.uid.clone(), now.as_second() + AFTER_A_REFUSAL);
        // With no clear answer, the eviction may have been made, so its record stands.
        if !matches!(error, ApiError::Unknown(_)) {
            self.metrics.note("take back a move", store.update(workload, |status| _ = status.moves.pop()).await);
        }
        if matches!(error, ApiError::NotFound(_) | ApiError::Conflict(_) | ApiError::Postponed(_)) {
            tracing::info!(namespace = pod.namespace, pod = pod.name, %error, "an eviction was refused");
            return "refused";
        }
        self.metrics.note::<()>("evict a pod", Err(error));
        "failed"
    }

    async fn tell(&self, Planned { pod, why, .. }: &Planned, reason: &str, verb: &str) {
        let message = format!("burstpack {verb} this pod, because {why}.");
        tracing::info!(namespace = pod.namespace, pod = pod.name, "{message}");
        let (type_, reason, action) = (EventType::Normal, reason.to_owned(), "Evict".to_owned());
        let event = Event { type_, reason, note: Some(message), action, secondary: None };
        let [api_version, kind, namespace, name, uid] =
            ["v1", "Pod", &pod.namespace, &pod.name, &pod.uid].map(|text| Some(text.to_owned()));
        let regarding = ObjectReference { api_version, kind, namespace, name, uid, ..ObjectReference::default() };
        self.metrics.note("write an event", call(self.events.publish(&event, &regarding)).await);
    }
}
