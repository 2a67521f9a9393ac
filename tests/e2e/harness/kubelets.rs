//! A stand-in for every node's kubelet, so that controllers can finish a rollout.

use std::thread::{self, JoinHandle};

use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, PodEvents, With, pod, pod_path};

/// The pod whose creation ends the history.
const LAST: &str = "the-end";

/// Reports each bound pod of the namespace `default` as ready, and removes each that is deleted.
pub struct Kubelets {
    api: Api,
    history: JoinHandle<Vec<Value>>,
}

impl Kubelets {
    pub fn start(api: &Api) -> Self {
        let events = PodEvents::watch(api, "metadata.namespace=default,spec.nodeName!=");
        let (events, own_api) = (events.take_while(|event| event["object"]["metadata"]["name"] != LAST), api.clone());
        let history = thread::spawn(move || events.inspect(|event| act_on(event, &own_api)).collect());
        Self { api: api.clone(), history }
    }

    /// Every watch event of a bound pod since the start, in order.
    pub fn stop(self) -> Vec<Value> {
        self.api.create(&pod(LAST, "0", &[]).on("nowhere"));
        let history = self.history.join().unwrap();
        self.api.delete(&pod_path(LAST));
        history
    }
}

/// The pod may be gone by now, so a refusal is no failure.
fn act_on(event: &Value, api: &Api) {
    let pod = &event["object"];
    let path = pod_path(pod["metadata"]["name"].as_str().unwrap());
    if event["type"] == "DELETED" {
        return;
    }
    if pod["metadata"]["deletionTimestamp"].is_string() {
        let options = json!({"gracePeriodSeconds": 0, "preconditions": {"uid": pod["metadata"]["uid"]}});
        api.send(Method::DELETE, &path, Some(&options));
    } else if pod["status"]["phase"] == "Pending" {
        let conditions = ["PodScheduled", "Ready"].map(|kind| json!({"type": kind, "status": "True"}));
        let status = json!({"status": {"phase": "Running", "conditions": conditions}});
        api.send(Method::PATCH, &format!("{path}/status"), Some(&status));
    }
}
