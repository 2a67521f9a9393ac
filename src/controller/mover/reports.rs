//! What the mover says of its work, in events, the log and the metrics.

use k8s_openapi::api::core::v1::ObjectReference;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::runtime::events::{Event, EventType};

use super::{Hindrance, Levers, Planned};
use crate::controller::metrics::ControllerMetrics;

/// The API server takes no longer note in an event.
const LONGEST_NOTE: usize = 1000;

/// What became of a planned move.
pub enum Fate<'a> {
    Evicted,
    DryRun,
    Hindered(&'a Hindrance),
}

pub async fn fate(levers: &impl Levers, metrics: &ControllerMetrics, next: &Planned, fate: Fate<'_>) {
    let (result, reason, verb, why) = match fate {
        Fate::Evicted => ("evicted", "Moved", "evicted", next.why.clone()),
        Fate::DryRun => ("dry_run", "WouldMove", "would evict", next.why.clone()),
        Fate::Hindered(hindrance) => {
            let has_failed = matches!(hindrance, Hindrance::Failed(_));
            metrics.errors.inc_by(has_failed.into());
            (if has_failed { "failed" } else { "refused" }, "NotMoved", "did not move", hindrance.to_string())
        }
    };
    metrics.moves.with_label_values(&[&next.reason.to_string(), result]).inc();
    let (pod, message) = (&next.pod, format!("burstpack {verb} this pod, because {why}."));
    tell(levers, metrics, ["v1", "Pod", &pod.namespace, &pod.name, &pod.uid], (EventType::Normal, reason), &message)
        .await;
}

/// The evicted pod is gone, so the event is its workload's.
pub async fn failure(
    levers: &impl Levers,
    metrics: &ControllerMetrics,
    namespace: &str,
    workload: &OwnerReference,
    pod: &str,
) {
    let message = format!(
        "burstpack evicted {pod}, which was not replaced as planned. It moves no pod until every replica is ready."
    );
    let OwnerReference { api_version, kind, name, uid, .. } = workload;
    tell(levers, metrics, [api_version, kind, namespace, name, uid], (EventType::Warning, "MoveFailed"), &message)
        .await;
}

async fn tell(
    levers: &impl Levers,
    metrics: &ControllerMetrics,
    object: [&str; 5],
    (type_, reason): (EventType, &str),
    message: &str,
) {
    let [api_version, kind, namespace, name, uid] = object.map(|text| Some(text.to_owned()));
    tracing::info!(namespace, name, "{message}");
    let regarding = ObjectReference { api_version, kind, namespace, name, uid, ..ObjectReference::default() };
    let note = Some(message[..message.floor_char_boundary(LONGEST_NOTE)].to_owned());
    let event = Event { type_, reason: reason.to_owned(), note, action: "Evict".to_owned(), secondary: None };
    metrics.note("write an event", levers.tell(regarding, event).await);
}
