//! How long a pod may take to start.

use std::time::Duration;

use serde::Deserialize;

use super::Pod;

/// A probe's clock starts only once the image has been pulled.
const TO_PULL_AN_IMAGE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Probe {
    initial_delay_seconds: Option<u32>,
    period_seconds: Option<u32>,
    failure_threshold: Option<u32>,
}

impl Probe {
    /// With Kubernetes' defaults.
    fn patience(self) -> Duration {
        let failing = self.period_seconds.unwrap_or(10).saturating_mul(self.failure_threshold.unwrap_or(3));
        Duration::from_secs(failing.saturating_add(self.initial_delay_seconds.unwrap_or(0)).into())
    }
}

impl Pod {
    /// How long its probes give it, if it has yet to be ready. A pod with no probe is ready as soon as it runs.
    pub fn time_to_start(&self) -> Option<Duration> {
        let probes = self.running_containers().flat_map(|it| [it.startup_probe, it.readiness_probe, it.liveness_probe]);
        Some(TO_PULL_AN_IMAGE + probes.flatten().map(Probe::patience).max().filter(|_| !self.is_ready())?)
    }
}
