//! Synthetic usage for tests.

use std::f32::consts::TAU;

use jiff::Timestamp;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Builder, Grid, Usage, WorkloadId};

pub const DAY: usize = 288;

/// Five-minute readings. Each column is named as in a file, so a name that is repeated is a second replica.
pub fn usage<Name: AsRef<str>>(columns: impl IntoIterator<Item = (Name, Vec<f32>)>) -> Usage {
    let columns: Vec<_> = columns.into_iter().collect();
    let mut builder = Builder::new(Grid { start: Timestamp::UNIX_EPOCH, window: 300, steps: columns[0].1.len() });
    for (name, readings) in columns {
        builder.add(&WorkloadId::of_column(name.as_ref()), readings.into_iter().enumerate()).unwrap();
    }
    builder.finish()
}

/// Uniform from 0 to 1.
pub fn noise(seed: u64, steps: usize) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..steps).map(|_| rng.random()).collect()
}

/// One core for a share `p` of the steps, and a tenth otherwise.
pub fn bursts(seed: u64, p: f32, steps: usize) -> Vec<f32> {
    noise(seed, steps).iter().map(|draw| if *draw < p { 1.0 } else { 0.1 }).collect()
}

/// A workload that follows the clock a little, and now and then bursts on its own.
pub fn tidal(seed: u64, steps: usize) -> Vec<f32> {
    let tide = (0..steps).map(|step| 0.15 + 0.1 * (TAU * step as f32 / DAY as f32).sin());
    tide.zip(bursts(seed, 0.12, steps)).map(|(tide, burst)| tide + burst).collect()
}
