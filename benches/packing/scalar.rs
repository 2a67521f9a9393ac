//! FFR with plain loops, to measure the engine against. Both versions pack exactly as the engine does.

use burstpack::internal::{Alpha, Instance};

/// FFR as one would first write it: each bin keeps the distribution of its load on the grid, and a test adds up the
/// part that the item would push past the end. Only the bin that takes the item is convolved.
pub fn by_distribution(instance: &Instance, alpha: Alpha) -> Vec<usize> {
    let cells = instance.capacity as usize + 1;
    let mut bins: Vec<(f64, Vec<f64>)> = Vec::new();
    let mut placed = Vec::new();
    for item in &instance.items {
        let (p, size) = (item.p, item.size as usize);
        let risk_with = |(risk, mass): &(f64, Vec<f64>)| risk + p * mass[cells - size..].iter().sum::<f64>();
        let index = bins.iter().position(|bin| alpha.allows(risk_with(bin))).unwrap_or_else(|| {
            let mut mass = vec![0.0; cells];
            mass[0] = 1.0;
            bins.push((0.0, mass));
            bins.len() - 1
        });
        bins[index].0 = risk_with(&bins[index]);
        convolve(&mut bins[index].1, p, size, 0.0);
        placed.push(index);
    }
    placed
}

/// The same loop, but given the engine's main idea: each bin keeps its tail, so that a test is two look-ups.
pub fn by_tail(instance: &Instance, alpha: Alpha) -> Vec<usize> {
    let top = instance.capacity as usize;
    let mut tails: Vec<Vec<f64>> = Vec::new();
    let mut placed = Vec::new();
    for item in &instance.items {
        let (p, size) = (item.p, item.size as usize);
        let fits = |tail: &Vec<f64>| alpha.allows((1.0 - p) * tail[top] + p * tail[top - size]);
        let index = tails.iter().position(fits).unwrap_or_else(|| {
            tails.push(vec![0.0; top + 1]);
            tails.len() - 1
        });
        convolve(&mut tails[index], p, size, 1.0);
        placed.push(index);
    }
    placed
}

/// In place, one cell at a time.
fn convolve(cells: &mut [f64], p: f64, size: usize, below_zero: f64) {
    for x in (0..cells.len()).rev() {
        let shifted = if x >= size { cells[x - size] } else { below_zero };
        cells[x] = (1.0 - p) * cells[x] + p * shifted;
    }
}
