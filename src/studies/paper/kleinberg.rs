//! A reconstruction of the packing of Kleinberg, Rabani and Tardos (SIAM J. Comput. 30(1), 2000).
//!
//! The outline is theirs, but every constant is ours, chosen so that the bound beside it holds. Bin counts need not
//! match those of their algorithm.

use std::f64::consts::E;

use foldhash::HashMap;

use super::{Instance, Item};
use crate::engine::{Alpha, LoadId, SharedCpu};

/// Each class has bins of its own. `k` is the fewest such items that can overflow a bin.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Small,
    Normal,
    LargeLikely { k: u32 },
    LargeUnlikely { k: u32 },
}

/// The class of `item`, and the share of a bin of that class that it takes.
fn classify(instance: &Instance, item: Item, alpha: f64) -> (Class, f64) {
    let (p, s) = (item.p, instance.share(item));
    let bits = -alpha.log2();
    let epsilon = (bits.log2() / bits).sqrt();
    if s <= 1.0 / bits {
        // Chernoff: six times the mean is passed with a chance of at most 2^(-1/s).
        return (Class::Small, 6.0 * p * s);
    }
    if s < epsilon / 2.0 {
        // Markov, on exp(theta load): effective bandwidths that add up to epsilon leave a chance of alpha.
        let theta = -alpha.ln() / (1.0 - epsilon);
        return (Class::Normal, (p * (theta * s).exp_m1()).ln_1p() / theta / epsilon);
    }
    let k = instance.capacity / item.size + 1;
    let (count, root) = (f64::from(k), alpha.powf(1.0 / f64::from(k)));
    if p >= root {
        // Fewer than k always fit.
        (Class::LargeLikely { k }, 1.0 / (count - 1.0))
    } else {
        // k are busy at once with a chance of at most (e sum(p) / k)^k.
        (Class::LargeUnlikely { k }, p * E / (count * root))
    }
}

/// The bin of each item, by First Fit within its class. If `combined`, the convolution may also admit it.
pub(super) fn pack(instance: &Instance, alpha: Alpha, combined: bool) -> Vec<usize> {
    let mut classes: HashMap<Class, Vec<usize>> = HashMap::default();
    let mut bins: Vec<(f64, SharedCpu)> = Vec::new();
    let placed = instance.items.iter().zip(0..).map(|(item, id)| {
        let (class, weight) = classify(instance, *item, alpha.get());
        let (load, row) = (item.load(), classes.entry(class).or_default());
        // The margin lets k - 1 weights of 1 / (k - 1) fill a bin.
        let admits =
            |(filled, bin): &(f64, SharedCpu)| filled + weight <= 1.0 + 1e-12 || (combined && bin.fits(&load, alpha));
        let index = row.iter().copied().find(|index| admits(&bins[*index])).unwrap_or_else(|| {
            row.push(bins.len());
            bins.push((0.0, SharedCpu::new(instance.capacity)));
            bins.len() - 1
        });
        // However it was admitted, the item adds its weight. Otherwise the weights would stop bounding the risk.
        bins[index].0 += weight;
        bins[index].1.add(LoadId(id), load);
        index
    });
    placed.collect()
}
