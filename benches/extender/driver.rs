//! The scheduler's part: each pod is put to the echo and then to burstpack, and both are timed.

use std::{
    collections::VecDeque,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::{
    api::Api,
    cluster::{REPLICAS, pod_name},
    http::Connection,
};

/// Filter calls in each condition.
pub const CALLS: usize = 2000;
/// The scheduler asks about once in this time at its best.
const PAUSE: Duration = Duration::from_millis(2);
const CHANGES_A_SECOND: u32 = 500;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    /// More replicas of running workloads are offered only the nodes that are too full for them.
    FitNowhere,
    /// New workloads arrive, one after another.
    Replicas,
    /// Their pods have a soft preference, so each gets a shortlist.
    WithPreference,
    /// `/metrics` is read once a second.
    Scraped,
    /// Other pods are deleted and added.
    Churning,
}

/// The median, the 99th percentile and the maximum, in microseconds.
pub type Latency = [f64; 3];

pub struct Driver {
    api: Arc<Api>,
    echo: Connection,
    burstpack: Connection,
    random: ChaCha8Rng,
    node_names: String,
    /// How many pods have been put to the extenders.
    asked: usize,
    /// Those that were bound and are still running, oldest first.
    running: VecDeque<String>,
}

impl Driver {
    pub fn new(api: Arc<Api>, echo: Connection, burstpack: Connection) -> anyhow::Result<Self> {
        let mut random = ChaCha8Rng::seed_from_u64(2);
        let mut names: Vec<_> = api.cluster.nodes.iter().map(|(name, _)| name).collect();
        names.shuffle(&mut random);
        let node_names = serde_json::to_string(&names)?;
        Ok(Self { api, echo, burstpack, random, node_names, asked: 0, running: VecDeque::new() })
    }

    /// The echo's latency, and burstpack's.
    pub fn measure(&mut self, condition: Condition, admin: SocketAddr) -> anyhow::Result<(Latency, Latency)> {
        let (api, done) = (Arc::clone(&self.api), AtomicBool::new(false));
        let times = thread::scope(|scope| {
            let disturbance = scope.spawn(|| disturb(condition, &api, admin, &done));
            let times = (0..CALLS / REPLICAS).map(|_| self.put_workload(condition)).collect::<anyhow::Result<Vec<_>>>();
            done.store(true, Ordering::Relaxed);
            disturbance.join().ok().context("the disturbance panicked")?.and(times)
        })?;
        let (echo, burstpack) = times.into_iter().flatten().unzip();
        Ok((latency(echo), latency(burstpack)))
    }

    fn put_workload(&mut self, condition: Condition) -> anyhow::Result<Vec<(Duration, Duration)>> {
        let api = Arc::clone(&self.api);
        let first_new = api.cluster.pods.last().map_or(0, |(workload, _)| workload + 1);
        let (workload, node_names) = if condition == Condition::FitNowhere {
            let workload = self.random.random_range(..first_new);
            let mut names = api.cluster.too_full_for(workload);
            names.shuffle(&mut self.random);
            (workload, serde_json::to_string(&names)?)
        } else {
            (self.random.random_range(first_new..api.cluster.workloads()), self.node_names.clone())
        };
        (0..REPLICAS).map(|_| self.put_pod(condition, workload, &node_names)).collect()
    }

    /// Times one filter call to each extender, then binds the pod. It is deleted again a while later.
    fn put_pod(
        &mut self,
        condition: Condition,
        workload: usize,
        node_names: &str,
    ) -> anyhow::Result<(Duration, Duration)> {
        let cluster = &self.api.cluster;
        let name = pod_name(cluster.pods.len() + self.asked);
        self.asked += 1;
        let pod = match condition {
            Condition::WithPreference => cluster.pod_with_preference(workload, &name),
            _ => cluster.pod(workload, &name, ""),
        };
        let request = format!(r#"{{"Pod":{pod},"Nodes":null,"NodeNames":{node_names}}}"#);
        thread::sleep(PAUSE);
        let (_, echo) = self.echo.call("POST /filter", &request)?;
        thread::sleep(PAUSE);
        let (answer, burstpack) = self.burstpack.call("POST /filter", &request)?;

        if condition == Condition::FitNowhere {
            ensure!(
                answer.starts_with(br#"{"Nodes":null,"NodeNames":[],"#),
                "a pod that fits nowhere was given a node"
            );
            self.api.emit("DELETED", &pod);
            return Ok((echo, burstpack));
        }
        let answer: Value = serde_json::from_slice(&answer)?;
        let node = answer["NodeNames"][0].as_str().with_context(|| format!("no node: {:.300}", answer.to_string()))?;
        let args = json!({ "PodName": name, "PodNamespace": "bench", "PodUID": name, "Node": node });
        let (bound, _) = self.burstpack.call("POST /bind", &args.to_string())?;
        // Churn may have put another pod there since.
        if bound == br#"{"Error":""}"# {
            let pod = cluster.pod(workload, &name, node);
            self.api.emit("ADDED", &pod);
            self.running.push_back(pod);
        }
        if self.running.len() > cluster.nodes.len() / 10 {
            self.running.pop_front().inspect(|pod| self.api.emit("DELETED", pod));
        }
        Ok((echo, burstpack))
    }
}

fn disturb(condition: Condition, api: &Api, admin: SocketAddr, done: &AtomicBool) -> anyhow::Result<()> {
    let (started, mut random) = (Instant::now(), ChaCha8Rng::seed_from_u64(3));
    for tick in (1..).take_while(|_| !done.load(Ordering::Relaxed)) {
        let period = match condition {
            Condition::FitNowhere | Condition::Replicas | Condition::WithPreference => return Ok(()),
            Condition::Scraped => {
                Connection::open(admin)?.call("GET /metrics", "")?;
                Duration::from_secs(1)
            }
            Condition::Churning => {
                let pod = api.running_pod(random.random_range(..api.cluster.pods.len()));
                api.emit("DELETED", &pod);
                api.emit("ADDED", &pod);
                Duration::from_secs(2) / CHANGES_A_SECOND
            }
        };
        thread::sleep((period * tick).saturating_sub(started.elapsed()));
    }
    Ok(())
}

fn latency(mut times: Vec<Duration>) -> Latency {
    times.sort_unstable();
    [times.len() / 2, times.len() * 99 / 100, times.len() - 1].map(|rank| times[rank].as_secs_f64() * 1e6)
}
