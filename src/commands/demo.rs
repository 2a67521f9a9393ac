//! `burstpack demo`.

use std::net::{Ipv4Addr, SocketAddr};

use clap::value_parser;

use super::lifecycle;
use super::options::{PolicyArgs, node_cpu};
use crate::engine::Millicores;
use crate::files::Format;
use crate::studies::demo::{Demo, Scenario};

/// Schedule a few dozen Deployments through the real server, with no cluster
#[derive(clap::Args)]
pub struct DemoArgs {
    /// How many pods to schedule
    #[arg(long, default_value_t = 400, value_parser = value_parser!(u32).range(1..=5000))]
    pods: u32,

    /// The CPU of each node
    #[arg(long, value_name = "CORES", default_value = "16", value_parser = node_cpu)]
    node_cpu: Millicores,

    /// Decides how many replicas each Deployment has, and the samples
    #[arg(long, default_value_t = 1)]
    seed: u64,

    /// Keep serving afterwards, for a look at /metrics
    #[arg(long)]
    stay: bool,

    /// Where metrics and explanations are served [default: a free port on loopback]
    #[arg(long, value_name = "ADDRESS")]
    admin_listen: Option<SocketAddr>,

    /// The report's format
    #[arg(short, long, value_enum, default_value_t)]
    output: Format,

    #[command(flatten)]
    policy: PolicyArgs,
}

impl DemoArgs {
    pub fn run(self) -> anyhow::Result<()> {
        lifecycle::block_on(async {
            let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
            let admin = lifecycle::listen(self.admin_listen.unwrap_or(any_port), "--admin-listen").await?;
            let address = admin.local_addr()?;
            let scenario = Scenario { pods: self.pods as usize, node_cpu: self.node_cpu, seed: self.seed };
            let demo = Demo::start(self.policy.policy(), scenario, admin).await?;
            let report = demo.run().await?;
            let interrupted = lifecycle::shutdown_signal()?;
            self.output.print(&report)?;
            if self.stay {
                eprintln!("\nServing until Ctrl-C. Try:\n  curl http://{address}/metrics");
                eprintln!("  burstpack explain --server http://{address} {}", demo.example_pod());
                interrupted.cancelled().await;
            }
            demo.stop().await
        })
    }
}
