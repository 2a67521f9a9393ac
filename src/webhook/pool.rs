//! Ties a pod to burstpack's own nodes.

use serde_json::{Value, json};

use super::{WebhookSettings, mutate::entry};

const REQUIRED: &str = "requiredDuringSchedulingIgnoredDuringExecution";

/// Lets the pod onto the pool's nodes, and keeps it off all others where an autoscaler can see that.
pub fn join(pod: &mut Value, settings: &WebhookSettings) -> Option<()> {
    if let Some(key) = &settings.tolerate {
        add_once(entry(pod, ["spec", "tolerations"])?, toleration(key));
    }
    if let Some(key) = &settings.require_label {
        let terms = entry(pod, ["spec", "affinity", "nodeAffinity", REQUIRED, "nodeSelectorTerms"])?;
        if terms.is_null() {
            *terms = json!([{}]);
        }
        for term in terms.as_array_mut()? {
            add_once(entry(term, ["matchExpressions"])?, requirement(key));
        }
    }
    Some(())
}

/// Undoes [`join`].
pub fn leave(pod: &mut Value, settings: &WebhookSettings) {
    if let Some(key) = &settings.tolerate {
        remove(pod.pointer_mut("/spec/tolerations"), &toleration(key));
    }
    let (Some(key), Some(Value::Object(affinity))) =
        (&settings.require_label, pod.pointer_mut("/spec/affinity/nodeAffinity"))
    else {
        return;
    };
    if affinity.get(REQUIRED) == Some(&json!({"nodeSelectorTerms": [{"matchExpressions": [requirement(key)]}]})) {
        affinity.remove(REQUIRED);
    }
    let terms = affinity.get_mut(REQUIRED).and_then(|required| required.get_mut("nodeSelectorTerms")?.as_array_mut());
    terms.into_iter().flatten().for_each(|term| remove(term.get_mut("matchExpressions"), &requirement(key)));
}

fn toleration(key: &str) -> Value {
    json!({"key": key, "operator": "Exists", "effect": "NoSchedule"})
}

fn requirement(key: &str) -> Value {
    json!({"key": key, "operator": "Exists"})
}

pub fn add_once(list: &mut Value, item: Value) {
    match list {
        Value::Array(items) if items.contains(&item) => {}
        Value::Array(items) => items.push(item),
        none => *none = json!([item]),
    }
}

fn remove(list: Option<&mut Value>, item: &Value) {
    if let Some(Value::Array(items)) = list {
        items.retain(|other| other != item);
    }
}
