//! burstpack's view of the cluster falls behind.

use std::time::Instant;

use serde_json::json;

use super::proxy::{Fault, Interruption};
use super::rollout::{FIRST_WAVE, Rollout};
use crate::checks::{ALPHA, name_of, wait_until_accounted, wait_until_full};
use crate::harness::{With, pod, pod_path, wait_until};

const STALE_SOON: [&str; 2] = ["--stale-after", "8"];

/// Goes on with the rollout while the watches are out, until burstpack notices and refuses.
fn lose_the_watches(interruption: Interruption, reconnection: Fault) {
    let mut rollout = Rollout::begin_with(&STALE_SOON, json!({}));
    rollout.api_link.intercept(move |call| call.is_read().then_some(reconnection));
    rollout.api_link.interrupt(interruption);
    let lost = Instant::now();

    // These cross from one node to the next, though no watch confirms a single bind.
    rollout.create(20);
    wait_until("burstpack reports that it is not ready", || !rollout.replica.extender.is_ready());
    println!("not ready {:.1?} after the watches were lost", lost.elapsed());
    assert_eq!(rollout.metric("burstpack_ready"), 0.0);
    assert!(rollout.metric(r#"burstpack_watch_age_seconds{resource="pods"}"#) >= 8.0);

    // A stale view would not show this, and would overfill its node.
    rollout.cluster.api.create(&pod("unseen", "4", &[]).on("node-2"));
    rollout.wanted.insert("unseen".to_owned());
    let bound = rollout.bound();
    let reasons =
        rollout.create(10).into_iter().map(|name| rollout.cluster.wait_until_refused(&name, "SchedulerError"));
    let reason = reasons.reduce(|_, last| last).unwrap();
    println!("a pod is told: {reason}");
    assert!(reason.contains("burstpack"), "{reason}");
    assert_eq!(rollout.bound(), bound);

    rollout.create_the_rest();
    rollout.api_link.heal();
    let healed = Instant::now();
    rollout.replica.extender.wait_until_ready();
    println!("ready {:.1?} after the network healed", healed.elapsed());
    rollout.finish();
}

#[test]
fn with_its_watches_cut_burstpack_refuses_to_place_and_says_so() {
    lose_the_watches(Interruption::Cut, Fault::Drop);
}

#[test]
fn with_its_watches_stalled_in_silence_burstpack_refuses_to_place_and_says_so() {
    lose_the_watches(Interruption::Stall, Fault::Swallow);
}

#[test]
fn watches_expire_while_pods_are_deleted() {
    let mut rollout = Rollout::begin();
    let lists = |rollout: &Rollout| rollout.metric(r#"burstpack_watch_lists_total{resource="pods"}"#);
    let before = lists(&rollout);
    rollout.api_link.intercept(|call| call.is_read().then_some(Fault::Drop));
    rollout.api_link.interrupt(Interruption::Cut);

    // burstpack has seen some of the victims bound. Others it binds itself, and will never see again.
    rollout.create(20);
    wait_until("the second wave is bound", || rollout.bound() == FIRST_WAVE + 20);
    rollout.cluster.assert_safe(ALPHA);
    for victim in [0, 1, 2, FIRST_WAVE, FIRST_WAVE + 19].map(|index| format!("web-{index}")) {
        rollout.cluster.api.delete(&pod_path(&victim));
        rollout.wanted.remove(&victim);
    }

    let now = rollout.cluster.api.get("/api/v1/pods?limit=1")["metadata"]["resourceVersion"].take();
    let horizon: u64 = now.as_str().unwrap().parse().unwrap();
    rollout.api_link.intercept(move |call| call.watches_from().filter(|from| *from < horizon).map(|_| Fault::Expire));
    rollout.create_the_rest();
    rollout.api_link.wait_for_faults(1);
    wait_until("burstpack lists the pods afresh", || lists(&rollout) > before);
    rollout.finish();
}

#[test]
fn a_waiting_pod_is_woken_when_burstpack_sees_a_deletion_after_the_scheduler_has() {
    let mut rollout = Rollout::begin();
    rollout.create_the_rest();
    let waiting = wait_until_full(&rollout.cluster);
    waiting.iter().for_each(|pod| drop(rollout.cluster.wait_until_unschedulable(name_of(pod))));
    wait_until_accounted(&rollout.cluster, &rollout.replica.extender);
    rollout.cluster.assert_safe(ALPHA);

    rollout.api_link.intercept(|call| call.is_read().then_some(Fault::Drop));
    rollout.api_link.interrupt(Interruption::Cut);
    let rejections = |rollout: &Rollout| rollout.metric(r#"burstpack_decisions_total{outcome="rejected"}"#);
    let before = rejections(&rollout);
    rollout.cluster.api.delete(&pod_path("web-0"));
    rollout.wanted.remove("web-0");
    wait_until("the scheduler has retried in vain", || rejections(&rollout) >= before + waiting.len() as f64);

    // Nothing else happens in the cluster, so the scheduler by itself would wait five minutes.
    rollout.api_link.heal();
    assert_eq!(wait_until_full(&rollout.cluster).len(), waiting.len() - 1);
    assert!(rollout.metric("burstpack_wakeups_total") > 0.0);
    rollout.finish();
}
