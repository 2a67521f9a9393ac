//! One pod's CPU demand as a discrete distribution.

use std::sync::Arc;

use super::{Alpha, Millicores, closed_form::poisson_weight};

/// The most levels that a declared profile may have.
pub const MAX_LEVELS: usize = 32;

/// How far from 1 the probabilities may add up: enough for thirds written with three digits.
const SUM_TOLERANCE: f64 = 0.001 + ROUNDING_NOISE;
const ROUNDING_NOISE: f64 = 1e-12;

/// An amount of CPU, and the share of time that a pod asks for it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    /// The pod's whole demand at this level.
    pub cpu: Millicores,
    /// The share of time at this level.
    pub probability: f64,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ProfileError {
    /// More than [`MAX_LEVELS`].
    #[error("there are more than {MAX_LEVELS} levels; merge neighbours into the higher one")]
    TooManyLevels,
    /// A probability is negative, above 1 or not a number.
    #[error("{0} is not a probability from 0 to 1")]
    NotAProbability(f64),
    /// The probabilities do not add up to 1.
    #[error("the probabilities add up to {0:.4}; make them add up to 1")]
    Sum(f64),
}

/// A distribution of CPU demand: a *floor* that is always used, and *bursts* above it. Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    /// Never empty; ascending and distinct in CPU; probabilities are positive and add up to 1.
    levels: Arc<[Level]>,
    floor: Millicores,
    peak: Millicores,
    mean: f64,
    poisson_weight: f64,
}

impl Profile {
    /// Always `cpu`.
    pub fn steady(cpu: Millicores) -> Self {
        Self::normalised(vec![Level { cpu, probability: 1.0 }])
    }

    /// `burst` for a share `p` of the time, and `base` otherwise.
    pub fn bernoulli(p: f64, burst: Millicores, base: Millicores) -> Result<Self, ProfileError> {
        Self::from_levels([Level { cpu: burst, probability: p }, Level { cpu: base, probability: 1.0 - p }])
    }

    /// Any distribution, in any order. A sum just short of 1 is made up at the peak, so that rounding overstates risk.
    pub fn from_levels(levels: impl IntoIterator<Item = Level>) -> Result<Self, ProfileError> {
        let mut levels: Vec<_> = levels.into_iter().take(MAX_LEVELS + 1).collect();
        if levels.len() > MAX_LEVELS {
            return Err(ProfileError::TooManyLevels);
        }
        if let Some(level) = levels.iter().find(|level| !(0.0..=1.0).contains(&level.probability)) {
            return Err(ProfileError::NotAProbability(level.probability));
        }
        let sum = levels.iter().fold(0.0, |sum, level| sum + level.probability);
        if (sum - 1.0).abs() > SUM_TOLERANCE {
            return Err(ProfileError::Sum(sum));
        }
        let peak = levels.iter_mut().filter(|level| level.probability > 0.0).max_by_key(|level| level.cpu);
        if let Some(peak) = peak.filter(|_| 1.0 - sum > ROUNDING_NOISE) {
            peak.probability += 1.0 - sum;
        }
        Ok(Self::normalised(levels))
    }

    /// Sorts and merges levels whose probabilities add up to 1 or just over; the surplus comes off the bottom.
    fn normalised(mut levels: Vec<Level>) -> Self {
        levels.sort_by_key(|level| std::cmp::Reverse(level.cpu));
        levels.dedup_by(|next, kept| {
            if next.cpu == kept.cpu {
                kept.probability += next.probability;
            }
            next.cpu == kept.cpu
        });
        let mut unspent = 1.0;
        for level in &mut levels {
            level.probability = level.probability.min(unspent);
            unspent -= level.probability;
        }
        levels.retain(|level| level.probability > 0.0);
        levels.reverse();
        Self {
            floor: levels.first().map_or(0, |level| level.cpu),
            peak: levels.last().map_or(0, |level| level.cpu),
            mean: levels.iter().map(|level| f64::from(level.cpu) * level.probability).sum(),
            poisson_weight: poisson_weight(levels.iter().skip(1).map(|level| level.probability).sum()),
            levels: levels.into(),
        }
    }

    /// Whether a clone of it is alive.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.levels) > 1
    }

    /// The demand of a pod that is throttled at `limit`.
    #[must_use]
    pub fn capped(self, limit: Millicores) -> Self {
        if self.peak <= limit {
            return self;
        }
        Self::normalised(self.levels.iter().map(|level| Level { cpu: level.cpu.min(limit), ..*level }).collect())
    }

    /// This demand on top of a steady `cpu`.
    #[must_use]
    pub fn raised(self, cpu: Millicores) -> Self {
        Self::normalised(
            self.levels.iter().map(|level| Level { cpu: level.cpu.saturating_add(cpu), ..*level }).collect(),
        )
    }

    /// This demand times `factor`, rounded up.
    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        let scaled = |level: &Level| Level { cpu: (f64::from(level.cpu) * factor).ceil() as Millicores, ..*level };
        Self::normalised(self.levels.iter().map(scaled).collect())
    }

    /// The least demand that is at or above both at every quantile, within `MAX_LEVELS`.
    #[must_use]
    pub fn envelope(&self, other: &Self) -> Self {
        let mut cpus: Vec<_> = self.levels.iter().chain(other.levels()).map(|level| level.cpu).collect();
        cpus.sort_unstable_by(|a, b| b.cmp(a));
        let mut above = 0.0;
        let levels = cpus.into_iter().filter_map(|cpu| {
            let reached = self.chance_of_reaching(cpu).max(other.chance_of_reaching(cpu));
            (reached > above + ROUNDING_NOISE)
                .then(|| Level { cpu, probability: reached - std::mem::replace(&mut above, reached) })
        });
        let mut levels: Vec<_> = levels.collect();
        // Of the levels that are too many, each goes into the one above it where that adds least to the mean.
        while levels.len() > MAX_LEVELS {
            let cost =
                |lower: &usize| f64::from(levels[lower - 1].cpu - levels[*lower].cpu) * levels[*lower].probability;
            let lower = (1..levels.len()).min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(1);
            levels[lower - 1].probability += levels.remove(lower).probability;
        }
        Self::normalised(levels)
    }

    /// The share of time that the demand is `cpu` or more.
    pub fn chance_of_reaching(&self, cpu: Millicores) -> f64 {
        self.levels.iter().rev().take_while(|level| level.cpu >= cpu).map(|level| level.probability).sum()
    }

    /// The total demand of pods that rise and fall together: their quantile functions add.
    pub fn comonotone_sum<'a>(profiles: impl IntoIterator<Item = &'a Self>) -> Self {
        // Each step up in a member is reached for a share of the time. Measuring that share from the top keeps the
        // small probabilities, the ones that matter, precise.
        let mut steps = Vec::new();
        let mut cpu = 0u64;
        for profile in profiles {
            cpu += u64::from(profile.peak);
            let mut reached = 0.0;
            for pair in profile.levels.windows(2).rev() {
                reached += pair[1].probability;
                steps.push((reached.min(1.0), pair[1].cpu - pair[0].cpu));
            }
        }
        steps.push((1.0, 0));
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut above = 0.0;
        let levels = steps.into_iter().map(|(reached, rise)| {
            let level = Level { cpu: cpu.try_into().unwrap_or(Millicores::MAX), probability: reached - above };
            above = reached;
            cpu -= u64::from(rise);
            level
        });
        Self::normalised(levels.collect())
    }

    /// All levels, lowest first.
    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The lowest level.
    pub fn floor(&self) -> Millicores {
        self.floor
    }

    /// The highest level.
    pub fn peak(&self) -> Millicores {
        self.peak
    }

    /// The expected demand, in millicores.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard deviation of the demand, in millicores.
    pub fn deviation(&self) -> f64 {
        let squares = self.levels.iter().map(|level| level.probability * (f64::from(level.cpu) - self.mean).powi(2));
        squares.sum::<f64>().sqrt()
    }

    /// The mean of the Poisson variable that bounds how often the demand leaves its floor.
    pub fn poisson_weight(&self) -> f64 {
        self.poisson_weight
    }

    /// Whether the demand never changes.
    pub fn is_steady(&self) -> bool {
        self.floor == self.peak
    }

    /// The levels above the floor, lowest first, measured from the floor.
    pub fn bursts(&self) -> impl DoubleEndedIterator<Item = Level> + Clone {
        self.levels.iter().skip(1).map(|level| Level { cpu: level.cpu - self.floor, ..*level })
    }

    /// The least CPU that the demand passes no more often than `alpha` allows.
    pub fn needed_within(&self, alpha: Alpha) -> Millicores {
        let mut reached = 0.0;
        let too_likely = self.levels.iter().rev().find(|level| {
            reached += level.probability;
            !alpha.allows(reached)
        });
        too_likely.map_or(0, |level| level.cpu)
    }

    /// The demand at quantile `u` in [0, 1). A uniform `u` samples the profile.
    pub fn quantile(&self, u: f64) -> Millicores {
        let mut below = 0.0;
        let reached = self.levels.iter().find(|level| {
            below += level.probability;
            u < below
        });
        reached.map_or(self.peak, |level| level.cpu)
    }
}
