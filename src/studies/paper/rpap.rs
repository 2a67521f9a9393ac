//! RPAP (the paper's Algorithm 1). With First Fit it packs as `serve --policy rpap` does, but turns each closed form
//! into a weight, so that an item takes O(log n) and no convolution.

use foldhash::HashMap;

use super::{Instance, any_fit::AnyFit};
use crate::engine::risk::closed_form::{lambda_k, mu_0, poisson_weight};
use crate::engine::{Alpha, Group, Grouping, Shape};

/// The bins of one group.
struct GroupBins<Fit> {
    fit: Fit,
    capacity: f64,
    /// The index of each among all bins.
    bins: Vec<usize>,
}

/// The bin of each item.
pub(super) fn pack<Fit: AnyFit>(instance: &Instance, alpha: Alpha, grouping: Grouping) -> Vec<usize> {
    let whole = f64::from(instance.capacity);
    let capacity = |group| match group {
        Group::Confident => whole,
        Group::Minor => whole * mu_0(grouping.s_min, alpha),
        Group::Standard(k) => lambda_k(k, alpha),
    };
    let mut rows = HashMap::default();
    let mut opened = 0;
    let bins = instance.items.iter().map(|item| {
        let group = grouping.group(Shape::bernoulli(item.p, item.size), instance.capacity);
        let weight = match group {
            Group::Confident => f64::from(item.size),
            Group::Minor => item.p * f64::from(item.size),
            Group::Standard(_) => poisson_weight(item.p),
        };
        let row = rows.entry(group).or_insert_with(|| GroupBins {
            fit: Fit::default(),
            capacity: capacity(group),
            bins: vec![],
        });
        let index = row.fit.place(weight, row.capacity);
        if index == row.bins.len() {
            row.bins.push(opened);
            opened += 1;
        }
        row.bins[index]
    });
    bins.collect()
}
