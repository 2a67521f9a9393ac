//! The stock kube-scheduler.

use std::path::Path;

use serde_json::{Value, json};

use super::{Process, Scratch, tool};

pub struct Scheduler {
    pub process: Process,
}

impl Scheduler {
    /// Starts a scheduler with this KubeSchedulerConfiguration. Pods created before it is ready just wait.
    pub fn start(scratch: &Scratch, config: &Value) -> Self {
        Self::start_with(scratch, config, &[])
    }

    /// Under an API server with `--emulated-version`, a scheduler without that flag never finishes starting.
    pub fn start_with(scratch: &Scratch, config: &Value, flags: &[&str]) -> Self {
        let mut command = tool("kube-scheduler");
        command.args(flags);
        command.arg("--config").arg(scratch.write_json("kube-scheduler.json", config)).arg("--secure-port=0");
        Self { process: Process::spawn(scratch, "kube-scheduler", command) }
    }
}

/// The configuration that the chart installs, less leader election and client rate limits.
pub fn config(kubeconfig: &Path, extender_url: Option<&str>) -> Value {
    let extender = |url| {
        json!({
            "urlPrefix": url,
            "filterVerb": "filter",
            "prioritizeVerb": "prioritize",
            "bindVerb": "bind",
            "weight": 5,
            "nodeCacheCapable": true,
        })
    };
    let spreaders = ["NodeResourcesFit", "NodeResourcesBalancedAllocation", "ImageLocality"];
    json!({
        "apiVersion": "kubescheduler.config.k8s.io/v1",
        "kind": "KubeSchedulerConfiguration",
        "clientConnection": {"kubeconfig": kubeconfig, "qps": 5000, "burst": 5000},
        "leaderElection": {"leaderElect": false},
        "percentageOfNodesToScore": 100,
        "profiles": [{
            "schedulerName": "burstpack",
            "plugins": {"score": {"disabled": spreaders.map(|name| json!({"name": name}))}},
            "pluginConfig": [{"name": "PodTopologySpread", "args": {"defaultingType": "List"}}],
        }],
        "extenders": Vec::from_iter(extender_url.map(extender)),
    })
}
