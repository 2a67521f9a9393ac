//! Pods that burstpack did not place.

use serde_json::json;

use super::rollout::{FIRST_WAVE, Rollout};
use crate::{
    checks::{ALPHA, wait_until_accounted, wait_until_full},
    harness::{Prometheus, With, pod, pod_path, rendered, wait_until},
};

/// Scrapes burstpack under the chart's rules. They lose their `for`, so that they fire at once.
fn monitor(rollout: &Rollout) -> Prometheus {
    let mut rules = rendered("monitoring.yaml", &["prometheusRule.enabled=true"])["spec"].take();
    for group in rules["groups"].as_array_mut().unwrap() {
        for rule in group["rules"].as_array_mut().unwrap() {
            rule.as_object_mut().unwrap().remove("for");
        }
    }
    let (scratch, target) = (&rollout.cluster.scratch, rollout.replica.extender.admin_address);
    let config = json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [scratch.write_json("rules.json", &rules)],
        "scrape_configs": [{"job_name": "burstpack", "static_configs": [{"targets": [target]}]}],
    });
    Prometheus::start(scratch, &config, &scratch.path("prometheus"))
}

#[test]
fn a_node_that_others_push_above_alpha_takes_no_more_and_the_alert_fires() {
    let mut rollout = Rollout::begin();
    let prometheus = monitor(&rollout);
    let alerting = || -> Vec<_> {
        let alerts = prometheus.query(r#"ALERTS{alertname="BurstpackNodeAboveAlpha", alertstate="firing"}"#);
        alerts.into_iter().map(|mut alert| alert["metric"]["node"].take()).collect()
    };

    rollout.cluster.api.create(&pod("intruder", "2", &[]).on("node-0"));
    wait_until_accounted(&rollout.cluster, &rollout.replica.extender);
    rollout.create_the_rest();
    wait_until_full(&rollout.cluster);
    wait_until("the alert fires, for that node and not for the full ones", || alerting() == ["node-0"]);

    let mut nodes = rollout.cluster.audit();
    let pushed = nodes.remove("node-0").unwrap();
    println!("the alert fires at a risk of {:.5}", pushed.overflow());
    assert!(!pushed.is_safe(ALPHA) && nodes.values().all(|node| node.is_safe(ALPHA)));
    assert_eq!(pushed.loads.len(), FIRST_WAVE + 1);

    rollout.cluster.api.delete(&pod_path("intruder"));
    wait_until_full(&rollout.cluster);
    wait_until("the alert ends", || alerting().is_empty());
    rollout.finish();
}
