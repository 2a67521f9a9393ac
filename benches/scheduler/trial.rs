//! One contender works through a standing queue of pods.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use reqwest::Method;
use serde_json::{Value, json};

use crate::{
    e2e::harness::{Cluster, Extender, PodEvents, Scheduler, With, scheduler},
    echo,
    reserves::{self, Reserves},
    scenario::Queue,
    support::cpu_seconds,
};

/// Binds that go untimed, while connections open and caches fill.
const WARM_UP: usize = 30;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Contender {
    /// The default profile, which samples nodes. Its client rate limit is lifted, as everyone's is.
    Stock,
    EchoAll,
    Echo16,
    /// Refuses every node, with a reason.
    EchoNone,
    /// The same, on nodes whose reserves burstpack has left standing. It shows what they cost kube-scheduler itself.
    EchoAmongReserves,
    Burstpack,
    WithReserves,
}

impl Contender {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stock => "stock",
            Self::EchoAll => "echo, returns all",
            Self::Echo16 => "echo, returns 16",
            Self::EchoNone => "echo, returns none",
            Self::EchoAmongReserves => "echo among reserves",
            Self::Burstpack => "burstpack",
            Self::WithReserves => "with reserves",
        }
    }
}

pub const PROCESSES: [&str; 4] = ["scheduler", "extender", "API server", "etcd"];

pub struct Sample {
    pub pods_per_second: f64,
    /// For reserves, beside the one that binds the pod.
    pub writes_per_pod: Option<f64>,
    /// On the nodes that took any.
    pub pods_per_node: Option<f64>,
    /// For each of [`PROCESSES`].
    pub cpu_seconds_per_pod: [Option<f64>; 4],
}

pub fn run(cluster: &Cluster, contender: Contender, queue: Queue, pods: &[Value], window: Duration) -> Sample {
    cluster.api.create_all(pods);
    let has_reserves = matches!(contender, Contender::WithReserves | Contender::EchoAmongReserves);
    let reserves = has_reserves.then(|| Reserves::prepare(cluster));
    let sample = schedule(cluster, contender, reserves.as_ref(), queue, pods.len(), window);
    if contender >= Contender::Burstpack {
        cluster.assert_safe(0.01);
    }
    reserves.into_iter().for_each(|reserves| reserves.remove(cluster));
    let (status, _) = cluster.api.send(Method::DELETE, "/api/v1/namespaces/default/pods?gracePeriodSeconds=0", None);
    assert!(status.is_success(), "cannot delete the pods: {status}");
    sample
}

fn schedule(
    cluster: &Cluster,
    contender: Contender,
    reserves: Option<&Reserves>,
    queue: Queue,
    queued: usize,
    window: Duration,
) -> Sample {
    let weight = scheduler::weight_flag();
    let serve = |flags: &[&str]| Extender::start(&cluster.scratch, &cluster.kubeconfig, flags);
    let (echo, burstpack) = match contender {
        Contender::Stock => (None, None),
        Contender::EchoAll => (Some(echo::start(cluster.api.clone(), usize::MAX)), None),
        Contender::Echo16 => (Some(echo::start(cluster.api.clone(), 16)), None),
        Contender::EchoNone => (Some(echo::start(cluster.api.clone(), 0)), None),
        Contender::EchoAmongReserves => {
            reserves.unwrap().settled_writes(&serve(&[reserves::FLAG]));
            (Some(echo::start(cluster.api.clone(), 0)), None)
        }
        Contender::Burstpack => (None, Some(serve(&[&weight]))),
        Contender::WithReserves => (None, Some(serve(&[&weight, reserves::FLAG]))),
    };
    let settled_writes = || Some(reserves?.settled_writes(burstpack.as_ref()?));
    let writes_before = settled_writes();
    let url = echo.as_ref().map(|echo| echo.url()).or(burstpack.as_ref().map(Extender::url));
    let mut config = scheduler::config(&cluster.kubeconfig, url.as_deref());
    if url.is_none() {
        config = config.with(json!({"profiles": [{"schedulerName": "burstpack"}], "percentageOfNodesToScore": 0}));
    }

    // No trial should pay for the garbage that was left by creating its pods, or by the trial before.
    assert!(cluster.api.has("/debug/pprof/heap?gc=1"), "cannot have the API server collect its garbage");

    // A pod that fits nowhere is done with once the scheduler has first written that on it.
    let (selector, mut seen) =
        (if queue == Queue::FitNowhere { "spec.nodeName=" } else { "spec.nodeName!=" }, HashSet::new());
    let events = PodEvents::watch(&cluster.api, selector);
    let mut binds = events.filter(|event| seen.insert(event["object"]["metadata"]["uid"].to_string()));
    let scheduler = Scheduler::start(&cluster.scratch, &config);
    // The echo runs in this process, so its figure includes the counting of binds.
    let extender = echo.as_ref().map(|_| std::process::id()).or(burstpack.as_ref().map(|it| it.process.id()));
    let processes = [Some(scheduler.process.id()), extender, Some(cluster.api_server.id()), Some(cluster.etcd.id())];
    let cpu = || processes.map(|id| cpu_seconds(id?));

    binds.nth(WARM_UP - 1);
    let (start, cpu_before) = (Instant::now(), cpu());
    let bound = binds.take(queued - WARM_UP).take_while(|_| start.elapsed() < window).count() as f64;
    let (elapsed, cpu_after) = (start.elapsed(), cpu());
    drop(scheduler);
    let writes = settled_writes().zip(writes_before).map(|(after, before)| after - before);
    let writes_per_pod = writes.map(|writes| writes / (bound + WARM_UP as f64));
    Sample {
        writes_per_pod,
        pods_per_node: burstpack.and_then(|_| pods_per_node(cluster)),
        pods_per_second: bound / elapsed.as_secs_f64(),
        cpu_seconds_per_pod: std::array::from_fn(|index| Some((cpu_after[index]? - cpu_before[index]?) / bound)),
    }
}

fn pods_per_node(cluster: &Cluster) -> Option<f64> {
    let bound = cluster.api.list("/api/v1/namespaces/default/pods?fieldSelector=spec.nodeName!%3D");
    let nodes: HashSet<_> = bound.iter().map(|pod| pod["spec"]["nodeName"].as_str()).collect();
    (!bound.is_empty()).then(|| bound.len() as f64 / nodes.len() as f64)
}
