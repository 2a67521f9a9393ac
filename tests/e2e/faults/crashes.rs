//! A process dies.

use std::time::{Duration, Instant};

use serde_json::json;

use super::{
    proxy::Fault,
    rollout::{FIRST_WAVE, Rollout, start_scheduler},
};
use crate::harness::{Extender, Replica, wait_until};

/// Leaves 30 binds in flight: 24 written but not acknowledged, and 6 not yet written.
fn catch_binds_in_flight(rollout: &mut Rollout) {
    rollout.api_link.intercept(|call| {
        let name = call.is_bind().then(|| call.pod())?;
        Some(if name.ends_with(['0', '5']) { Fault::Swallow } else { Fault::WithholdAnswer })
    });
    rollout.create(30);
    rollout.api_link.wait_for_faults(30);
    wait_until("the binds that got through are written", || rollout.bound() == FIRST_WAVE + 24);
}

#[test]
fn burstpack_is_killed_with_binds_in_flight_and_restarted() {
    let mut rollout = Rollout::begin();
    catch_binds_in_flight(&mut rollout);
    rollout.replica.extender.process.kill();
    rollout.api_link.heal();
    rollout.create_the_rest();
    rollout.replica.extender.process.restart();
    rollout.replica.extender.wait_until_ready();
    rollout.finish();
}

#[test]
fn the_leader_dies_with_binds_in_flight_and_the_standby_takes_over() {
    let election = json!({"leaderElection": {
        "leaderElect": true,
        "resourceName": "burstpack",
        "leaseDuration": "8s",
        "renewDeadline": "7s",
        "retryPeriod": "500ms",
    }});
    let mut rollout = Rollout::begin_with(&[], election.clone());
    let extender = Extender::start(&rollout.cluster.scratch, &rollout.cluster.kubeconfig, &[]);
    let standby = Replica { scheduler: start_scheduler(&rollout.cluster, &extender.url(), election), extender };

    catch_binds_in_flight(&mut rollout);
    assert_eq!(standby.extender.metrics().sum("burstpack_decisions_total"), 0.0, "only the leader is asked");
    drop(std::mem::replace(&mut rollout.replica, standby));
    rollout.finish();
}

#[test]
fn the_api_server_restarts_with_binds_in_flight() {
    let mut rollout = Rollout::begin();
    rollout.api_link.intercept_binds(10, |_| Fault::Delay(Duration::from_millis(500)));
    rollout.create_the_rest();
    rollout.api_link.wait_for_faults(10);
    rollout.cluster.api_server.restart();
    rollout.cluster.wait_until_ready();
    rollout.finish();
}

#[test]
fn burstpack_finishes_its_binds_before_it_obeys_sigterm() {
    let mut rollout = Rollout::begin();
    rollout.api_link.intercept(|call| call.is_bind().then_some(Fault::Delay(Duration::from_secs(3))));
    rollout.create(10);
    rollout.api_link.wait_for_faults(10);
    assert!(rollout.replica.extender.process.terminate().success());
    assert_eq!(rollout.bound(), FIRST_WAVE + 10);

    rollout.api_link.heal();
    rollout.replica.extender.process.restart();
    rollout.replica.extender.wait_until_ready();
    rollout.finish();
}

/// Slow by nature: a Binding that got no answer keeps its room for 75 seconds.
#[test]
fn the_scheduler_dies_and_the_room_held_for_its_pods_is_freed() {
    let mut rollout = Rollout::begin_with(&["--hold-for", "5"], json!({}));
    // Four binds never reach burstpack. The other six do, but their Bindings get no answer.
    rollout.extender_link.intercept_binds(4, |_| Fault::Swallow);
    rollout.api_link.intercept(|call| call.is_bind().then_some(Fault::Swallow));
    rollout.create(10);
    rollout.extender_link.wait_for_faults(4);
    rollout.api_link.wait_for_faults(6);
    rollout.replica.scheduler.process.kill();
    rollout.extender_link.heal();
    rollout.api_link.heal();

    let died = Instant::now();
    for holds in [6.0, 0.0] {
        wait_until(&format!("{holds} holds are left"), || rollout.metric("burstpack_holds") == holds);
        println!("{holds} holds are left after {:.0?}", died.elapsed());
    }
    assert!(died.elapsed() > Duration::from_secs(60), "the API server may take a minute to apply a Binding");
    rollout.replica.scheduler.process.restart();
    rollout.finish();
}
