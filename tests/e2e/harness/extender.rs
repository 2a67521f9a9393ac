//! `burstpack serve`, alone or with its scheduler.

use std::{net::SocketAddr, path::Path};

use super::{Cluster, Metrics, Process, Scheduler, Scratch, burstpack, free_address, http_get, scheduler};

/// Its addresses stay the same through a restart.
pub struct Extender {
    pub process: Process,
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
}

impl Extender {
    /// Starts burstpack, and waits until it is ready.
    pub fn start(scratch: &Scratch, kubeconfig: &Path, flags: &[&str]) -> Self {
        let mut extender = Self::spawn(scratch, kubeconfig, flags);
        extender.wait_until_ready();
        extender
    }

    pub fn spawn(scratch: &Scratch, kubeconfig: &Path, flags: &[&str]) -> Self {
        let (address, admin_address) = (free_address(), free_address());
        let mut command = burstpack();
        command.arg("serve").arg("--kubeconfig").arg(kubeconfig).args(flags);
        command.args([format!("--listen={address}"), format!("--admin-listen={admin_address}")]);
        Self { process: Process::spawn(scratch, "burstpack", command), address, admin_address }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn admin_url(&self) -> String {
        format!("http://{}", self.admin_address)
    }

    pub fn is_ready(&self) -> bool {
        answers_ready(&self.admin_url())
    }

    #[track_caller]
    pub fn wait_until_ready(&mut self) {
        let url = self.admin_url();
        self.process.wait_until("burstpack is ready", || answers_ready(&url));
    }

    #[track_caller]
    pub fn metrics(&self) -> Metrics {
        Metrics::scrape(&format!("{}/metrics", self.admin_url()))
    }
}

fn answers_ready(admin_url: &str) -> bool {
    http_get(&format!("{admin_url}/readyz")).is_some_and(|(status, _)| status.is_success())
}

/// What one of the chart's pods runs.
pub struct Replica {
    pub scheduler: Scheduler,
    pub extender: Extender,
}

impl Replica {
    pub fn start(cluster: &Cluster, flags: &[&str]) -> Self {
        let weight = scheduler::weight_flag();
        let extender = Extender::start(&cluster.scratch, &cluster.kubeconfig, &[flags, &[&weight]].concat());
        let config = scheduler::config(&cluster.kubeconfig, Some(&extender.url()));
        Self { scheduler: Scheduler::start(&cluster.scratch, &config), extender }
    }
}
