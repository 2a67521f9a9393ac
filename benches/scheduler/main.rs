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
#[path = "../../tests/support/mod.rs"]
mod support;
mod trial;

use std::{collections::BTreeMap, time::Duration};

use clap::Parser;
use e2e::harness::{Cluster, node, workload};
use trial::{Contender, Sample};

const NODE_CORES: [&str; 5] = ["16", "32", "48", "64", "96"];

/// Pods bound a second under the real kube-scheduler
#[derive(Parser)]
struct Args {
    /// Cluster sizes
    #[arg(long, value_delimiter = ',', default_value = "500,5000")]
    nodes: Vec<usize>,
    /// Trials of each contender at each size
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    repeats: u8,
    /// The longest that one trial is timed
    #[arg(long, default_value_t = 4)]
    seconds: u64,
    /// Pods queued for each trial, which ends early if they run out
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u16).range(100..))]
    pods: u16,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let args = Args::parse();
    if !args.bench {
        // `cargo test --all-targets` gets here, and must need nothing but Rust.
        return println!("run this with `cargo bench --bench scheduler`");
    }
    for &nodes in &args.nodes {
        report::print(nodes, &measure(nodes, &args));
    }
}

fn measure(nodes: usize, args: &Args) -> BTreeMap<Contender, Vec<Sample>> {
    let cluster = Cluster::start();
    let sized = |(index, cores)| node(&format!("node-{index:04}"), cores);
    cluster.api.create_all(&(0..nodes).zip(NODE_CORES.into_iter().cycle()).map(sized).collect::<Vec<_>>());
    let pods = workload::mixed_pods(args.pods.into(), 37, 108);

    let mut samples: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut order = Contender::ALL;
    for repeat in 1..=args.repeats {
        for contender in order {
            let sample = trial::run(&cluster, contender, &pods, Duration::from_secs(args.seconds));
            eprintln!("{nodes} nodes, repeat {repeat}, {}: {:.0} pods/s", contender.name(), sample.pods_per_second);
            samples.entry(contender).or_default().push(sample);
        }
        // Nobody always follows the same predecessor's clean-up.
        order.reverse();
    }
    samples
}
