//! Gives a new pod the profile that the controller has learnt for its workload.
//!
//! This only annotates. The API server then calls [`super::mutate`], as it does for a pod that was annotated by hand.

use anyhow::Context;
use jiff::Timestamp;
use kube::core::admission::AdmissionResponse;
use serde_json::{Value, json};

use super::{Request, mutate::entry, pool::add_once, subject::Subject};
use crate::k8s::{Authorship, Status, usage_profile::versions};

/// Allows every request, with a patch for a pod that `status` applies to.
pub fn review(request: &Request, status: Option<&Status>, now: Timestamp) -> anyhow::Result<AdmissionResponse> {
    let response = AdmissionResponse::from(request);
    let Some((object, status)) = request.object.as_ref().zip(status.filter(|status| status.applies)) else {
        return Ok(response);
    };
    let subject = Subject::read(request, object)?;
    if !subject.is_ours || subject.pod.node().is_some() {
        return Ok(response);
    }
    let patch = json_patch::diff(&subject.object, &annotated(&subject, status, now).context("the pod is malformed")?);
    Ok(if patch.is_empty() { response } else { response.with_patch(patch)? })
}

fn annotated(subject: &Subject, status: &Status, now: Timestamp) -> Option<Value> {
    let (mut pod, declared) = (subject.object.clone(), Authorship::from(&subject.pod.metadata.annotations));
    let assignment = status.assignment(&declared, &versions(&pod["spec"]));
    for (key, value) in assignment.iter().flat_map(|assignment| assignment.changes(&declared, true)) {
        match value {
            Some(value) => *entry(&mut pod, ["metadata", "annotations", key])? = value.into(),
            None => _ = pod.pointer_mut("/metadata/annotations")?.as_object_mut()?.remove(key),
        }
    }
    // Otherwise the scheduler would fill the node that is being emptied. A preference leaves no pod Pending.
    if let Some(node) = status.moves.last().and_then(|last| last.node_to_avoid(now)) {
        let elsewhere = json!({"matchFields": [{"key": "metadata.name", "operator": "NotIn", "values": [node]}]});
        let path = ["spec", "affinity", "nodeAffinity", "preferredDuringSchedulingIgnoredDuringExecution"];
        add_once(entry(&mut pod, path)?, json!({"weight": 100, "preference": elsewhere}));
    }
    Some(pod)
}
