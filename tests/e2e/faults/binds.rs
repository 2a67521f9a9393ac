//! Something goes wrong between filter and the written Binding.

use std::{
    sync::{Once, mpsc},
    time::Duration,
};

use reqwest::StatusCode;
use serde_json::json;

use super::{
    proxy::{Fault, Outage},
    rollout::{FIRST_WAVE, Rollout, SLOW_TO_DOUBT},
};
use crate::{
    checks::wait_until_full,
    harness::{Metrics, node_path, pod, pod_path, wait_until},
};

const FAULTS: usize = 8;
/// Lets a call through, once the rule that intercepted it has done its mischief.
const PROCEED: Fault = Fault::Delay(Duration::ZERO);

/// Fills the nodes while some of burstpack's writes meet this fault, and while no watch tells it how they ended.
/// They must be counted with this `result`.
fn fill_blind(fault: Fault, result: &str) {
    let mut rollout = Rollout::begin_with(&SLOW_TO_DOUBT, json!({}));
    rollout.api_link.lose_watches(Outage::Cut);
    rollout.api_link.intercept_binds(FAULTS, move |_| fault);
    rollout.create_the_rest();
    let series = format!("burstpack_binds_total{{result=\"{result}\"}}");
    wait_until(&format!("the faulty binds count as {result}"), || rollout.metric(&series) >= FAULTS as f64);
    // Room that was wrongly freed would now be offered to the pods that wait.
    rollout.cluster.api.patch(&node_path("node-0"), &json!({"metadata": {"labels": {"retry": "now"}}}));
    wait_until_full(&rollout.cluster);
    rollout.api_link.heal();
    rollout.finish();
}

#[test]
fn the_api_server_fails_binds() {
    fill_blind(Fault::Refuse(StatusCode::INTERNAL_SERVER_ERROR), "unknown");
}

#[test]
fn the_api_server_throttles_binds() {
    fill_blind(Fault::Refuse(StatusCode::TOO_MANY_REQUESTS), "failed");
}

#[test]
fn binds_succeed_but_their_connections_break() {
    fill_blind(Fault::LoseAnswer, "unknown");
}

#[test]
fn binds_succeed_but_time_out() {
    fill_blind(Fault::WithholdAnswer, "unknown");
}

#[test]
fn binds_seem_to_fail_but_succeed_after_the_scheduler_has_retried() {
    let mut rollout = Rollout::begin();
    // Every retry of these pods meets the same fault, so none of them is settled for seconds.
    rollout.api_link.intercept(|call| {
        let unlucky = call.is_bind() && call.pod().ends_with('3');
        unlucky.then_some(Fault::DeliverLate(Duration::from_secs(5)))
    });
    rollout.create_the_rest();
    rollout.api_link.wait_for_faults(FAULTS);
    rollout.finish();
}

#[test]
fn the_scheduler_drops_bind_requests_before_or_while_burstpack_serves_them() {
    let mut rollout = Rollout::begin();
    rollout.api_link.intercept(|call| call.is_bind().then_some(Fault::Delay(Duration::from_millis(600))));
    rollout.extender_link.intercept_binds(2 * FAULTS, |call| {
        let early = call.pod().ends_with(['0', '2', '4', '6', '8']);
        if early { Fault::Drop } else { Fault::Abandon(Duration::from_millis(300)) }
    });
    rollout.create_the_rest();
    rollout.extender_link.wait_for_faults(2 * FAULTS);
    rollout.finish();
}

#[test]
fn pods_are_deleted_between_filter_and_bind() {
    let mut rollout = Rollout::begin();
    let (api, (deleted, names)) = (rollout.cluster.api.clone(), mpsc::channel());
    rollout.extender_link.intercept_binds(FAULTS / 2, move |call| {
        let name = call.pod();
        api.delete(&pod_path(&name));
        deleted.send(name).unwrap();
        PROCEED
    });
    rollout.create_the_rest();
    rollout.extender_link.wait_for_faults(FAULTS / 2);
    names.try_iter().for_each(|name| assert!(rollout.wanted.remove(&name)));
    rollout.finish();
}

#[test]
fn pods_are_recreated_larger_under_the_same_name_between_filter_and_bind() {
    let mut rollout = Rollout::begin();
    let api = rollout.cluster.api.clone();
    rollout.extender_link.intercept_binds(FAULTS / 2, move |call| {
        let name = call.pod();
        api.delete(&pod_path(&name));
        // Only the spare node can take this. The old pod's bind must not carry it to the old pod's node.
        api.create(&pod(&name, "100m", &[("p", "0.02"), ("s", "9")]));
        PROCEED
    });
    rollout.create_the_rest();
    rollout.extender_link.wait_for_faults(FAULTS / 2);
    rollout.finish();
}

#[test]
fn a_node_vanishes_between_filter_and_bind() {
    let mut rollout = Rollout::begin();
    let (api, vanishing) = (rollout.cluster.api.clone(), Once::new());
    let metrics = format!("{}/metrics", rollout.replica.extender.admin_url());
    rollout.extender_link.intercept(move |call| {
        call.is_bind().then(|| {
            vanishing.call_once(|| {
                api.delete(&node_path("node-0"));
                wait_until("the node is gone", || Metrics::scrape(&metrics).of_node("alpha", "node-0").is_none());
            });
            PROCEED
        })
    });
    rollout.create_the_rest();
    wait_until("a bind is refused", || rollout.metric(r#"burstpack_binds_total{result="conflict"}"#) > 0.0);
    wait_until_full(&rollout.cluster);
    assert_eq!(rollout.cluster.api.list("/api/v1/pods?fieldSelector=spec.nodeName%3Dnode-0").len(), FIRST_WAVE);
    rollout.finish();
}
