//! A Prometheus server, from the `PATH`.

use std::{net::SocketAddr, path::Path};

use reqwest::Url;
use serde_json::Value;

use super::{Process, Scratch, free_address, http_get, tool};

pub struct Prometheus {
    #[allow(dead_code, reason = "a benchmark reads its CPU time")]
    pub process: Process,
    address: SocketAddr,
}

impl Prometheus {
    /// Starts Prometheus over `data`, which may already hold blocks of any age, and waits until it is ready.
    pub fn start(scratch: &Scratch, config: &Value, data: &Path) -> Self {
        Self::start_with(scratch, config, data, &[])
    }

    pub fn start_with(scratch: &Scratch, config: &Value, data: &Path, flags: &[&str]) -> Self {
        Self::start_at(free_address(), scratch, config, data, flags)
    }

    pub fn start_at(address: SocketAddr, scratch: &Scratch, config: &Value, data: &Path, flags: &[&str]) -> Self {
        let mut command = tool("prometheus");
        command.arg("--config.file").arg(scratch.write_json("prometheus.json", config));
        command.arg("--storage.tsdb.path").arg(data).arg("--storage.tsdb.retention.time=100y");
        command.arg(format!("--web.listen-address={address}")).args(flags);
        let mut process = Process::spawn(scratch, "prometheus", command);
        let ready = || http_get(&format!("http://{address}/-/ready")).is_some_and(|(status, _)| status.is_success());
        process.wait_until("Prometheus is ready", ready);
        Self { process, address }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The series of an instant query, each with its `metric` and `value`.
    #[track_caller]
    pub fn query(&self, expression: &str) -> Vec<Value> {
        let url = Url::parse_with_params(&format!("{}/api/v1/query", self.url()), [("query", expression)]).unwrap();
        let (status, text) = http_get(url.as_str()).expect("Prometheus answers");
        assert!(status.is_success(), "{expression}: {text}");
        let mut answer: Value = serde_json::from_str(&text).unwrap();
        serde_json::from_value(answer["data"]["result"].take()).unwrap()
    }
}
