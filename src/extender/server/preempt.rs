//! `POST /preempt`.

use std::{sync::Arc, time::Instant};

use axum::{Json, extract::State, http::StatusCode};
use tracing::info;

use super::Server;
use super::protocol::{PreemptArgs, PreemptResult, Victim, Victims};
use super::request::{Body, Failure, parse};
use crate::extender::ledger::{Candidate, PodRecord, Preemption};

pub(super) async fn preempt(
    State(server): State<Arc<Server>>,
    Body(body): Body,
) -> Result<Json<PreemptResult>, Failure> {
    let _timer = server.metrics.time("preempt");
    let PreemptArgs { pod, node_name_to_victims, node_name_to_meta_victims } = parse(&body)?;
    let whole = node_name_to_victims.into_iter().flatten().map(|node| candidate(node, |pod| pod.metadata));
    let named = node_name_to_meta_victims.into_iter().flatten().map(|node| candidate(node, |pod| pod));
    let record = PodRecord::from(&pod);
    let pod = Arc::clone(record.pod());

    // Any failure makes the scheduler evict nobody.
    let unavailable = |message: String| Failure(StatusCode::SERVICE_UNAVAILABLE, message);
    server.wait_for_predecessor().await.map_err(|error| unavailable(error.to_string()))?;
    let budgets = server.control_plane.disruption_budgets().await;
    let budgets =
        budgets.map_err(|error| unavailable(format!("burstpack: cannot read the disruption budgets: {error}")))?;
    let preemption = server.ledger.preempt(record, whole.chain(named).collect(), &budgets, Instant::now());
    let preemption = preemption.map_err(|refusal| unavailable(refusal.to_string()))?;

    server.metrics.preempted(preemption.as_ref().map(|preemption| preemption.added));
    let chosen = preemption.map(|Preemption { chosen: Candidate { node, victims, broken_budgets }, added }| {
        info!(%pod, node, victims = victims.len(), added, "chose victims");
        (node, Victims { pods: Some(victims.into_iter().map(|uid| Victim { uid }).collect()), broken_budgets })
    });
    Ok(Json(PreemptResult { node_name_to_meta_victims: chosen.into_iter().collect() }))
}

fn candidate<T>(
    (node, Victims { pods, broken_budgets }): (String, Victims<T>),
    named: impl Fn(T) -> Victim,
) -> Candidate {
    Candidate { node, victims: pods.into_iter().flatten().map(|pod| named(pod).uid).collect(), broken_budgets }
}
