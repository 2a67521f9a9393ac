//! `burstpack serve` at Kubernetes' limits: filter's latency against an echo, the first sync, and memory. Linux only.
//!
//! `BURSTPACK_BENCH_NODES=500,5000` sets the sizes.

mod api;
mod cluster;
mod http;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::{
    env,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::Context;
use api::Api;
use burstpack::internal::table;
use cluster::{Cluster, pod_name};
use http::{Connection, ECHO_VARIABLE};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use support::{Process, Scratch, burstpack, free_address, isolated, peak_mib, wait_for};
use tokio::runtime::Runtime;

/// Filter calls in each condition.
const CALLS: usize = 2000;
/// The scheduler asks about once in this time at its best.
const PAUSE: Duration = Duration::from_millis(2);
const CHANGES_A_SECOND: u32 = 500;

#[derive(Clone, Copy, Debug)]
enum Condition {
    Quiet,
    /// `/metrics` is read once a second.
    Scraped,
    /// Other pods are deleted and added.
    Churning,
}

/// The median, the 99th percentile and the maximum, in microseconds.
type Latency = [f64; 3];

struct Figures {
    nodes: usize,
    sync: Duration,
    ready_after_list: Duration,
    peak_mib: f64,
    /// For each condition, the echo's and burstpack's.
    latencies: Vec<(Condition, Latency, Latency)>,
}

/// A scheduler that asks both extenders about each pod.
struct Driver {
    api: Arc<Api>,
    echo: Connection,
    burstpack: Connection,
    random: ChaCha8Rng,
    node_names: String,
    next_pod: usize,
}

impl Driver {
    fn measure(&mut self, condition: Condition, admin: SocketAddr) -> anyhow::Result<(Condition, Latency, Latency)> {
        let (api, done) = (Arc::clone(&self.api), AtomicBool::new(false));
        let times = thread::scope(|scope| {
            let disturbance = scope.spawn(|| disturb(condition, &api, admin, &done));
            let times = (0..CALLS).map(|_| self.schedule()).collect::<anyhow::Result<(Vec<_>, Vec<_>)>>();
            done.store(true, Ordering::Relaxed);
            disturbance.join().ok().context("the disturbance panicked")?.and(times)
        })?;
        Ok((condition, latency(times.0), latency(times.1)))
    }

    /// Times one filter call to each extender, then binds the pod. It is deleted again a while later.
    fn schedule(&mut self) -> anyhow::Result<(Duration, Duration)> {
        let cluster = &self.api.cluster;
        let (workload, name) = (self.random.random_range(..cluster.workloads()), pod_name(self.next_pod));
        let request =
            format!(r#"{{"Pod":{},"Nodes":null,"NodeNames":{}}}"#, cluster.pod(workload, &name, ""), self.node_names);
        thread::sleep(PAUSE);
        let (_, echo) = self.echo.call("POST /filter", &request)?;
        thread::sleep(PAUSE);
        let (answer, burstpack) = self.burstpack.call("POST /filter", &request)?;

        let answer: Value = serde_json::from_slice(&answer)?;
        let node = answer["NodeNames"][0].as_str().with_context(|| format!("no node: {:.300}", answer.to_string()))?;
        let args = json!({ "PodName": name, "PodNamespace": "bench", "PodUID": name, "Node": node });
        let (bound, _) = self.burstpack.call("POST /bind", &args.to_string())?;
        // Churn may have put another pod there since.
        if bound == br#"{"Error":""}"# {
            self.api.emit("ADDED", &cluster.pod(workload, &name, node));
        }
        let leaving = self.next_pod - cluster.nodes.len() / 10;
        if leaving >= cluster.pods.len() {
            self.api.emit("DELETED", &cluster.pod(workload, &pod_name(leaving), node));
        }
        self.next_pod += 1;
        Ok((echo, burstpack))
    }
}

fn disturb(condition: Condition, api: &Api, admin: SocketAddr, done: &AtomicBool) -> anyhow::Result<()> {
    let (started, mut random) = (Instant::now(), ChaCha8Rng::seed_from_u64(3));
    for tick in (1..).take_while(|_| !done.load(Ordering::Relaxed)) {
        let period = match condition {
            Condition::Quiet => return Ok(()),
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

fn measure(nodes: usize, runtime: &Runtime) -> anyhow::Result<Figures> {
    let cluster = Cluster::new(nodes)?;
    eprintln!("{} pods fill {} of {nodes} nodes", cluster.pods.len(), cluster.nodes_in_use);
    let (api, api_address) = runtime.block_on(Api::start(cluster))?;
    let scratch = Scratch::new();
    let config = json!({
        "clusters": [{ "name": "bench", "cluster": { "server": format!("http://{api_address}") } }],
        "contexts": [{ "name": "bench", "context": { "cluster": "bench" } }],
        "current-context": "bench",
    });
    let kubeconfig = scratch.write_json("kubeconfig", &config);

    let (echo, extender, admin) = (free_address(), free_address(), free_address());
    let mut command = isolated(env::current_exe()?);
    command.env(ECHO_VARIABLE, echo.to_string());
    let _echo = Process::spawn(&scratch, "echo", command);
    let (started, mut command) = (Instant::now(), burstpack());
    command.args(["serve", "--log-level=error", &format!("--listen={extender}"), &format!("--admin-listen={admin}")]);
    command.env("BURSTPACK_KUBECONFIG", kubeconfig);
    let burstpack = Process::spawn(&scratch, "burstpack", command);
    let mut probe = Connection::open(admin)?;
    wait_for("burstpack is ready", || probe.call("GET /readyz", "").ok());
    let (sync, ready_after_list) = (started.elapsed(), api.listed.lock().context("never listed")?.elapsed());

    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut names: Vec<_> = api.cluster.nodes.iter().map(|(name, _)| name).collect();
    names.shuffle(&mut random);
    let (node_names, next_pod) = (serde_json::to_string(&names)?, api.cluster.pods.len());
    let (echo, extender) = (Connection::open(echo)?, Connection::open(extender)?);
    let mut driver = Driver { api, echo, burstpack: extender, random, node_names, next_pod };
    let conditions = [Condition::Quiet, Condition::Scraped, Condition::Churning];
    let latencies =
        conditions.into_iter().map(|condition| driver.measure(condition, admin)).collect::<Result<_, _>>()?;
    Ok(Figures {
        nodes,
        sync,
        ready_after_list,
        peak_mib: peak_mib(burstpack.id()).context("cannot read the memory from /proc")?,
        latencies,
    })
}

fn report(all: &[Figures]) {
    let rows = all.iter().flat_map(|figures| {
        figures.latencies.iter().map(|(condition, echo, burstpack)| {
            let cells = |[median, p99, max]: &Latency| format!("{median:.0} / {p99:.0} / {max:.0}");
            let [median, p99] = [0, 1].map(|rank| format!("{:.2}", burstpack[rank] / echo[rank]));
            [figures.nodes.to_string(), format!("{condition:?}"), cells(echo), cells(burstpack), median, p99]
        })
    });
    println!("Filter over all nodes, {CALLS} calls: median / p99 / max in µs. The target is 2 times the echo.\n");
    println!("{}\n", table(&["NODES", "CONDITION", "ECHO", "BURSTPACK", "MEDIAN RATIO", "P99 RATIO"], rows));

    let rows = all.iter().map(|figures| {
        let [sync, ready] = [figures.sync, figures.ready_after_list].map(|time| format!("{:.2}", time.as_secs_f64()));
        [figures.nodes.to_string(), sync, ready, format!("{:.0}", figures.peak_mib)]
    });
    println!("The targets at 5,000 nodes are 10 s from the last listed pod, and 400 MiB.\n");
    println!("{}", table(&["NODES", "SYNC s", "AFTER THE LAST POD s", "PEAK MiB"], rows));

    if let [small, .., large] = all {
        println!(
            "\n{} times the nodes take {:.1} times the filter time, {:.1} times the sync and {:.1} times the memory.",
            large.nodes / small.nodes,
            large.latencies[0].2[0] / small.latencies[0].2[0],
            large.sync.div_duration_f64(small.sync),
            large.peak_mib / small.peak_mib,
        );
    }
}

fn main() -> anyhow::Result<()> {
    let runtime = Runtime::new()?;
    if let Ok(address) = env::var(ECHO_VARIABLE) {
        return runtime.block_on(http::echo(address.parse()?));
    }
    let sizes = env::var("BURSTPACK_BENCH_NODES").unwrap_or_else(|_| "500,5000".to_owned());
    report(&sizes.split(',').map(|nodes| measure(nodes.parse()?, &runtime)).collect::<Result<Vec<_>, _>>()?);
    Ok(())
}
