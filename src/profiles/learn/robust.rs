//! The default fit: levels and burst groups that keep alpha when workloads rise together and drift.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::families::Affinities;
use super::lift::{lift, smoothed};
use super::{LearnSettings, SHORT_READINGS, levels, millicores, series, unseen_share_of_day};
use crate::engine::Profile;
use crate::profiles::usage::{GAP, present};
use crate::profiles::{Usage, WorkloadUsage};

/// The cluster's total is smoothed over this long, to leave its tide and drop the chance meetings of bursts.
const TIDE_SECONDS: u64 = 3600;

/// Workloads are one family if their readings correlate this well, or if what the tide leaves of them does this well.
const ALIKE: f32 = 0.8;
const ALIKE_BEYOND_THE_TIDE: f32 = 0.3;

/// A workload follows its family in other namespaces if they explain a quarter of its variance. That is less than a
/// large family does, and more than a pair that met by chance.
const FOLLOWS: f32 = 0.5;

/// Replicas need no burst group if they correlate less than this. It is low because many may share a node.
const INDEPENDENT_REPLICAS: f32 = 0.1;

/// Drift is measured between this many parts of a workload's history.
const PERIODS: usize = 4;

/// Every quantile is raised by this many of its standard errors. Less than one is enough, because the
/// margins of a node's pods add up while their errors partly cancel.
const STANDARD_ERRORS: f64 = 1.0 / 3.0;

/// The extra headroom for a history that is short, and for one that missed the whole day, pro rata.
const SHORT_HEADROOM: f64 = 0.25;
const UNSEEN_DAY_HEADROOM: f64 = 0.1;

/// The profile of a workload with too little history to show its bursts.
pub fn cautious(workload: &WorkloadUsage, headroom: f64) -> Profile {
    Profile::steady(millicores(series::peak(workload.readings()) * (1.0 + headroom + SHORT_HEADROOM)))
}

/// How the workloads of a history move together.
pub struct JointHistory<'a> {
    usage: &'a Usage,
    /// For each workload, its mean replica at each step, lifted to when the others are busiest.
    lifted: Vec<Vec<f32>>,
    /// For each workload that has family in its namespace, the first of their names.
    shared_groups: Vec<Option<&'a str>>,
}

impl<'a> JointHistory<'a> {
    pub fn of(usage: &'a Usage, on_progress: &(dyn Fn(f64) + Sync)) -> Self {
        let steps = usage.grid.steps;
        let mut rows: Vec<_> = usage.workloads.par_iter().map(|workload| mean_replica(workload, steps)).collect();
        let mut affinities = Affinities::new(rows.len());
        affinities.raise(&rows, ALIKE, &|done| on_progress(done / 2.0));
        lift_to_the_tide(usage, &mut rows);
        affinities.raise(&rows, ALIKE_BEYOND_THE_TIDE, &|done| on_progress(0.5 + done / 2.0));

        let mut together = Self { usage, shared_groups: vec![None; rows.len()], lifted: rows };
        for family in affinities.into_families() {
            together.join(&family);
        }
        together
    }

    /// The burst group of a workload. One with a single pod has its own, for the day that it gets a second.
    pub fn burst_group(&self, index: usize) -> Option<String> {
        let workload = &self.usage.workloads[index];
        let own = || (!has_independent_replicas(workload)).then_some(workload.id.name.as_str());
        self.shared_groups[index].or_else(own).map(str::to_owned)
    }

    /// The profile of a workload that has readings.
    pub fn profile(&self, index: usize, LearnSettings { headroom, allows_for_drift, .. }: LearnSettings) -> Profile {
        let workload = &self.usage.workloads[index];
        let mean_replica = mean_replica(workload, self.usage.grid.steps);
        let lifts: Vec<_> = self.lifted[index].iter().zip(&mean_replica).map(|(lifted, was)| lifted - was).collect();
        let lifted = workload.replicas.iter().flat_map(|row| row.iter().zip(&lifts).map(|(cores, lift)| cores + lift));
        let lifted = series::sorted(lifted.filter(|cores| !cores.is_nan()));

        let readings = series::sorted(workload.readings());
        let peak = series::peak(readings.iter().copied()) as f32;
        let scale = 1.0 + headroom + UNSEEN_DAY_HEADROOM * unseen_share_of_day(workload, self.usage.grid);
        let (periods, count) = (periods(workload), readings.len() as f64);
        let with_margins = readings.iter().zip(lifted).enumerate().map(|(rank, (cores, lifted))| {
            let quantile = (rank as f64 + 0.5) / count;
            let drift = if allows_for_drift { STANDARD_ERRORS * standard_error(&periods, quantile) } else { 0.0 };
            // A lift lowers no quantile, and a straight line is not trusted past the highest reading.
            (f64::from(lifted.max(*cores).min(peak)) * scale + drift) as f32
        });
        levels::summarise(&series::sorted(with_margins))
    }

    /// Makes a burst group of each namespace's part of `family`, and lifts it to the busiest moments of the rest.
    fn join(&mut self, family: &[usize]) {
        let workloads = &self.usage.workloads;
        let mut by_namespace = BTreeMap::<_, Vec<_>>::new();
        for &member in family {
            by_namespace.entry(&workloads[member].id.namespace).or_default().push(member);
        }
        let whole = (by_namespace.len() > 1).then(|| self.swing_of(family));
        for group in by_namespace.values() {
            let name = group.iter().map(|member| workloads[*member].id.name.as_str()).min();
            group.iter().for_each(|member| self.shared_groups[*member] = name.filter(|_| group.len() > 1));
            if let Some(whole) = &whole {
                let rest = difference(whole, &self.swing_of(group));
                group.iter().for_each(|member| lift(&mut self.lifted[*member], &rest, FOLLOWS));
            }
        }
    }

    /// How far the lifted total of `members` is from its mean, at each step.
    fn swing_of(&self, members: &[usize]) -> Vec<f32> {
        let mut sum = vec![0.0; self.usage.grid.steps];
        members.iter().for_each(|member| series::add(&mut sum, &series::centred(&self.lifted[*member])));
        sum
    }
}

/// Lifts each workload's row to the busiest hours of all the other workloads.
fn lift_to_the_tide(usage: &Usage, rows: &mut [Vec<f32>]) {
    let swing = |workload: &WorkloadUsage| {
        // Where a workload has no reading it counts as usual, so that a gap in scraping is no ebb.
        let mut total = workload.replicas.first().cloned().unwrap_or_else(|| vec![GAP; usage.grid.steps]);
        workload.replicas.iter().skip(1).for_each(|row| series::add(&mut total, row));
        series::centred(&total)
    };
    let mut cluster = vec![0.0; usage.grid.steps];
    usage.workloads.iter().for_each(|workload| series::add(&mut cluster, &swing(workload)));
    let width = usage.grid.steps_in(TIDE_SECONDS);
    rows.par_iter_mut().zip(&usage.workloads).for_each(|(row, workload)| {
        lift(row, &smoothed(&difference(&cluster, &swing(workload)), width), 0.0);
    });
}

fn difference(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn mean_replica(workload: &WorkloadUsage, steps: usize) -> Vec<f32> {
    let mean_at = |step: usize| {
        let running = workload.replicas.iter().map(|row| row[step]).take_while(|cores| !cores.is_nan());
        running.clone().next().map_or(GAP, |_| series::mean(running) as f32)
    };
    (0..steps).map(mean_at).collect()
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

/// Whether replicas ran side by side for long enough to show that they do not rise together.
fn has_independent_replicas(workload: &WorkloadUsage) -> bool {
    if workload.replicas.get(1).is_none_or(|second| present(second).count() < SHORT_READINGS) {
        return false;
    }
    let swings: Vec<_> = workload.replicas.iter().map(|row| series::centred(row)).collect();
    let (mut products, mut most_possible) = (0.0, 0.0);
    for step in 0..swings[0].len() {
        let running = workload.replicas.partition_point(|row| !row[step].is_nan());
        let swings = swings[..running].iter().map(|row| row[step]);
        let (sum, squares) = (swings.clone().sum::<f32>(), swings.map(|swing| swing * swing).sum::<f32>());
        products += sum * sum - squares;
        most_possible += running.saturating_sub(1) as f32 * squares;
    }
    products < INDEPENDENT_REPLICAS * most_possible
}
