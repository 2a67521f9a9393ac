//! The paper's fit: the idle-or-busy item nearest to the readings, by the L1 distance between distribution functions.

use super::millicores;
use crate::engine::Profile;

/// The item and its distance in cores, for readings that are `sorted` and not empty.
///
/// That distance is how far the readings must move on average: the lowest few to zero, and the rest to the burst,
/// which is therefore best put at their median. Every such cut is tried.
pub fn nearest(sorted: &[f32]) -> (Profile, f64) {
    let count = sorted.len();
    let mut below = vec![0.0];
    for cores in sorted {
        below.push(below[below.len() - 1] + f64::from(*cores));
    }
    let cuts = (0..count).map(|idle| {
        let median = usize::midpoint(idle, count - 1);
        let burst = f64::from(sorted[median]);
        let raised = burst * (median - idle) as f64 - (below[median] - below[idle]);
        let lowered = below[count] - below[median] - burst * (count - median) as f64;
        (below[idle] + raised + lowered, idle, burst)
    });
    let (moved, idle, burst) = cuts.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    let (p, burst) = (1.0 - idle as f64 / count as f64, millicores(burst));
    let profile = Profile::bernoulli((p * 1e6).round() / 1e6, burst, 0).unwrap_or_else(|_| Profile::steady(burst));
    (profile, moved.max(0.0) / count as f64)
}
