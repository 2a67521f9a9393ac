//! Registering Prometheus metrics.

use prometheus::{IntCounterVec, Opts, Registry, Result, core::Collector};

/// Makes metrics whose names start alike.
pub struct Registrar {
    prefix: &'static str,
    pub registry: Registry,
}

impl Registrar {
    pub fn new(prefix: &'static str) -> Self {
        Self { prefix, registry: Registry::new() }
    }

    pub fn add<M: Collector + Clone + 'static>(
        &self,
        name: &str,
        help: &str,
        make: impl Fn(Opts) -> Result<M>,
    ) -> Result<M> {
        let metric = make(Opts::new(name, help).namespace(self.prefix))?;
        self.registry.register(Box::new(metric.clone())).map(|()| metric)
    }

    /// A counter whose series each start at zero, so that `rate` sees their first increase.
    pub fn counter(&self, name: &str, label: &str, values: &[&str], help: &str) -> Result<IntCounterVec> {
        let counter = self.add(name, help, |opts| IntCounterVec::new(opts, &[label]))?;
        values.iter().for_each(|value| counter.with_label_values(&[value]).reset());
        Ok(counter)
    }
}
