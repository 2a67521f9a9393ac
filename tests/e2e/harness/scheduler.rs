//! The stock kube-scheduler.

use std::{path::Path, process::Command, sync::LazyLock};

use serde_json::{Value, json};

use super::{Cluster, Process, Scratch, With, rendered, tool};
use crate::support::isolated;

pub struct Scheduler {
    pub process: Process,
}

impl Scheduler {
    /// Starts a scheduler with this KubeSchedulerConfiguration. Pods created before it is ready just wait.
    pub fn start(scratch: &Scratch, config: &Value) -> Self {
        Self::start_with(scratch, config, &[])
    }

    /// Starts the cluster's own scheduler.
    pub fn start_default(cluster: &Cluster) -> Self {
        Self::start(&cluster.scratch, &default_config(&cluster.kubeconfig))
    }

    /// Under an API server with `--emulated-version`, a scheduler without that flag never finishes starting.
    pub fn start_with(scratch: &Scratch, config: &Value, flags: &[&str]) -> Self {
        let mut command = tool("kube-scheduler");
        command.args(flags);
        Self::spawn(scratch, command, config)
    }

    /// Starts another build of the scheduler.
    pub fn start_program(scratch: &Scratch, program: &Path, config: &Value) -> Self {
        Self::spawn(scratch, isolated(program.into()), config)
    }

    fn spawn(scratch: &Scratch, mut command: Command, config: &Value) -> Self {
        command.arg("--config").arg(scratch.write_json("kube-scheduler.json", config)).arg("--secure-port=0");
        Self { process: Process::spawn(scratch, "kube-scheduler", command) }
    }
}

static INSTALLED: LazyLock<Value> = LazyLock::new(|| {
    let config_map = rendered("scheduler/config.yaml", &[]);
    serde_saphyr::from_str(config_map["data"]["config.yaml"].as_str().unwrap()).unwrap()
});

/// Tells burstpack the weight that [`config`] gives it, as the chart does.
pub fn weight_flag() -> String {
    format!("--extender-weight={}", INSTALLED["extenders"][0]["weight"])
}

/// What the chart installs by default, less leader election and client rate limits.
pub fn config(kubeconfig: &Path, extender_url: Option<&str>) -> Value {
    let extender = |url| INSTALLED["extenders"][0].clone().with(json!({"urlPrefix": url}));
    INSTALLED.clone().with(json!({
        "clientConnection": {"kubeconfig": kubeconfig, "qps": 5000, "burst": 5000},
        "leaderElection": {"leaderElect": false},
        "extenders": Vec::from_iter(extender_url.map(extender)),
    }))
}

/// The same for the default scheduler, which has no extender.
pub fn default_config(kubeconfig: &Path) -> Value {
    config(kubeconfig, None).with(json!({"profiles": null}))
}
