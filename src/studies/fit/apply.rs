//! `fit --apply`: profiles written onto running pods.

use std::{collections::BTreeMap, pin::pin};

use anyhow::{Context, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use k8s_openapi::{api::core::v1::Pod, apimachinery::pkg::apis::meta::v1::ObjectMeta};
use kube::api::{Patch, PatchParams};
use kube::core::PartialObjectMeta;
use kube::{Api, Client};
use serde_json::json;

use super::report::annotations;
use crate::k8s::client::{UNFINISHED, call, pages};
use crate::k8s::owners::controller;
use crate::k8s::{ApiError, is_namespace};
use crate::profiles::{Catalog, Learnt};

const CONCURRENT_PATCHES: usize = 4;

#[derive(Default)]
struct Applied {
    annotated: usize,
    unchanged: usize,
    failures: Vec<anyhow::Error>,
}

/// Annotates the pods of the `learnt` workloads. One that fails does not stop the rest.
pub async fn annotate(learnt: &[&Learnt], client: Client) -> anyhow::Result<()> {
    let mut by_namespace = BTreeMap::<_, Vec<_>>::new();
    for &workload in learnt {
        let named = Some(workload.id.namespace.as_str()).filter(|namespace| !namespace.is_empty());
        by_namespace.entry(named.unwrap_or(client.default_namespace())).or_default().push(workload);
    }
    let mut tally = Applied::default();
    for (namespace, workloads) in by_namespace.into_iter().filter(|(namespace, _)| is_namespace(namespace)) {
        let api = Api::namespaced(client.clone(), namespace);
        if let Err(error) = annotate_namespace(&api, &workloads, &mut tally).await {
            tally.failures.push(error.context(format!("cannot list the pods of {namespace}")));
        }
    }

    let Applied { annotated, unchanged, failures } = tally;
    eprintln!("pods: {annotated} annotated, {unchanged} already up to date; failed calls: {}", failures.len());
    if let Some(first) = failures.into_iter().next() {
        return Err(first.context("--apply must be able to list and patch pods, and is safe to run again"));
    }
    ensure!(annotated + unchanged > 0, "no running pod belongs to these workloads; check --kubeconfig and --namespace");
    Ok(())
}

async fn annotate_namespace(
    api: &Api<PartialObjectMeta<Pod>>,
    workloads: &[&Learnt],
    tally: &mut Applied,
) -> anyhow::Result<()> {
    let workloads = &workloads.iter().map(|workload| (&workload.id, *workload)).collect();
    let mut pages = pin!(pages(api.clone(), Some(UNFINISHED)));
    while let Some(pods) = pages.try_next().await? {
        let known = pods.iter().filter_map(|pod| Some((&pod.metadata, workload_of(&pod.metadata, workloads)?)));
        let (unchanged, stale): (Vec<_>, Vec<_>) = known.partition(|(pod, workload)| carries(pod, workload));
        tally.unchanged += unchanged.len();
        let patches = stream::iter(stale).map(|(pod, workload)| patch(api, pod, workload));
        for outcome in patches.buffered(CONCURRENT_PATCHES).collect::<Vec<_>>().await {
            match outcome {
                Ok(is_there) => tally.annotated += usize::from(is_there),
                Err(error) => tally.failures.push(error),
            }
        }
    }
    Ok(())
}

fn workload_of<'a>(pod: &ObjectMeta, workloads: &Catalog<'_, &'a Learnt>) -> Option<&'a Learnt> {
    let controller = controller(pod).map(|owner| (owner.kind.as_str(), owner.name.as_str()));
    workloads.find(pod.namespace.as_deref().unwrap_or_default(), pod.name.as_deref()?, controller)
}

fn carries(pod: &ObjectMeta, workload: &Learnt) -> bool {
    let current = |key: &str| pod.annotations.as_ref().and_then(|annotations| annotations.get(key));
    annotations(workload).iter().all(|(key, value)| current(key) == value.as_ref())
}

/// Returns whether the pod was still there.
async fn patch(api: &Api<PartialObjectMeta<Pod>>, pod: &ObjectMeta, workload: &Learnt) -> anyhow::Result<bool> {
    let name = pod.name.as_deref().unwrap_or_default();
    let patch = Patch::Merge(json!({"metadata": {"annotations": annotations(workload)}}));
    let parameters = PatchParams { field_manager: Some("burstpack-fit".to_owned()), ..PatchParams::default() };
    match call(api.patch(name, &parameters, &patch)).await {
        Ok(_) => Ok(true),
        Err(ApiError::NotFound(_)) => Ok(false),
        Err(error) => Err(error).context(format!("cannot annotate {name}")),
    }
}
