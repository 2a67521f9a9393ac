//! Pods bound a second under the real kube-scheduler: alone, with an extender that decides nothing, and with burstpack.
//!
//! All processes share one machine, so only the ratios carry over. `cargo bench --bench scheduler -- --help`

#![allow(clippy::unwrap_used, clippy::panic, reason = "the harness fails by panicking")]

#[path = "../../tests/e2e"]
mod e2e {
    #[allow(dead_code, unused_imports, reason = "the benchmark uses a part")]
    pub mod harness;
}
mod echo;
#[path = "../../tests/oracle/mod.rs"]
mod oracle;
mod report;
mod reserves;
mod scenario;
#[path = "../../tests/support/mod.rs"]
mod support;
mod trial;

use std::{collections::BTreeMap, time::Duration};

use clap::Parser;
use e2e::harness::{Cluster, With, node};
use scenario::{FULL, FULL_LABEL, Queue, filler};
use serde_json::json;
use trial::{Contender, Sample};

const NODE_CORES: [usize; 5] = [96, 64, 48, 32, 16];

/// Pods bound a second under the real kube-scheduler
#[derive(Parser)]
struct Args {
    /// Cluster sizes
    #[arg(long, value_delimiter = ',', default_value = "500,5000")]
    nodes: Vec<usize>,
    /// What to queue
    #[arg(long, value_enum, value_delimiter = ',', default_value = "replicas,with-preference,fit-nowhere")]
    queues: Vec<Queue>,
    /// Who competes [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    contenders: Vec<Contender>,
    /// Trials of each contender at each size
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
    /// The longest that one trial is timed
    #[arg(long, default_value_t = 4)]
    seconds: u64,
    /// Pods queued for each trial, which ends early if they run out
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(100..))]
    pods: u16,
    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

fn main() {
    support::exit_unless_benchmarking();
    let args = Args::parse();
    for &nodes in &args.nodes {
        measure_cluster(nodes, &args);
    }
}

/// Measures an empty cluster, and then the same one with its first nodes full.
fn measure_cluster(nodes: usize, args: &Args) {
    let cluster = Cluster::start();
    let sized = |index: usize| (format!("node-{index:04}"), NODE_CORES[index * NODE_CORES.len() / nodes]);
    let full = (nodes as f64 * FULL) as usize;
    let labelled = |index: usize| {
        let (name, cores) = sized(index);
        node(&name, &cores.to_string()).with(json!({"metadata": {"labels": {FULL_LABEL: (index < full).to_string()}}}))
    };
    cluster.api.create_all(&(0..nodes).map(labelled).collect::<Vec<_>>());
    for &queue in args.queues.iter().filter(|queue| **queue != Queue::FitNowhere) {
        report::print(&format!("{nodes} nodes, empty, {queue:?}"), &measure(&cluster, queue, args));
    }
    cluster.api.create_all(&(0..full).map(sized).map(|(name, cores)| filler(&name, cores)).collect::<Vec<_>>());
    for &queue in &args.queues {
        report::print(&format!("{nodes} nodes, {:.0}% full, {queue:?}", FULL * 100.0), &measure(&cluster, queue, args));
    }
}

fn measure(cluster: &Cluster, queue: Queue, args: &Args) -> BTreeMap<Contender, Vec<Sample>> {
    let (pods, mut order) = (queue.pods(args.pods.into()), queue.contenders());
    order.retain(|contender| args.contenders.is_empty() || args.contenders.contains(contender));
    let mut samples: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for repeat in 1..=args.repeats {
        for &contender in &order {
            let sample = trial::run(cluster, contender, queue, &pods, Duration::from_secs(args.seconds));
            eprintln!("repeat {repeat}, {}: {:.0} pods/s", contender.name(), sample.pods_per_second);
            samples.entry(contender).or_default().push(sample);
        }
        // Nobody always follows the same predecessor's clean-up.
        order.reverse();
    }
    samples
}
