//! A stand-in for every node's kubelet, so that controllers can finish a rollout.

use std::{
    collections::BTreeMap,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, PodEvents, With, node_path, pod, pod_path};
use crate::oracle;

/// The pod whose creation ends the history.
const LAST: &str = "the-end";

/// How long pods take. The default is no time at all, and [`Duration::MAX`] is never.
#[derive(Clone, Copy, Default)]
pub struct Delays {
    pub to_be_ready: Duration,
    pub to_terminate: Duration,
}

/// The pods that are starting or terminating, by UID, each with when it began to.
#[derive(Default)]
struct Slow {
    delays: Delays,
    pods: BTreeMap<String, (Value, Instant)>,
}

/// Runs each bound pod whose CPU request fits and fails the others, grants or defers resizes, and removes deleted pods.
pub struct Kubelets {
    api: Api,
    history: Arc<Mutex<Vec<Value>>>,
    slow: Arc<Mutex<Slow>>,
    thread: JoinHandle<()>,
}

impl Kubelets {
    pub fn start(api: &Api) -> Self {
        Self::start_for(api, "spec.nodeName!=")
    }

    /// Heeds only the pods that `field_selector` picks, which must all be bound.
    pub fn start_for(api: &Api, field_selector: &'static str) -> Self {
        let events = PodEvents::watch(api, field_selector).patiently();
        let (history, started) = (Arc::<Mutex<Vec<Value>>>::default(), Instant::now());
        let (own_api, recorded) = (api.clone(), Arc::clone(&history));
        let slow = Arc::<Mutex<Slow>>::default();
        let (shared, ticking, ticking_api) = (Arc::clone(&slow), Arc::downgrade(&slow), api.clone());
        thread::spawn(move || {
            while ticking.upgrade().map(|slow| slow.lock().finish_due(&ticking_api)).is_some() {
                thread::sleep(Duration::from_millis(100));
            }
        });
        let thread = thread::spawn(move || {
            let mut kubelets = BTreeMap::new();
            for mut event in events.take_while(|event| event["object"]["metadata"]["name"] != LAST) {
                let name = event["object"]["spec"]["nodeName"].as_str().unwrap().to_owned();
                let kubelet = kubelets.entry(name).or_insert_with_key(|name| Kubelet::new(&own_api, name, &shared));
                (event["node"], event["seconds"]) = (kubelet.node.clone(), started.elapsed().as_secs_f64().into());
                kubelet.act_on(&event, &own_api);
                recorded.lock().push(event);
            }
        });
        Self { api: api.clone(), history, slow, thread }
    }

    /// Holds from now on, also for the pods that are starting or terminating already.
    pub fn delay(&self, delays: Delays) {
        self.slow.lock().delays = delays;
    }

    /// Every watch event of a bound pod so far, in order. Each also has its `node`, and the `seconds` since the start.
    pub fn history(&self) -> Vec<Value> {
        self.history.lock().clone()
    }

    pub fn events_seen(&self) -> usize {
        self.history.lock().len()
    }

    /// The whole history.
    pub fn stop(self) -> Vec<Value> {
        self.api.create(&pod(LAST, "0", &[]).on("nowhere"));
        self.thread.join().unwrap();
        self.api.send(Method::DELETE, &format!("{}?gracePeriodSeconds=0", pod_path(LAST)), None);
        std::mem::take(&mut self.history.lock())
    }
}

impl Slow {
    fn finish_due(&mut self, api: &Api) {
        let Delays { to_be_ready, to_terminate } = self.delays;
        let is_due =
            |pod: &Value, since: &Instant| since.elapsed() >= if is_deleted(pod) { to_terminate } else { to_be_ready };
        for (_, (pod, _)) in self.pods.extract_if(.., |_, (pod, since)| is_due(pod, since)) {
            if is_deleted(&pod) {
                let options = json!({"gracePeriodSeconds": 0, "preconditions": {"uid": pod["metadata"]["uid"]}});
                api.send(Method::DELETE, &path_of(&pod), Some(&options));
            } else {
                report(api, &pod, json!({"conditions": conditions_of_running(&pod, true)}));
            }
        }
    }

    /// Whether a pod that has just been started or resized is ready. If not, it will be in time.
    fn is_ready(&mut self, pod: &Value) -> bool {
        let is_ready = self.delays.to_be_ready.is_zero() || is_ready(pod);
        if !is_ready {
            self.pods.entry(pod["metadata"]["uid"].to_string()).or_insert((pod.clone(), Instant::now()));
        }
        is_ready
    }
}

struct Kubelet {
    slow: Arc<Mutex<Slow>>,
    node: Value,
    /// The millicores that each pod has been granted, by its UID.
    granted: BTreeMap<String, u64>,
    /// The pods whose resizes wait for room.
    deferred: BTreeMap<String, Value>,
}

impl Kubelet {
    fn new(api: &Api, name: &str, slow: &Arc<Mutex<Slow>>) -> Self {
        let node = api.send(Method::GET, &node_path(name), None).1;
        let node = json!({"metadata": {"name": name}, "status": {"allocatable": node["status"]["allocatable"]}});
        Self { slow: Arc::clone(slow), node, granted: BTreeMap::new(), deferred: BTreeMap::new() }
    }

    /// The pod may be gone by now, so a refusal is no failure.
    fn act_on(&mut self, event: &Value, api: &Api) {
        let (pod, uid) = (&event["object"], event["object"]["metadata"]["uid"].to_string());
        self.deferred.remove(&uid);
        if event["type"] == "DELETED" {
            self.granted.remove(&uid);
            self.slow.lock().pods.remove(&uid);
        } else if is_deleted(pod) {
            let mut slow = self.slow.lock();
            if !slow.pods.get(&uid).is_some_and(|(known, _)| is_deleted(known)) {
                slow.pods.insert(uid, (pod.clone(), Instant::now()));
            }
            slow.finish_due(api);
        } else if pod["status"]["phase"] != "Failed" && !self.grant(pod, api) {
            if self.granted.contains_key(&uid) {
                let mut conditions = conditions_of_running(pod, self.slow.lock().is_ready(pod));
                conditions.push(json!({"type": "PodResizePending", "status": "True", "reason": "Deferred"}));
                report(api, pod, json!({"conditions": conditions}));
                self.deferred.insert(uid, pod.clone());
            } else {
                report(api, pod, json!({"phase": "Failed", "reason": "OutOfcpu"}));
            }
        }
        for (uid, pod) in std::mem::take(&mut self.deferred) {
            if !self.grant(&pod, api) {
                self.deferred.insert(uid, pod);
            }
        }
    }

    /// Runs the pod with the request in its spec, if that fits.
    fn grant(&mut self, pod: &Value, api: &Api) -> bool {
        let (uid, wanted) = (pod["metadata"]["uid"].to_string(), oracle::cpu_request(&json!({"spec": pod["spec"]})));
        let others: u64 = self.granted.iter().filter(|(other, _)| **other != uid).map(|(_, cpu)| cpu).sum();
        if oracle::millicores(&self.node["status"]["allocatable"]["cpu"]).is_some_and(|cpu| others + wanted > cpu) {
            return false;
        }
        let is_deferred = conditions(pod).any(|condition| condition["type"] == "PodResizePending");
        if self.granted.insert(uid, wanted) != Some(wanted) || is_deferred {
            let status = |container: &Value| {
                let (name, resources) = (&container["name"], &container["resources"]);
                json!({"name": name, "ready": true, "resources": resources, "allocatedResources": resources["requests"]})
            };
            let statuses: Vec<_> = pod["spec"]["containers"].as_array().unwrap().iter().map(status).collect();
            let conditions = conditions_of_running(pod, self.slow.lock().is_ready(pod));
            report(api, pod, json!({"phase": "Running", "conditions": conditions, "containerStatuses": statuses}));
        }
        true
    }
}

fn is_deleted(pod: &Value) -> bool {
    pod["metadata"]["deletionTimestamp"].is_string()
}

pub fn is_ready(pod: &Value) -> bool {
    conditions(pod).any(|condition| condition["type"] == "Ready" && condition["status"] == "True")
}

fn conditions(pod: &Value) -> impl Iterator<Item = &Value> {
    pod["status"]["conditions"].as_array().into_iter().flatten()
}

/// A kubelet keeps the conditions that are not its own.
fn conditions_of_running(pod: &Value, is_ready: bool) -> Vec<Value> {
    let is_foreign = |condition: &&Value| condition["type"].as_str().unwrap().contains('/');
    let own = [("PodScheduled", "True"), ("Ready", if is_ready { "True" } else { "False" })]
        .map(|(kind, status)| json!({"type": kind, "status": status}));
    conditions(pod).filter(is_foreign).cloned().chain(own).collect()
}

fn report(api: &Api, pod: &Value, status: Value) {
    let patch = json!({"metadata": {"uid": pod["metadata"]["uid"]}, "status": status});
    api.send(Method::PATCH, &format!("{}/status", path_of(pod)), Some(&patch));
}

fn path_of(pod: &Value) -> String {
    let [namespace, name] = ["namespace", "name"].map(|field| pod["metadata"][field].as_str().unwrap());
    format!("/api/v1/namespaces/{namespace}/pods/{name}")
}
