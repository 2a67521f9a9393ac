//! A seeded trace of Deployments that idle and burst.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::backfill::Backfill;

pub const REPLICAS: usize = 2;
const WORKLOADS: u64 = 24;
const BURST_MINUTES: usize = 10;

pub struct Trace {
    /// What each replica of each workload uses in each minute. `app0` and `app1` burst together.
    pub cores: BTreeMap<String, Vec<f64>>,
}

impl Trace {
    pub fn new(minutes: usize) -> Self {
        let workload = |index: u64| {
            let mut rng = ChaCha8Rng::seed_from_u64(index.max(1));
            let levels = std::iter::repeat_with(|| if rng.random_bool(0.08) { 2.0 } else { 0.2 });
            (format!("app{index}"), levels.flat_map(|cores| [cores; BURST_MINUTES]).take(minutes).collect())
        };
        Self { cores: (0..WORKLOADS).map(workload).collect() }
    }

    pub fn backfill(&self) -> Backfill {
        let mut backfill = Backfill::default();
        for (name, cores) in &self.cores {
            for suffix in ["x2k4p", "q7wzn"] {
                let seconds = cores.iter().scan(0.0, |used, cores| Some(std::mem::replace(used, *used + 60.0 * cores)));
                backfill.counter(&format!("{name}-7d9f8b6c5d-{suffix}"), r#"container="main""#, seconds.enumerate());
            }
        }
        backfill
    }
}
