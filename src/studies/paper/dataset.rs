//! The items that the experiments pack.

use std::{fmt, sync::Arc};

use rand::{RngExt, SeedableRng, distr::OpenClosed01, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::engine::{Load, Millicores, Profile};

/// The engine's grid on a node of this size is one millicore, which is the paper's 1e-4 of a bin.
const CAPACITY: Millicores = 10_000;

/// What the paper tells of its Google items: their mean size and their largest.
const GOOGLE_MEAN: f64 = 0.044;
const GOOGLE_MAX: f64 = 0.773;

/// A scaled Bernoulli item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Item {
    /// The chance that it is busy.
    pub p: f64,
    /// Its size when it is.
    pub size: Millicores,
}

impl Item {
    /// The item that `load` is, unless it has something that the paper's items lack.
    pub fn of(load: &Load) -> Option<Self> {
        let p = match load.profile.levels() {
            [_] => 1.0,
            [idle, busy] if idle.cpu == 0 => busy.probability,
            _ => return None,
        };
        (load.burst_group.is_none() && load.alpha.is_none()).then_some(Self { p, size: load.profile.peak() })
    }

    /// The item as the engine takes it.
    pub fn load(self) -> Load {
        Profile::bernoulli(self.p, self.size, 0).unwrap_or_else(|_| Profile::steady(self.size)).into()
    }
}

/// Items in their order of arrival, none larger than a bin.
#[derive(Clone, Debug)]
pub struct Instance {
    /// The size of a bin.
    pub capacity: Millicores,
    /// The items.
    pub items: Vec<Item>,
}

impl Instance {
    /// The size of `item` as a share of a bin.
    pub fn share(&self, item: Item) -> f64 {
        f64::from(item.size) / f64::from(self.capacity)
    }

    /// The expected total size, in bins.
    pub fn expected_load(&self) -> f64 {
        self.items.iter().map(|item| item.p * self.share(*item)).sum()
    }
}

/// A distribution of sizes. Probabilities are uniform in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Family {
    /// Uniform up to s_max
    Uniform,
    /// Normal with mean 0.1 and deviation 1, truncated at 0 and s_max
    Normal,
    /// Synthetic: log-normal, with the mean and the maximum of the paper's Google items
    GoogleLike,
}

/// Where instances come from.
#[derive(Clone, Debug)]
pub enum Dataset {
    /// Each instance is drawn anew.
    Drawn {
        /// From which sizes.
        family: Family,
        /// The largest size, as a share of a bin.
        s_max: f64,
        /// How many items.
        count: usize,
    },
    /// Each instance is these items in another order.
    Shuffled(Arc<Instance>),
}

impl Dataset {
    /// The data sets of `family`: one for each of `s_maxes`, or just one if its items are all small anyway.
    pub fn of(family: Family, s_maxes: &[f64], count: usize) -> Vec<Self> {
        let s_maxes = if family == Family::GoogleLike { &[1.0] } else { s_maxes };
        s_maxes.iter().map(|s_max| Self::Drawn { family, s_max: *s_max, count }).collect()
    }

    /// The bound on sizes that the algorithms are told, as a share of a bin.
    pub fn s_max(&self) -> f64 {
        match self {
            Self::Drawn { s_max, .. } => *s_max,
            Self::Shuffled(given) => {
                let size = given.items.iter().map(|item| item.size).max().unwrap_or(0).max(1);
                given.share(Item { p: 1.0, size })
            }
        }
    }

    /// The instance numbered `index` for this `seed`: the same on every machine, and unrelated to every other.
    pub fn instance(&self, seed: u64, index: u64) -> Instance {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(index);
        match self {
            Self::Drawn { family, s_max, count } => {
                let item = |_| Item {
                    p: rng.sample(OpenClosed01),
                    size: (family.size(*s_max, &mut rng) * f64::from(CAPACITY)).ceil() as Millicores,
                };
                Instance { capacity: CAPACITY, items: (0..*count).map(item).collect() }
            }
            Self::Shuffled(given) => {
                let mut instance = Instance::clone(given);
                instance.items.shuffle(&mut rng);
                instance
            }
        }
    }
}

impl Family {
    fn size(self, s_max: f64, rng: &mut ChaCha8Rng) -> f64 {
        match self {
            Self::Uniform => s_max * rng.sample::<f64, _>(OpenClosed01),
            // The density is nearly flat, so thinning uniform sizes wastes few draws however small s_max is.
            Self::Normal => loop {
                let size = Self::Uniform.size(s_max, rng);
                if rng.random_bool((-(size - 0.1).powi(2) / 2.0).exp()) {
                    break size;
                }
            },
            Self::GoogleLike => (GOOGLE_MEAN * (rng.sample::<f64, _>(StandardNormal) - 0.5).exp()).min(GOOGLE_MAX),
        }
    }
}

impl fmt::Display for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Drawn { family: Family::Uniform, .. } => "uniform",
            Self::Drawn { family: Family::Normal, .. } => "normal",
            Self::Drawn { family: Family::GoogleLike, .. } => "google-like",
            Self::Shuffled(_) => "file",
        })
    }
}
