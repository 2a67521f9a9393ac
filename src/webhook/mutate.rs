//! Sends new pods to burstpack.

use anyhow::Context;
use kube::core::admission::{AdmissionResponse, Operation};
use serde_json::{Value, json};

use super::{Namespace, Request, SCHEDULER_NAME, Settings, qos, requests::Lowering, subject::Subject};
use crate::k8s::{Quantity, annotations::ORIGINAL_REQUESTS};

/// Allows every request, with a patch for the pods that burstpack should place.
pub fn review(request: &Request, namespace: Namespace, settings: &Settings) -> anyhow::Result<AdmissionResponse> {
    let response = AdmissionResponse::from(request);
    let is_new_pod = request.operation == Operation::Create && request.kind.kind == "Pod";
    let Some(object) = request.object.as_ref().filter(|_| is_new_pod) else { return Ok(response) };
    let subject = Subject::read(request, object)?;
    let mutated = mutated(&subject, namespace, settings).context("the pod is malformed")?;
    let patch = json_patch::diff(&subject.object, &mutated);
    tracing::debug!(namespace = request.namespace, name = request.name, %patch, "reviewed a pod");
    Ok(if patch.is_empty() { response } else { response.with_patch(patch)? })
}

fn mutated(subject: &Subject, namespace: Namespace, settings: &Settings) -> Option<Value> {
    let Subject { pod, object, is_ours, .. } = subject;
    let mut object = object.clone();
    let declaration = pod.declaration();
    // Should validation be skipped, a bad profile is safer Pending under burstpack than placed by its request.
    let needs_burstpack = pod.spec.scheduler_name.as_deref() == Some(SCHEDULER_NAME)
        || declaration.as_ref().map_or(true, |declared| declared.profile.is_some() || declared.alpha.is_some());
    // A pod that names its node meets no scheduler, so nothing would make up for a lower request.
    if !is_ours || !needs_burstpack || pod.node().is_some() {
        return Some(object);
    }

    *entry(&mut object, ["spec", "schedulerName"])? = SCHEDULER_NAME.into();
    if let Some(key) = &settings.tolerate {
        tolerate(&mut object, key)?;
    }
    if let Some(profile) = declaration.ok().and_then(|declared| declared.profile)
        && subject.opts_in(namespace)
        && !qos::is_guaranteed(pod)
    {
        lower(&mut object, &Lowering::new(pod, &profile, settings.min_request))?;
    }
    Some(object)
}

fn tolerate(pod: &mut Value, key: &str) -> Option<()> {
    let toleration = json!({"key": key, "operator": "Exists", "effect": "NoSchedule"});
    match entry(pod, ["spec", "tolerations"])? {
        Value::Array(tolerations) if tolerations.contains(&toleration) => {}
        Value::Array(tolerations) => tolerations.push(toleration),
        none => *none = json!([toleration]),
    }
    Some(())
}

fn lower(pod: &mut Value, lowering: &Lowering) -> Option<()> {
    for (owner, cpu) in &lowering.requests {
        let request = entry(pod.pointer_mut(owner)?, ["resources", "requests", "cpu"])?;
        *request = Quantity::from_millicores(*cpu).to_string().into();
    }
    if !lowering.requests.is_empty() {
        *entry(pod, ["metadata", "annotations", ORIGINAL_REQUESTS])? = json!(lowering.originals).to_string().into();
    }
    Some(())
}

/// The value under `fields`, which are made where they are missing.
fn entry<'a, const N: usize>(value: &'a mut Value, fields: [&str; N]) -> Option<&'a mut Value> {
    fields.into_iter().try_fold(value, |value, field| {
        if value.is_null() {
            *value = json!({});
        }
        Some(value.as_object_mut()?.entry(field).or_insert(Value::Null))
    })
}
