//! The request that right-sizing would give a pod, by the Vertical Pod Autoscaler's rule.

use super::{learn::series, usage::WorkloadUsage};

/// The percentile of usage that it starts from.
pub const PERCENTILE: f64 = 0.9;
/// What it multiplies that by.
pub const MARGIN: f64 = 1.15;
const LEAST_CORES: f64 = 0.025;

/// In cores. VPA's decay of old readings and its buckets are left out.
pub fn request(workload: &WorkloadUsage, percentile: f64) -> f64 {
    (MARGIN * series::quantile(&series::sorted(workload.readings()), percentile)).max(LEAST_CORES)
}
