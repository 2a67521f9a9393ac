//! Dry runs of each workload's next pod, as it is written and as burstpack makes it.
//!
//! They show a policy that refuses the second, a webhook that changes the first, and whether burstpack would place the pod.

use std::collections::BTreeMap;

use futures::future::join_all;
use itertools::Itertools;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{Client, api::DynamicObject};
use serde_json::{Value, json};

use super::{LiveWorkload, Replicator, View, try_out};
use crate::controller::{metrics::ControllerMetrics, store::Store};
use crate::decision::{SeenPod, Time, newest};
use crate::k8s::annotations::{MANAGED, TRIAL};
use crate::k8s::{ApiError, Key, Resource, Status, TrialResult};

/// Each dry run calls every admission webhook. A small cluster's workloads are all tried this often, and a large one's in turn.
const TRIALS_A_ROUND: usize = 10;
const TRY_EVERY: Time = 30;

/// A pod that has had no node for this long is waiting for more than its turn. It is replaced before alpha would yield to it.
const LONG_WAIT: Time = 20;

#[derive(Default)]
pub struct Trials(BTreeMap<Key, Tried>);

pub struct Tried {
    pub at: Time,
    /// The requests that the workload's status gave then.
    requests: [Option<String>; 2],
    /// `None` if even the written pod was refused, or a call failed.
    pub outcome: Option<Admitted>,
}

pub struct Admitted {
    pub trial: TrialResult,
    /// Whether the next pod would go to burstpack's scheduler.
    pub is_ours: bool,
}

impl Trials {
    pub fn of(&self, workload: &Key) -> Option<&Tried> {
        self.0.get(workload)
    }

    /// Tries those that lack pods or whose requests have changed, and then those that were tried longest ago. Returns
    /// whether it tried any.
    pub async fn run(
        &mut self,
        client: &Client,
        view: &View,
        store: &Store,
        now: Time,
        metrics: &ControllerMetrics,
    ) -> bool {
        self.0.retain(|key, _| view.workloads.contains_key(key));
        let due = view.workloads.iter().filter_map(|(key, workload)| {
            let (status, last) = (store.status(key), self.0.get(key));
            let (maker, is_lacking) = maker_to_try(key, workload, status, view, now)?;
            let has_changed = last.is_none_or(|last| last.requests != requests(status));
            let is_due = has_changed || last.is_some_and(|last| now >= last.at + TRY_EVERY);
            is_due.then(|| ((!is_lacking, !has_changed, last.map(|last| last.at)), key, maker, status))
        });
        let tries = due.k_smallest_by_key(TRIALS_A_ROUND, |(turn, ..)| *turn).map(async |(_, key, maker, status)| {
            let outcome = admitted(client, &key.0, maker, status.and_then(|it| it.trial.refusal.clone())).await;
            let outcome = metrics.note("try out a pod", outcome).flatten();
            (key.clone(), Tried { at: now, requests: requests(status), outcome })
        });
        let tried = join_all(tries.collect_vec()).await;
        tried.into_iter().map(|(key, tried)| self.0.insert(key, tried)).count() > 0
    }
}

/// Whether `pod` has waited long for a node, and its scheduler is burstpack's or has given up.
pub fn is_stranded(pod: &SeenPod, now: Time) -> bool {
    pod.node.is_none() && !pod.is_terminating && now >= pod.created + LONG_WAIT && (pod.is_ours || pod.is_unschedulable)
}

/// What makes the workload's next pod, if burstpack has a hand in that, and whether a pod is lacking.
fn maker_to_try<'a>(
    key: &Key,
    LiveWorkload { pods, .. }: &'a LiveWorkload,
    status: Option<&Status>,
    view: &'a View,
    now: Time,
) -> Option<(&'a OwnerReference, bool)> {
    let (short, stranded) = (view.short_makers.get(key), pods.iter().find(|pod| is_stranded(pod, now)));
    let of_pods = || view.makers.get(&stranded.map(|pod| &**pod).or_else(|| newest(pods))?.owner.as_ref()?.uid);
    let maker = short.or_else(of_pods)?;
    let is_ours = maker.declares_profile
        || status.is_some_and(|status| status.gives(Resource::Cpu))
        || stranded.is_some_and(|pod| pod.is_ours);
    is_ours.then_some((&maker.reference, short.is_some() || stranded.is_some()))
}

fn requests(status: Option<&Status>) -> [Option<String>; 2] {
    Resource::ALL.map(|resource| Some(status?.shown(resource)?[1].clone()))
}

async fn admitted(
    client: &Client,
    namespace: &str,
    maker: &OwnerReference,
    last_refusal: Option<String>,
) -> Result<Option<Admitted>, ApiError> {
    let pod = Replicator::read(client, namespace, &maker.kind, &maker.name).await?.pod_for(namespace, maker);
    let saying = |key: &str, value: &str| {
        let mut pod: Value = pod.clone();
        json_patch::merge(&mut pod, &json!({"metadata": {"annotations": {key: value}}}));
        try_out(client, namespace, pod)
    };
    let as_written = match saying(MANAGED, "false").await {
        Err(ApiError::Refused(_) | ApiError::Conflict(_)) => return Ok(None),
        as_written => as_written?,
    };
    let template = serde_json::from_value::<DynamicObject>(pod.clone()).ok().map(|it| SeenPod::of(&it).written);
    let is_changed = |it: &Resource| as_written.setters.are_others(*it, &as_written.written, template.as_ref());
    let changed = Resource::ALL.into_iter().filter(is_changed).collect();
    let (refusal, is_sized) = match saying(TRIAL, "true").await {
        Err(ApiError::Refused(refusal)) => (Some(refusal), false),
        Err(error) => return Err(error),
        // While the webhook stands back or is down, a pod that is admitted says nothing of a refusal.
        Ok(sized) => (last_refusal.filter(|_| !sized.is_ours), sized.is_ours),
    };
    Ok(Some(Admitted { trial: TrialResult { refusal, changed }, is_ours: is_sized || as_written.is_ours }))
}
