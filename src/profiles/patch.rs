//! Profiles as strategic merge patches, one YAML document a workload.

use foldhash::HashMap;
use serde_json::{Value, json};

use super::report::annotations;
use crate::{
    engine::risk::Millicores,
    files::quoted,
    k8s::Quantity,
    profiles::{
        learn::{History, Learned},
        usage::{Kind, Usage, Workload, time::Seconds},
    },
};

/// The patches. They hold no date, so a rerun changes only what the usage changed.
pub fn patches(usage: &Usage, learned: &[Learned], scheduler: &str) -> String {
    let workloads: HashMap<_, _> = usage.workloads.iter().map(|workload| (&workload.id, workload)).collect();
    let window = Seconds(usage.grid.window.into());
    let mut notes = format!("# Written by burstpack fit, from CPU usage averaged over {window}.\n");
    let mut documents = String::new();
    for learned in learned {
        match workloads.get(&learned.id).and_then(|workload| document(learned, workload, scheduler)) {
            Some(document) => documents += &document,
            None => notes += &format!("# {} has no pod template to patch.\n", quoted(&learned.id.to_string())),
        }
    }
    notes + &documents
}

fn document(learned: &Learned, workload: &Workload, scheduler: &str) -> Option<String> {
    let kind = learned.id.kind.unwrap_or(Kind::Deployment);
    let mut template = json!({"metadata": {"annotations": annotations(learned)}});
    // A low request is safe only under burstpack. A DaemonSet's pods have no choice of node.
    if kind != Kind::DaemonSet {
        template["spec"]["schedulerName"] = json!(scheduler);
    }
    let mut notes = String::new();
    match busiest_container(learned, workload) {
        Some((name, cpu)) => {
            let requests = json!({"cpu": Quantity::from_millicores(cpu).to_string()});
            template["spec"]["containers"] = json!([{"name": name, "resources": {"requests": requests}}]);
        }
        None => notes += &format!("# Set the pod's CPU request to {}.\n", Quantity::from_millicores(learned.request)),
    }
    if learned.history == History::Short {
        notes += "# Too little history: this profile is cautious.\n";
    }

    let (api_version, spec) = match kind {
        Kind::Job | Kind::Other => return None,
        Kind::CronJob => ("batch/v1", json!({"jobTemplate": {"spec": {"template": template}}})),
        _ => ("apps/v1", json!({"template": template})),
    };
    let mut metadata = json!({"name": learned.id.name});
    if !learned.id.namespace.is_empty() {
        metadata["namespace"] = json!(learned.id.namespace);
    }
    let patch = json!({"apiVersion": api_version, "kind": kind, "metadata": metadata, "spec": spec});
    Some(format!("---\n{notes}{}\n", yaml(&patch).join("\n")))
}

/// The container that uses most, and its part of the request. The others are left alone, because a sidecar may be
/// injected or be an init container, and a patch would then add a broken one.
fn busiest_container<'a>(learned: &Learned, workload: &'a Workload) -> Option<(&'a str, Millicores)> {
    let (name, used) = workload.containers.iter().max_by(|a, b| a.1.total_cmp(b.1))?;
    let share = used / workload.containers.values().sum::<f64>();
    Some((name, ((f64::from(learned.request) * share).round() as Millicores).max(1)))
}

/// `value` as lines of block YAML. Every string is quoted as in JSON, which leaves YAML nothing to interpret.
fn yaml(value: &Value) -> Vec<String> {
    let entry = |(key, value): (&String, &Value)| match value {
        Value::Object(_) | Value::Array(_) => {
            [format!("{key}:")].into_iter().chain(yaml(value).iter().map(|line| format!("  {line}"))).collect()
        }
        _ => vec![format!("{key}: {}", scalar(value))],
    };
    let item = |value| {
        let markers = ["-"].into_iter().chain(std::iter::repeat(" "));
        markers.zip(yaml(value)).map(|(marker, line)| format!("{marker} {line}"))
    };
    match value {
        Value::Object(entries) => entries.iter().flat_map(entry).collect(),
        Value::Array(items) => items.iter().flat_map(item).collect(),
        _ => vec![scalar(value)],
    }
}

/// JSON leaves some characters bare that YAML takes for line ends, or forbids.
fn scalar(value: &Value) -> String {
    let is_special = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{fffe}' | '\u{ffff}');
    let escape = |c: char| if is_special(c) { format!("\\u{:04x}", u32::from(c)) } else { c.to_string() };
    value.to_string().chars().map(escape).collect()
}
