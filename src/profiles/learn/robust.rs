//! The default fit: a workload's lifted readings as levels, with the margins that its history calls for.

use super::joint::JointHistory;
use super::{DAY_SECONDS, Horizon, LearnSettings, WEEK_SECONDS, levels, millicores, series, unseen_share};
use crate::engine::Profile;
use crate::profiles::WorkloadUsage;
use crate::profiles::usage::present;

/// Drift is measured between this many parts of a workload's history.
const PERIODS: usize = 4;

/// Every quantile is raised by this many of its standard errors. Less than one is enough, because the
/// margins of a node's pods add up while their errors partly cancel.
const STANDARD_ERRORS: f64 = 1.0 / 3.0;

/// The extra headroom for a history that is short, and for one that missed the whole day, pro rata.
const SHORT_HEADROOM: f64 = 0.25;
const UNSEEN_DAY_HEADROOM: f64 = 0.1;
/// Likewise for the week, where there is no margin for drift. A few days leave too many pods just a little too small.
const UNSEEN_WEEK_HEADROOM: f64 = 0.02;

/// The profile of a workload with too little history to show its bursts, or whose pods are unlike each other.
pub fn cautious(workload: &WorkloadUsage, headroom: f64) -> Profile {
    Profile::steady(millicores(series::peak(workload.readings()) * (1.0 + headroom + SHORT_HEADROOM)))
}

/// The profile of the workload at `index`, which has readings.
pub fn profile(
    joint: &JointHistory<'_>,
    index: usize,
    LearnSettings { headroom, horizon, .. }: LearnSettings,
) -> Profile {
    let workload = &joint.usage.workloads[index];
    let unseen = |cycle| unseen_share(workload, joint.usage.grid, cycle);
    let (periods, for_the_week) = match horizon {
        Horizon::Lasting => (Some(periods(workload)), 0.0),
        Horizon::NextDays => (None, UNSEEN_WEEK_HEADROOM * unseen(WEEK_SECONDS)),
    };
    let scale = 1.0 + headroom + UNSEEN_DAY_HEADROOM * unseen(DAY_SECONDS) + for_the_week;
    let readings = joint.lifted_readings(index).reduce(|a, b| series::envelope(&a, &b)).unwrap_or_default();
    let with_margins = readings.iter().enumerate().map(|(rank, cores)| {
        let quantile = (rank as f64 + 0.5) / readings.len() as f64;
        let drift = periods.as_ref().map_or(0.0, |periods| STANDARD_ERRORS * standard_error(periods, quantile));
        (f64::from(*cores) * scale + drift) as f32
    });
    levels::summarise(&series::sorted(with_margins))
}

/// The readings of each of [`PERIODS`] equal parts of a workload's life, sorted.
fn periods(workload: &WorkloadUsage) -> Vec<Vec<f32>> {
    let first_row = workload.replicas.iter().take(1).flatten();
    let steps: Vec<_> = first_row.enumerate().filter(|(_, cores)| !cores.is_nan()).map(|(step, _)| step).collect();
    let readings_at = |steps: &[usize]| {
        let life = steps[0]..=steps[steps.len() - 1];
        series::sorted(workload.replicas.iter().flat_map(|row| present(&row[life.clone()])))
    };
    steps.rchunks_exact((steps.len() / PERIODS).max(1)).map(readings_at).collect()
}

/// The standard error of the quantile `q`. Neighbouring readings are far from independent, so whole periods are taken
/// as the samples.
fn standard_error(periods: &[Vec<f32>], q: f64) -> f64 {
    series::deviation(periods.iter().map(|period| series::quantile(period, q) as f32)) / (periods.len() as f64).sqrt()
}
