//! A process dies.

use std::time::Duration;

use serde_json::json;

use super::proxy::Fault;
use super::rollout::{FIRST_WAVE, Rollout, start_scheduler};
use crate::harness::{Extender, Replica, wait_until};

/// Leaves the rest of the rollout under way, with some binds written but not acknowledged and some not yet written.
fn catch_binds_in_flight(rollout: &mut Rollout) {
    rollout.api_link.intercept(|call| {
        let name = call.is_bind().then(|| call.json()["metadata"]["name"].as_str().unwrap().to_owned())?;
        Some(if name.ends_with(['0', '5']) { Fault::Swallow } else { Fault::WithholdAnswer })
    });
    rollout.create(40);
    rollout.api_link.wait_for_faults(40);
    wait_until("the binds that got through are written", || rollout.bound() == FIRST_WAVE + 32);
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
