//! `POST /filter`, `/prioritize` and `/bind`, and the route of each verb.

use std::{cell::OnceCell, sync::Arc, time::Instant};

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use serde_json::value::to_raw_value;
use tracing::debug;

use super::Server;
use super::preempt::preempt;
use super::protocol::{BindArgs, ExtenderArgs, FilterResult, HostPriority, NodeList, Outcome};
use super::request::{Body, Failure, parse};
use crate::extender::ledger::{CROWDED, Offer, PodRecord, Reason, Verdict};
use crate::k8s::Node;

/// The bytes of an answer with a shortlist and no refusals.
const SHORT_ANSWER: usize = 1024;

pub(super) fn router(server: Arc<Server>) -> Router {
    Router::new()
        .route("/filter", post(filter))
        .route("/prioritize", post(prioritize))
        .route("/bind", post(bind))
        .route("/preempt", post(preempt))
        .fallback(async || {
            Failure::new(StatusCode::NOT_FOUND, "the verbs are POST /filter, /prioritize, /bind and /preempt")
        })
        .with_state(server)
}

async fn filter(State(server): State<Arc<Server>>, Body(body): Body) -> Result<Response, Failure> {
    // A takeover's wait is not the filter's time.
    let taken_over = server.wait_for_predecessor().await;
    let _timer = server.metrics.time("filter");
    let args: ExtenderArgs<'_> = parse(&body)?;
    let nodes = whole_nodes(&args)?;
    let offers = offers(&args, &nodes);
    let record = PodRecord::from(&args.pod);
    let pod = Arc::clone(record.pod());

    let verdict = taken_over.and_then(|()| Ok(server.ledger.filter(record, &offers, Instant::now())?));
    let verdict = match verdict {
        Ok(verdict) if verdict.must_wait => {
            server.metrics.paced.inc();
            return Ok(Json(FilterResult { error: CROWDED, ..FilterResult::default() }).into_response());
        }
        Ok(verdict) => verdict,
        Err(not_ready) => {
            server.leadership.refused();
            server.metrics.rejected(None);
            // An error makes the scheduler retry by itself, and keeps autoscalers from adding nodes.
            return Ok(Json(FilterResult { error: &not_ready.to_string(), ..FilterResult::default() }).into_response());
        }
    };
    if let Some(&(best, tier)) = verdict.accepted.first() {
        server.metrics.shortlisted(tier);
        debug!(%pod, node = offers[best].name, ?tier, "holding room");
    } else if let Some(reason) = verdict.rejection() {
        server.metrics.rejected(Some(reason));
        debug!(%pod, %reason, "no node can take the pod");
    }
    Ok(filter_response(&args, &offers, &verdict))
}

fn filter_response(args: &ExtenderArgs<'_>, offers: &[Offer<'_>], verdict: &Verdict) -> Response {
    let mut result = FilterResult::default();
    let accepted = verdict.accepted.iter().map(|(offer, _)| *offer);
    match args.nodes.as_ref().and_then(|nodes| nodes.items.as_ref()).filter(|_| args.node_names.is_none()) {
        Some(items) => result.nodes = Some(NodeList { items: Some(accepted.map(|offer| items[offer]).collect()) }),
        None => result.node_names = Some(accepted.map(|offer| offers[offer].name).collect()),
    }

    // Thousands of nodes share a few messages, so each is turned into JSON once.
    let messages: [OnceCell<_>; Reason::LABELS.len()] = Default::default();
    let mut length = 0;
    for (offer, reason) in &verdict.refused {
        // A resolvable failure sends the scheduler on a search for victims that cannot succeed, in a hot loop. But an
        // unresolvable one on the node where victims are already leaving would have it evict more elsewhere.
        let is_clearing = verdict.clearing == Some(*offer);
        let failed = if is_clearing { &mut result.failed_nodes } else { &mut result.failed_and_unresolvable_nodes };
        let message = messages[reason.rank()].get_or_init(|| to_raw_value(&reason.to_string()).unwrap_or_default());
        failed.push((offers[*offer].name, message));
        length += offers[*offer].name.len() + message.get().len() + r#""":,"#.len();
    }
    // Refusing 5,000 nodes takes most of a megabyte, which is slow to grow into.
    let mut body = Vec::with_capacity(length + SHORT_ANSWER);
    match serde_json::to_writer(&mut body, &result) {
        Ok(()) => ([(CONTENT_TYPE, "application/json")], body).into_response(),
        Err(error) => Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error).into_response(),
    }
}

async fn prioritize(State(server): State<Arc<Server>>, Body(body): Body) -> Result<Response, Failure> {
    let _timer = server.metrics.time("prioritize");
    let args: ExtenderArgs<'_> = parse(&body)?;
    let nodes = whole_nodes(&args)?;
    let offers = offers(&args, &nodes);
    let record = PodRecord::from(&args.pod);

    let scores = server.ledger.prioritize(&record, &offers, Instant::now());
    let scores = scores.map_err(|error| Failure(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))?;
    let priorities = offers.iter().zip(scores).map(|(offer, score)| HostPriority { host: offer.name.into(), score });
    Ok(Json(priorities.collect::<Vec<_>>()).into_response())
}

async fn bind(State(server): State<Arc<Server>>, Body(body): Body) -> Result<Json<Outcome>, Failure> {
    let _timer = server.metrics.time("bind");
    let args: BindArgs = parse(&body)?;
    let task = server.binds.spawn(Arc::clone(&server).bind(args));
    let result = task.await.map_err(|error| Failure::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(Json(Outcome { error: result.err().map(|error| error.to_string()).unwrap_or_default() }))
}

fn whole_nodes(args: &ExtenderArgs<'_>) -> Result<Vec<Node>, Failure> {
    match (&args.node_names, &args.nodes) {
        (Some(_), _) => Ok(Vec::new()),
        (None, Some(nodes)) => nodes.items.iter().flatten().map(|node| parse(node.get().as_bytes())).collect(),
        (None, None) => Err(Failure::malformed("it has neither NodeNames nor Nodes")),
    }
}

fn offers<'a>(args: &'a ExtenderArgs<'_>, nodes: &'a [Node]) -> Vec<Offer<'a>> {
    match &args.node_names {
        Some(names) => names.iter().map(|name| Offer { name: &name.0, capacity: None }).collect(),
        None => nodes.iter().map(|node| Offer { name: &node.metadata.name, capacity: Some(node.capacity()) }).collect(),
    }
}
