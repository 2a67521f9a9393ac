//! A stand-in for every node's kubelet, so that controllers can finish a rollout.

mod kubelet;

use std::{
    collections::BTreeMap,
    sync::Arc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use kubelet::Kubelet;
pub use kubelet::is_ready;
use parking_lot::Mutex;
use reqwest::Method;
use serde_json::Value;

use super::{Api, PodEvents, With, pod, pod_path};

/// The pod whose creation ends the history.
const LAST: &str = "the-end";

/// How long pods take. The default is no time at all, and [`Duration::MAX`] is never.
#[derive(Clone, Copy, Default)]
pub struct Delays {
    pub to_be_ready: Duration,
    pub to_terminate: Duration,
    /// Room is taken at once for a pod that grows, but given back only after this for one that shrinks.
    pub to_resize: Duration,
}

#[derive(Default)]
struct Fleet {
    delays: Delays,
    /// By the name of each node that has had a pod.
    kubelets: BTreeMap<String, Kubelet>,
}

/// Runs each bound pod whose requests fit and fails the others, grants or defers resizes, and removes deleted pods.
pub struct Kubelets {
    api: Api,
    history: Arc<Mutex<Vec<Value>>>,
    fleet: Arc<Mutex<Fleet>>,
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
        let fleet = Arc::<Mutex<Fleet>>::default();
        let (own_api, recorded, shared, ticking) =
            (api.clone(), Arc::clone(&history), Arc::clone(&fleet), Arc::downgrade(&fleet));
        thread::spawn(move || {
            while let Some(fleet) = ticking.upgrade() {
                fleet.lock().catch_up();
                thread::sleep(Duration::from_millis(100));
            }
        });
        let thread = thread::spawn(move || {
            for mut event in events.take_while(|event| event["object"]["metadata"]["name"] != LAST) {
                let Fleet { delays, kubelets } = &mut *shared.lock();
                let name = event["object"]["spec"]["nodeName"].as_str().unwrap().to_owned();
                let kubelet = kubelets.entry(name).or_insert_with_key(|name| Kubelet::new(&own_api, name));
                (event["node"], event["seconds"]) = (kubelet.node.clone(), started.elapsed().as_secs_f64().into());
                kubelet.see(&event);
                kubelet.catch_up(*delays);
                recorded.lock().push(event);
            }
        });
        Self { api: api.clone(), history, fleet, thread }
    }

    /// Holds from now on, also for the pods that are starting or terminating already.
    pub fn delay(&self, delays: Delays) {
        self.fleet.lock().delays = delays;
    }

    /// Has something happen to the kubelet of a node that has had a pod.
    pub fn on<T>(&self, node: &str, act: impl FnOnce(&mut Kubelet) -> T) -> T {
        act(self.fleet.lock().kubelets.get_mut(node).unwrap())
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

impl Fleet {
    fn catch_up(&mut self) {
        self.kubelets.values_mut().for_each(|kubelet| kubelet.catch_up(self.delays));
    }
}
