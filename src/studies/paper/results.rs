//! What an experiment found, for people and for programs.

use std::fmt;

use serde::Serialize;

use super::{Method, tuning::GridPoint};
use crate::engine::{Alpha, significant};
use crate::files::{percent, table};

#[derive(Clone, Debug, Serialize)]
pub struct Results {
    pub(super) seed: u64,
    pub(super) instances: u64,
    pub(super) cases: Vec<Case>,
}

/// One data set at one alpha.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Case {
    pub dataset: String,
    pub synthetic: bool,
    pub items: usize,
    pub s_max: f64,
    pub alpha: Alpha,
    pub tuned: Option<GridPoint>,
    pub results: Vec<MethodResult>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct MethodResult {
    pub algorithm: Method,
    pub bins: Spread,
    pub bins_per_expected_load: Spread,
    pub mean_overflow: Spread,
    /// Of any bin of any instance.
    pub worst_overflow: f64,
    pub approximation_constant: Option<f64>,
}

/// A figure over the instances.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(super) struct Spread {
    pub median: f64,
    pub min: f64,
    pub max: f64,
}

impl Spread {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.map(significant).collect();
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self { median: f64::midpoint(values[last / 2], values[last.div_ceil(2)]), min: values[0], max: values[last] }
    }
}

impl Case {
    /// The share by which the median of `outcome` is above FFR's, if FFR ran.
    pub fn against_ffr(&self, outcome: &MethodResult) -> Option<f64> {
        let ffr = self.results.iter().find(|other| other.algorithm == Method::Ffr)?;
        Some(outcome.bins.median / ffr.bins.median - 1.0)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cases.iter().try_for_each(|case| writeln!(f, "{case}\n"))?;
        writeln!(f, "Bins and mean overflow are medians of {} instances, seed {}.", self.instances, self.seed)?;
        writeln!(f, "C is the approximation constant.")?;
        if self.cases.iter().any(|case| case.dataset == "google-like") {
            writeln!(f, "google-like is synthetic: it has the mean and largest size of the paper's Google items.")?;
        }
        let mut outcomes = self.cases.iter().flat_map(|case| &case.results);
        if outcomes.any(|outcome| matches!(outcome.algorithm, Method::Kleinberg | Method::KleinbergC)) {
            writeln!(f, "kleinberg and kleinberg-c are a reconstruction: the constants are not the authors'.")?;
        }
        Ok(())
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} items, s_max {}, alpha {}", self.dataset, self.items, significant(self.s_max), self.alpha)?;
        if let Some(GridPoint { p_max, s_min }) = self.tuned {
            write!(f, " (tuned to p_max {p_max}, s_min {s_min})")?;
        }
        let header = ["ALGORITHM", "BINS", "MIN", "MAX", "VS FFR", "MEAN OVERFLOW", "WORST BIN", "C"];
        let rows = self.results.iter().map(|outcome| {
            [
                outcome.algorithm.to_string(),
                format!("{:.1}", outcome.bins.median),
                outcome.bins.min.to_string(),
                outcome.bins.max.to_string(),
                self.against_ffr(outcome).map_or("-".to_owned(), |share| format!("{:+.1}%", 100.0 * share)),
                percent(outcome.mean_overflow.median),
                percent(outcome.worst_overflow),
                outcome.approximation_constant.map_or("-".to_owned(), |constant| format!("{constant:.1}")),
            ]
        });
        write!(f, "\n{}", table(&header, rows))
    }
}
