//! RPAP's three bounds on overflow (Kanas and Rzadca, section 5), which need only running sums.
//!
//! The paper's items are idle or busy. Here floors shrink the node, and the bursts above them take the items' place:
//! a load with many levels is never above the Bernoulli item that is at its peak whenever it is off its floor.

use statrs::function::gamma::checked_gamma_lr;

use super::{Alpha, Millicores, Profile};

/// The share of a node that the means of minor items may fill, when none is larger than `s_min`.
pub fn mu_0(s_min: f64, alpha: Alpha) -> f64 {
    let alpha = alpha.get();
    // The paper's (2a + s - sqrt(s^2 + 4as)) / 2a, rearranged so that nothing cancels when alpha is small.
    2.0 * alpha / (2.0 * alpha + s_min + (s_min * s_min + 4.0 * alpha * s_min).sqrt())
}

/// The largest Poisson mean for which more than `k` arrivals have a chance of at most alpha.
pub fn lambda_k(k: u32, alpha: Alpha) -> f64 {
    // The median is below k + 1 and alpha is at most 1/2. Bisection ends on the safe side of the root.
    let (mut safe, mut unsafe_) = (0.0, f64::from(k) + 1.0);
    for _ in 0..80 {
        let middle = f64::midpoint(safe, unsafe_);
        if poisson_tail(k, middle) <= alpha.get() { safe = middle } else { unsafe_ = middle }
    }
    safe
}

/// The mean of the Poisson variable that bounds an item which is busy with probability `p`.
pub fn poisson_weight(p: f64) -> f64 {
    -(-p.min(1.0)).ln_1p()
}

/// P(Poisson(`lambda`) > `k`).
fn poisson_tail(k: u32, lambda: f64) -> f64 {
    if lambda == 0.0 { 0.0 } else { checked_gamma_lr(f64::from(k) + 1.0, lambda).unwrap_or(1.0) }
}

/// Running sums over the loads of a node.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sums {
    /// The floors, in millicores.
    pub floor: u64,
    /// The peaks, in millicores.
    pub peak: u64,
    /// The expected demands, in millicores.
    pub mean: f64,
    largest_burst: Millicores,
    poisson_mean: f64,
    /// Two of the loads burst together, which the minor and standard proofs do not cover.
    correlated: bool,
}

impl Sums {
    /// The sums with one more load, which may be `correlated` with an earlier one.
    #[must_use]
    pub fn with(self, profile: &Profile, correlated: bool) -> Self {
        Self {
            floor: self.floor + u64::from(profile.floor()),
            peak: self.peak + u64::from(profile.peak()),
            mean: self.mean + profile.mean(),
            largest_burst: self.largest_burst.max(profile.peak() - profile.floor()),
            poisson_mean: self.poisson_mean + profile.poisson_weight(),
            correlated: self.correlated || correlated,
        }
    }

    /// What the floors leave of `capacity` for bursts, unless they alone overflow it.
    pub fn room(&self, capacity: Millicores) -> Option<Millicores> {
        capacity.checked_sub(self.floor.try_into().ok()?)
    }

    /// The bound for confident items: zero if everything can peak at once.
    pub fn confident_bound(&self, capacity: Millicores) -> f64 {
        if self.peak <= u64::from(capacity) { 0.0 } else { 1.0 }
    }

    /// The bound for minor items, by Chebyshev's inequality, as if every burst were at least `s_min` of the room.
    /// It is at most alpha exactly when the means fill at most [`mu_0`] of the room.
    pub fn minor_bound(&self, capacity: Millicores, s_min: f64) -> f64 {
        let Some(room) = self.independent_room(capacity).map(f64::from) else { return 1.0 };
        let mean = (self.mean - self.floor as f64).max(0.0);
        let size = f64::from(self.largest_burst).max(s_min * room);
        if mean < room { (size * mean / (room - mean).powi(2)).min(1.0) } else { 1.0 }
    }

    /// The bound for standard items: k of the largest burst fit, so overflow takes more than k Poisson arrivals.
    /// It is at most alpha exactly when the Poisson means add up to at most [`lambda_k`].
    pub fn standard_bound(&self, capacity: Millicores) -> f64 {
        let Some(room) = self.independent_room(capacity) else { return 1.0 };
        match room.checked_div(self.largest_burst) {
            // Past k + 1 the tail is above any alpha, and not worth computing.
            Some(k) if self.poisson_mean > f64::from(k) + 1.0 => 1.0,
            Some(k) => poisson_tail(k, self.poisson_mean),
            None => 0.0,
        }
    }

    /// The best of the three. Each holds for any mix of loads; the paper's groups only make it tight.
    pub fn best_bound(&self, capacity: Millicores) -> f64 {
        self.confident_bound(capacity).min(self.minor_bound(capacity, 0.0)).min(self.standard_bound(capacity))
    }

    fn independent_room(&self, capacity: Millicores) -> Option<Millicores> {
        self.room(capacity).filter(|_| !self.correlated)
    }
}
