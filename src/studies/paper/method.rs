//! The algorithms that the experiments compare.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

use super::any_fit::{BestFit, FirstFit};
use super::{Instance, Item, kleinberg, rpap};
use crate::engine::{Algorithm, Alpha, Grouping, NodeState, PMax, Packing, Policy, policy::formulas};

/// An algorithm, with its way of choosing parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// First Fit by the convolution
    Ffr,
    /// RPAP with First Fit and the paper's formulas
    Rpap,
    /// RPAP with Best Fit and the paper's formulas
    RpapBestFit,
    /// A reconstruction of Kleinberg, Rabani and Tardos's algorithm
    Kleinberg,
    /// The reconstruction, combined with the convolution
    KleinbergC,
    /// RPAPC with the paper's formulas
    RpapcFormula,
    /// RPAPC with the result of a grid search on other instances
    RpapcTuned,
    /// RPAPC with burstpack's defaults, as `serve` runs it
    Rpapc,
    /// Offline: FFR after sorting the items, which no scheduler can do
    FfrSorted,
}

/// What a method is told besides the items.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    /// The bound on every bin's chance of overflow.
    pub alpha: Alpha,
    /// The bound on sizes, as a share of a bin.
    pub s_max: f64,
    /// The groups for [`Method::RpapcTuned`].
    pub tuned: Grouping,
}

impl Method {
    /// The bin of each item. Bins are numbered from 0 without gaps.
    pub fn pack(self, instance: &Instance, setting: Setting) -> Vec<usize> {
        let alpha = setting.alpha;
        let grouping = self.grouping(setting).unwrap_or_default();
        let policy = |algorithm| Policy { algorithm, alpha, grouping, ..Policy::default() };
        match self {
            Self::Ffr => online(instance, policy(Algorithm::Ffr)),
            Self::Rpap => rpap::pack::<FirstFit>(instance, alpha, grouping),
            Self::RpapBestFit => rpap::pack::<BestFit>(instance, alpha, grouping),
            Self::Kleinberg => kleinberg::pack(instance, alpha, false),
            Self::KleinbergC => kleinberg::pack(instance, alpha, true),
            Self::RpapcFormula | Self::RpapcTuned | Self::Rpapc => online(instance, policy(Algorithm::Rpapc)),
            Self::FfrSorted => sorted(instance, policy(Algorithm::Ffr)),
        }
    }

    /// The method's groups, if it is one of the RPAP family.
    pub fn grouping(self, setting: Setting) -> Option<Grouping> {
        match self {
            Self::Rpap | Self::RpapBestFit | Self::RpapcFormula => {
                Some(formulas::grouping(setting.alpha, setting.s_max))
            }
            Self::RpapcTuned => Some(setting.tuned),
            Self::Rpapc => Some(Grouping::suited_to(setting.alpha)),
            Self::Ffr | Self::Kleinberg | Self::KleinbergC | Self::FfrSorted => None,
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

pub(super) fn online(instance: &Instance, policy: Policy) -> Vec<usize> {
    let mut packing = Packing::new(policy, NodeState::new(instance.capacity));
    let place = |item: &Item| packing.place(item.load()).expect("no item of an instance is larger than a bin");
    instance.items.iter().map(place).collect()
}

/// The most confident first, by the measure that the default groups split in two.
fn sorted(instance: &Instance, policy: Policy) -> Vec<usize> {
    let confidence = |item: Item| item.p - PMax::BySize.at(instance.share(item));
    let mut order: Vec<_> = instance.items.iter().copied().enumerate().collect();
    order.sort_by(|(_, a), (_, b)| confidence(*b).total_cmp(&confidence(*a)));
    let (indices, items): (Vec<_>, _) = order.into_iter().unzip();
    let mut bins = vec![0; indices.len()];
    for (index, bin) in indices.into_iter().zip(online(&Instance { items, ..*instance }, policy)) {
        bins[index] = bin;
    }
    bins
}
