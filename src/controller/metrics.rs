//! The controller's metrics. Only the leader's gauges say anything of the cluster.

use prometheus::{
    Gauge, GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder, core::Collector,
};

use super::decide::MoveReason;

pub struct ControllerMetrics {
    registry: Registry,
    pub leader: IntGauge,
    pub usable: IntGauge,
    pub learnt_at: Gauge,
    pub seconds: GaugeVec,
    pub workloads: IntGaugeVec,
    pub nodes: IntGaugeVec,
    pub cores: GaugeVec,
    pub raised: IntGauge,
    pub moves: IntCounterVec,
    pub errors: IntCounter,
}

impl ControllerMetrics {
    pub fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let opts = |name, help| Opts::new(name, help).namespace("burstpack_controller");
        let metrics = Self {
            leader: registered(
                &registry,
                IntGauge::with_opts(opts("leader", "1 while this controller holds the lease."))?,
            )?,
            usable: registered(
                &registry,
                IntGauge::with_opts(opts(
                    "prometheus_usable",
                    "1 while Prometheus answers, and its data is recent and whole.",
                ))?,
            )?,
            learnt_at: registered(
                &registry,
                Gauge::with_opts(opts("learnt_timestamp_seconds", "When profiles were last learnt."))?,
            )?,
            seconds: registered(
                &registry,
                GaugeVec::new(opts("last_duration_seconds", "How long the last of each task took."), &["task"])?,
            )?,
            workloads: registered(
                &registry,
                IntGaugeVec::new(opts("workloads", "Workloads, by what becomes of their requests."), &["state"])?,
            )?,
            nodes: registered(
                &registry,
                IntGaugeVec::new(opts("nodes_needed", "Nodes that the labelled namespaces' pods need."), &["by"])?,
            )?,
            cores: registered(
                &registry,
                GaugeVec::new(opts("requested_cpu_cores", "CPU that those pods request."), &["by"])?,
            )?,
            raised: registered(
                &registry,
                IntGauge::with_opts(opts("raised_workloads", "Workloads whose profile an overload has raised."))?,
            )?,
            moves: registered(
                &registry,
                IntCounterVec::new(opts("moves_total", "Evictions that were asked for."), &["reason", "result"])?,
            )?,
            errors: registered(
                &registry,
                IntCounter::with_opts(opts("errors_total", "Calls to the API server that failed."))?,
            )?,
            registry,
        };
        // Every series starts at zero, so that `rate` sees its first increase.
        for reason in MoveReason::ALL {
            for result in ["evicted", "refused", "failed", "dry_run"] {
                metrics.moves.with_label_values(&[&reason.to_string(), result]).reset();
            }
        }
        Ok(metrics)
    }

    pub fn render(&self) -> prometheus::Result<String> {
        TextEncoder.encode_to_string(&self.registry.gather())
    }

    /// Logs and counts a failure.
    pub fn note<T>(&self, what: &str, outcome: anyhow::Result<T>) -> Option<T> {
        let note = |error: &anyhow::Error| {
            self.errors.inc();
            tracing::warn!(error = format!("{error:#}"), "cannot {what}");
        };
        outcome.inspect_err(note).ok()
    }
}

fn registered<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
