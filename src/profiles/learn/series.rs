//! Statistics of readings. Those of no readings are zero.

use multiversion::multiversion;

/// Enough independent sums to keep the vector units busy.
const LANES: usize = 64;

pub fn mean(readings: impl Iterator<Item = f32>) -> f64 {
    let (count, sum) = readings.fold((0.0, 0.0), |(count, sum), cores| (count + 1.0, sum + f64::from(cores)));
    sum / f64::max(count, 1.0)
}

pub fn deviation(readings: impl Iterator<Item = f32> + Clone) -> f64 {
    let mean = mean(readings.clone());
    let squares = readings.map(|cores| (f64::from(cores) - mean).powi(2));
    let (count, sum) = squares.fold((0.0, 0.0), |(count, sum), square| (count + 1.0, sum + square));
    (sum / f64::max(count - 1.0, 1.0)).sqrt()
}

pub fn peak(readings: impl Iterator<Item = f32>) -> f64 {
    readings.fold(0.0, f32::max).into()
}

pub fn sorted(readings: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut readings: Vec<_> = readings.collect();
    readings.sort_unstable_by(f32::total_cmp);
    readings
}

/// The lowest reading that a share `q` of `sorted` does not exceed.
pub fn quantile(sorted: &[f32], q: f64) -> f64 {
    let rank = (q * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).map_or(0.0, |cores| f64::from(*cores))
}

/// Each reading less the mean, with zero in the gaps.
pub fn centred(row: &[f32]) -> Vec<f32> {
    let mean = mean(crate::profiles::usage::present(row)) as f32;
    row.iter().map(|cores| if cores.is_nan() { 0.0 } else { cores - mean }).collect()
}

/// Adds `row` to `sum`, step by step. A gap adds nothing.
pub fn add(sum: &mut [f32], row: &[f32]) {
    sum.iter_mut().zip(row).for_each(|(sum, cores)| *sum += if cores.is_nan() { 0.0 } else { *cores });
}

/// The sum of products. The order of additions is fixed, so every processor gives the same bits.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx"))]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    a_rest.iter().zip(b_rest).map(|(a, b)| a * b).chain(sums).sum()
}
