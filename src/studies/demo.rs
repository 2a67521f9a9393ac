//! The real server over an embedded cluster, driven over HTTP the way kube-scheduler drives it.

mod report;
mod workloads;

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
pub use report::DemoReport;
use report::Placement;
use tokio::{net::TcpListener, task::JoinHandle};
use tokio_util::sync::CancellationToken;

use crate::engine::{Millicores, Policy};
use crate::extender::embedded::{EmbeddedControlPlane, Scheduler};
use crate::extender::ledger::{Ledger, LedgerSettings};
use crate::extender::metrics::Metrics;
use crate::extender::server::Server;
use crate::k8s::Pod;

#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    pub pods: usize,
    pub node_cpu: Millicores,
    /// Decides the Deployments' sizes, and the samples.
    pub seed: u64,
}

pub struct Demo {
    scenario: Scenario,
    ledger: Ledger,
    control_plane: Arc<EmbeddedControlPlane>,
    scheduler: Scheduler,
    shutdown: CancellationToken,
    server: JoinHandle<std::io::Result<()>>,
}

impl Demo {
    /// Starts the server, with its admin routes on `admin`.
    pub async fn start(policy: Policy, scenario: Scenario, admin: TcpListener) -> anyhow::Result<Self> {
        // The embedded cluster feeds the ledger directly, so the view is never stale.
        let ledger = Ledger::new(LedgerSettings { policy, stale_after: Duration::MAX, ..LedgerSettings::default() });
        let control_plane = Arc::new(EmbeddedControlPlane::new(ledger.clone()));
        let extender = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let scheduler = Scheduler::new(extender.local_addr()?)?;
        let shutdown = CancellationToken::new();
        let server = Server::new(ledger.clone(), Arc::clone(&control_plane) as _, Arc::new(Metrics::new()?));
        let server = tokio::spawn(server.run(extender, admin, shutdown.clone()));
        Ok(Self { scenario, ledger, control_plane, scheduler, shutdown, server })
    }

    /// Schedules the pods, adding a node whenever none is idle, as an autoscaler with one spare would.
    pub async fn run(&self) -> anyhow::Result<DemoReport> {
        let mut random = ChaCha8Rng::seed_from_u64(self.scenario.seed);
        let mut nodes = vec![self.add_node(1)];
        let mut placements = Vec::new();
        for manifest in workloads::pods(self.scenario.pods, &mut random) {
            let pod: Pod = serde_json::from_value(manifest.clone())?;
            self.control_plane.create(pod.clone());
            let node = self.scheduler.schedule(&manifest, &nodes).await?;
            if node.as_ref() == nodes.last() {
                nodes.push(self.add_node(nodes.len() + 1));
            }
            placements.push(Placement { load: pod.load()?, deployment: pod.replica(), node });
        }
        let policy = self.ledger.settings().policy.clone();
        Ok(DemoReport::new(self.scenario.node_cpu, &policy, &placements, &self.ledger.nodes(), &mut random))
    }

    /// The name of a pod to ask about.
    pub fn example_pod(&self) -> String {
        workloads::first_name()
    }

    pub async fn stop(self) -> anyhow::Result<()> {
        self.shutdown.cancel();
        Ok(self.server.await??)
    }

    fn add_node(&self, number: usize) -> String {
        let name = format!("node-{number:04}");
        self.ledger.apply_node(&name, self.scenario.node_cpu);
        name
    }
}
