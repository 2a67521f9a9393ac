//! History written into a real Prometheus, as if cAdvisor had been scraped once a minute.

use std::fmt::Write;
use std::ops::Range;

use serde_json::json;

use crate::harness::{Process, Scratch, free_address, http_get, run, tool};

/// The Unix time of minute 0.
pub const START: usize = 1_735_689_600;

/// The minutes in a day.
pub const DAY: usize = 24 * 60;

/// OpenMetrics text, for pods in the namespace `default`.
#[derive(Default)]
pub struct Backfill(String);

pub struct Server {
    pub url: String,
    _process: Process,
}

impl Backfill {
    /// Adds a CPU counter, as minutes and the seconds used by then.
    pub fn counter(&mut self, pod: &str, labels: &str, samples: impl Iterator<Item = (usize, f64)>) {
        self.add("container_cpu_usage_seconds_total", pod, labels, samples);
    }

    /// Adds what kube-state-metrics says of a pod's controller.
    pub fn owner(&mut self, pod: &str, kind: &str, name: &str, minutes: Range<usize>) {
        let labels = format!(r#"owner_kind="{kind}",owner_name="{name}",owner_is_controller="true""#);
        self.add("kube_pod_owner", pod, &labels, minutes.map(|minute| (minute, 1.0)));
    }

    /// Starts Prometheus over this history, with extra `flags`.
    pub fn serve(&self, scratch: &Scratch, flags: &[&str]) -> Server {
        let (text, data) = (scratch.write("history.txt", format!("{}# EOF\n", self.0)), scratch.path("tsdb"));
        let import = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h"];
        run(tool("promtool").args(import).arg(text).arg(&data));

        let (address, mut command) = (free_address(), tool("prometheus"));
        command.arg("--config.file").arg(scratch.write_json("prometheus.json", &json!({})));
        command.arg("--storage.tsdb.path").arg(data).arg("--storage.tsdb.retention.time=100y");
        command.arg(format!("--web.listen-address={address}")).args(flags);
        let (url, mut process) = (format!("http://{address}"), Process::spawn(scratch, "prometheus", command));
        let is_ready = || http_get(&format!("{url}/-/ready")).is_some_and(|(status, _)| status.is_success());
        process.wait_until("Prometheus is ready", is_ready);
        Server { url, _process: process }
    }

    fn add(&mut self, metric: &str, pod: &str, labels: &str, samples: impl Iterator<Item = (usize, f64)>) {
        for (minute, value) in samples {
            let time = START + 60 * minute;
            writeln!(self.0, r#"{metric}{{namespace="default",pod="{pod}",{labels}}} {value} {time}"#).unwrap();
        }
    }
}
