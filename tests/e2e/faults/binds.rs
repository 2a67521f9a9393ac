//! Something goes wrong between filter and the written Binding.

use std::sync::mpsc;
use std::time::Duration;

use reqwest::StatusCode;

use super::proxy::Fault;
use super::rollout::Rollout;
use crate::checks::ALPHA;
use crate::harness::{node_path, pod, pod_path, wait_until};

const FAULTS: usize = 8;
/// Lets a call through, once the rule that intercepted it has done its mischief.
const PROCEED: Fault = Fault::Delay(Duration::ZERO);

/// Runs the rest of the rollout, while some of burstpack's writes meet this fault.
fn with_faulty_bindings(fault: Fault) -> Rollout {
    let mut rollout = Rollout::begin();
    rollout.api_link.intercept_binds(FAULTS, move |_| fault);
    rollout.create_the_rest();
    rollout.api_link.wait_for_faults(FAULTS);
    rollout
}

#[test]
fn the_api_server_forbids_binds() {
    let rollout = with_faulty_bindings(Fault::Refuse(StatusCode::FORBIDDEN));
    wait_until("the failures are counted", || {
        rollout.metric(r#"burstpack_binds_total{result="failed"}"#) == FAULTS as f64
    });
    rollout.finish();
}

#[test]
fn the_api_server_fails_binds() {
    with_faulty_bindings(Fault::Refuse(StatusCode::INTERNAL_SERVER_ERROR)).finish();
}

#[test]
fn the_api_server_throttles_binds() {
    with_faulty_bindings(Fault::Refuse(StatusCode::TOO_MANY_REQUESTS)).finish();
}

#[test]
fn binds_succeed_but_their_connections_break() {
    with_faulty_bindings(Fault::LoseAnswer).finish();
}

#[test]
fn binds_succeed_but_time_out() {
    with_faulty_bindings(Fault::WithholdAnswer).finish();
}

#[test]
fn binds_seem_to_fail_but_succeed_after_the_scheduler_has_retried() {
    let mut rollout = Rollout::begin();
    // Every retry of these pods meets the same fault, so none of them is settled for seconds.
    rollout.api_link.intercept(|call| {
        let unlucky = call.is_bind() && call.json()["metadata"]["name"].as_str().unwrap().ends_with('3');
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
        let early = call.json()["PodName"].as_str().unwrap().ends_with(['0', '2', '4', '6', '8']);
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
        let name = call.json()["PodName"].as_str().unwrap().to_owned();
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
        let name = call.json()["PodName"].as_str().unwrap().to_owned();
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
    let api = rollout.cluster.api.clone();
    rollout.extender_link.intercept_binds(1, move |call| {
        api.delete(&node_path(call.json()["Node"].as_str().unwrap()));
        PROCEED
    });
    rollout.create_the_rest();
    rollout.extender_link.wait_for_faults(1);
    rollout.cluster.assert_safe(ALPHA);
    assert_eq!(rollout.cluster.nodes().len(), 2);
    rollout.finish();
}
