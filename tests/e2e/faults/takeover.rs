//! The lease passes from one replica to the other.

use std::time::Duration;

use reqwest::StatusCode;
use serde_json::json;

use super::{
    proxy::{Fault, Outage, Proxy},
    rollout::{FIRST_WAVE, Rollout, start_scheduler},
};
use crate::{
    checks::PER_NODE,
    harness::{Extender, Replica, http_get, wait_until},
};

/// The leader fills a node, and hands over while the standby cannot know of it: first its watch is stalled, and then the
/// leader's last Bindings are still on their way.
#[test]
fn a_new_leader_waits_for_the_last_leaders_bindings_and_for_its_own_watch() {
    let election =
        json!({"leaderElection": {"leaderElect": true, "resourceName": "burstpack", "retryPeriod": "200ms"}});
    let mut rollout = Rollout::begin_with(&[], election.clone());
    let cluster = &rollout.cluster;
    let link = Proxy::start(cluster.api.url.clone(), cluster.api.client.clone());
    let flags = ["--lease=default/burstpack", "--stale-after=60"];
    let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig_via(&link.url()), &flags);
    let standby = Replica { scheduler: start_scheduler(cluster, &extender.url(), election), extender };
    wait_until("the standby contends for the lease", || {
        standby.scheduler.process.log().to_lowercase().contains("attempting to acquire")
    });

    link.lose_watches(Outage::Stall);
    rollout.create(3);
    wait_until("the unseen pods are bound", || rollout.bound() == FIRST_WAVE + 3);
    // The new scheduler will try these again too, but cannot bind them before the old Bindings land.
    rollout.api_link.intercept(|call| call.is_bind().then_some(Fault::DeliverLate(Duration::from_secs(5))));
    link.intercept(|call| {
        (call.is_bind() && call.pod().as_str() < "web-37").then_some(Fault::Delay(Duration::from_secs(7)))
    });
    rollout.create(PER_NODE - FIRST_WAVE - 3);
    rollout.api_link.wait_for_faults(PER_NODE - FIRST_WAVE - 3);
    rollout.replica.scheduler.process.terminate();
    drop(std::mem::replace(&mut rollout.replica, standby));

    rollout.create(10);
    let has_acted = || rollout.replica.extender.process.log().contains("taking over") || rollout.bound() > PER_NODE;
    wait_until("the standby has been asked", has_acted);
    link.heal();
    rollout.finish();
}

#[test]
fn only_a_leader_whose_view_stays_stale_fails_its_schedulers_probe() {
    let mut rollout = Rollout::begin_with(&["--stale-after", "6"], json!({}));
    let url = format!("{}/healthz/scheduler", rollout.replica.extender.admin_url());
    let probe = || http_get(&url).map(|(status, _)| status);
    rollout.api_link.lose_watches(Outage::Stall);
    wait_until("the view is long stale", || rollout.metric(r#"burstpack_watch_age_seconds{resource="pods"}"#) > 12.0);
    assert_eq!(probe(), Some(StatusCode::OK), "nobody is asking, as on a standby or while the API server is down");
    let waiting = rollout.create(1).remove(0);
    wait_until("the probe fails", || probe() == Some(StatusCode::SERVICE_UNAVAILABLE));

    rollout.replica.extender.process.restart();
    wait_until("the pod is refused during the first sync", || {
        rollout.cluster.pod(&waiting)["status"]["conditions"].to_string().contains("not yet synced")
    });
    assert_eq!(probe(), Some(StatusCode::OK));
    rollout.api_link.heal();
    rollout.finish();
}
