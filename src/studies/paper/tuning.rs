//! The paper's grid search for `p_max` and `s_min`.

use rayon::prelude::*;
use serde::Serialize;

use crate::engine::Grouping;

const S_MINS: [f64; 6] = [0.05, 0.1, 0.2, 0.3, 0.5, 1.0];

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct GridPoint {
    /// Bursts likelier than this are confident.
    pub p_max: f64,
    /// Other bursts of at most this share of a node are minor.
    pub s_min: f64,
}

impl GridPoint {
    /// The groups at this point.
    pub fn grouping(self) -> Grouping {
        Grouping::fixed(self.p_max, self.s_min)
    }
}

/// The points worth trying on sizes up to `s_max`, by `p_max` and then `s_min`. Every `s_min` from `s_max` up packs
/// alike, so only the first is kept.
pub fn grid(s_max: f64) -> Vec<GridPoint> {
    let useful = S_MINS.iter().position(|s_min| *s_min >= s_max).unwrap_or(S_MINS.len() - 1);
    let row = |tenths| {
        S_MINS[..=useful].iter().map(move |s_min| GridPoint { p_max: f64::from(tenths) / 10.0, s_min: *s_min })
    };
    (1..=10).flat_map(row).collect()
}

/// Every point of the grid with its `cost`, worked out on all cores.
pub fn search<Cost: Send>(s_max: f64, cost: impl Fn(Grouping) -> Cost + Sync) -> Vec<(GridPoint, Cost)> {
    grid(s_max).into_par_iter().map(|candidate| (candidate, cost(candidate.grouping()))).collect()
}

/// The cheapest point. Of equals it takes the one with the fewest groups, which travels best to other inputs.
pub fn best<Cost: Ord>(costs: &[(GridPoint, Cost)]) -> Option<GridPoint> {
    let fewer_groups = |a: &GridPoint, b: &GridPoint| b.s_min.total_cmp(&a.s_min).then(b.p_max.total_cmp(&a.p_max));
    costs.iter().min_by(|a, b| a.1.cmp(&b.1).then(fewer_groups(&a.0, &b.0))).map(|(candidate, _)| *candidate)
}
