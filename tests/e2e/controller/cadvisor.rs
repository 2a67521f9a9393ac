//! A stand-in for cAdvisor, whose pods use what the test says, as far as their nodes allow.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::Arc,
    time::{Instant, SystemTime},
};

use axum::{Router, routing::get};
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::{
    checks::name_of,
    harness::{
        Api, Prometheus, Scratch, Server,
        backfill::{Backfill, MEMORY, SHARED_POOL},
    },
};

/// The namespace beside `default` whose pods are measured.
pub const UNLABELLED: &str = "unlabelled";
const IDLE_CORES: f64 = 0.3;
const USUAL_MEBIBYTES: u64 = 100;
const NODE_CORES: f64 = 8.0;

#[derive(Default)]
pub struct State {
    /// The cores that a pod or each pod of a workload wants, by its name, if it is not idle.
    pub busy: BTreeMap<String, f64>,
    /// The MiB that each pod of a workload uses, by its name, if that is not the usual.
    pub memory: BTreeMap<String, u64>,
    /// The same without page cache. Other workloads have no such series.
    pub resident: BTreeMap<String, u64>,
    /// The cores that all the pods of a workload want between them, by its name, in place of `busy`.
    pub traffic: BTreeMap<String, f64>,
    /// How old each sample is by the time that it is scraped.
    pub lag: Option<SignedDuration>,
    /// By node, the millicores of its kubelet's shared pool. Other kubelets have no series.
    pub shared_pools: BTreeMap<&'static str, u64>,
    /// Whether scrapes come back empty.
    pub is_broken: bool,
    /// Whether the counters are old, and every third scrape is five seconds stale, as if from a second Prometheus.
    pub steps_back: bool,
    /// The workloads whose pods have no series.
    pub unseen: Vec<&'static str>,
    /// Where the controller serves its metrics, which are passed on.
    pub controller: Option<String>,
    seconds: BTreeMap<String, f64>,
    scraped: Option<Instant>,
    scrapes: usize,
}

pub struct Cadvisor {
    pub state: Arc<Mutex<State>>,
    server: Server,
}

impl State {
    /// The cores that the pods of each node want.
    pub fn demand(&self, pods: &[Value]) -> BTreeMap<String, f64> {
        let mut demand = BTreeMap::new();
        pods.iter()
            .for_each(|pod| *demand.entry(pod["spec"]["nodeName"].to_string()).or_default() += self.wants(pod, pods));
        demand
    }

    /// The cores that each of `pods` gets.
    pub fn served(&self, pods: &[Value]) -> Vec<f64> {
        let demand = self.demand(pods);
        let served =
            |pod: &Value| self.wants(pod, pods) * (NODE_CORES / demand[&pod["spec"]["nodeName"].to_string()]).min(1.0);
        pods.iter().map(served).collect()
    }

    fn wants(&self, pod: &Value, all: &[Value]) -> f64 {
        let replicas = || all.iter().filter(|other| app_of(other) == app_of(pod)).count() as f64;
        let own = self.busy.get(name_of(pod)).or(self.busy.get(app_of(pod))).copied();
        self.traffic.get(app_of(pod)).map(|cores| cores / replicas()).or(own).unwrap_or(IDLE_CORES)
    }

    fn scrape(&mut self, pods: &[Value]) -> String {
        let elapsed = self.scraped.replace(Instant::now()).map_or(0.0, |last| last.elapsed().as_secs_f64());
        let time = self.lag.map_or_else(String::new, |lag| format!(" {}", (Timestamp::now() - lag).as_millisecond()));
        let (served, mut text) = (pods.iter().zip(self.served(pods)), String::new());
        self.scrapes += 1;
        let staleness = if self.scrapes.is_multiple_of(3) { 5.0 } else { 0.0 };
        for (pod, cores) in
            served.filter(|(pod, _)| !self.is_broken && self.unseen.iter().all(|app| !name_of(pod).starts_with(app)))
        {
            let seconds = self.seconds.entry(name_of(pod).to_owned()).or_default();
            *seconds += cores * elapsed;
            let seconds = if self.steps_back { 1e5 + *seconds - cores * staleness } else { *seconds };
            let labels =
                format!(r#"namespace={},pod="{}",container="main""#, pod["metadata"]["namespace"], name_of(pod));
            text += &format!("container_cpu_usage_seconds_total{{{labels}}} {seconds}{time}\n");
            let mebibytes = self.memory.get(app_of(pod));
            text += &format!("{MEMORY}{{{labels}}} {}\n", mebibytes.unwrap_or(&USUAL_MEBIBYTES) << 20);
            text.extend(
                self.resident.get(app_of(pod)).map(|it| format!("container_memory_rss{{{labels}}} {}\n", it << 20)),
            );
        }
        text.extend(self.shared_pools.iter().map(|(node, cpu)| format!("{SHARED_POOL}{{node=\"{node}\"}} {cpu}\n")));
        text
    }
}

/// Those that have series.
pub fn running_pods(api: &Api) -> Vec<Value> {
    let mut pods = api.list("/api/v1/pods?fieldSelector=status.phase%3DRunning");
    pods.retain(|pod| pod["metadata"]["namespace"] == "default" || pod["metadata"]["namespace"] == UNLABELLED);
    pods
}

fn app_of(pod: &Value) -> &str {
    pod["metadata"]["labels"]["app"].as_str().unwrap_or_default()
}

impl Cadvisor {
    pub fn start(api: &Api) -> Self {
        let (state, api) = (Arc::<Mutex<State>>::default(), api.clone());
        let (scraped, passed_on) = (Arc::clone(&state), Arc::clone(&state));
        let usage = async move || {
            // The list comes before the lock, which would otherwise stall the workers that the list needs.
            let pods = tokio::task::spawn_blocking(move || running_pods(&api)).await;
            pods.map(|pods| scraped.lock().scrape(&pods)).unwrap_or_default()
        };
        let controller = async move || {
            axum::response::Redirect::temporary(passed_on.lock().controller.as_deref().unwrap_or("/none"))
        };
        Self {
            state,
            server: Server::start(Router::new().route("/usage", get(usage)).route("/controller", get(controller))),
        }
    }

    /// In the last `hours`, earlier pods of these `workloads` were idle but for a twentieth of the time. One that is called
    /// `huge` then took nearly a whole node. Of one that is called `headed`, one pod always used 3 cores beside nine others.
    /// One that is called `young` has only seven hours.
    pub fn scraped_with_history(
        &self,
        scratch: &Scratch,
        address: SocketAddr,
        workloads: &[&str],
        hours: usize,
    ) -> Prometheus {
        let history = 3600 * hours;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as usize;
        let mut backfill = Backfill::default();
        backfill.origin = Some(now - history - 10);
        for (name, seed) in workloads.iter().zip(0..) {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let burst = if *name == "huge" { 7.9 } else { 1.2 };
            let minutes =
                Vec::from_iter((0..=history / 60).map(|_| if random.random_bool(0.05) { burst } else { IDLE_CORES }));
            for (suffix, cores) in
                "bcdfghjklm".chars().zip([3.0].into_iter().chain([0.1; 8])).filter(|_| *name == "headed")
            {
                let labels = format!("pod={name}-7d9f8b6c5d-x2k4{suffix},container=main");
                backfill.container(&labels, 0..history, (0..).step_by(5), |_| cores);
            }
            let labels = format!("pod={name}-7d9f8b6c5d-x2k4p,container=main");
            let life = if *name == "young" { history - 7 * 3600 } else { 0 }..history;
            backfill.container(&labels, life.clone(), (0..).step_by(5), |second| minutes[second / 60]);
            backfill.state(MEMORY, &labels, life, (USUAL_MEBIBYTES << 20) as f64);
        }
        let targets = json!([{"targets": [self.server.url().replace("http://", "")]}]);
        let scrape = |name| json!({"job_name": name, "metrics_path": format!("/{name}"), "static_configs": targets});
        let config =
            json!({"global": {"scrape_interval": "2s"}, "scrape_configs": [scrape("usage"), scrape("controller")]});
        Prometheus::start_at(address, scratch, &config, &backfill.write(scratch), &[])
    }
}
