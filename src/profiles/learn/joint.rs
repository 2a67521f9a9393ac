//! How the workloads of a history move together: their lifts, and their burst groups.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::families::Affinities;
use super::lift::{lift, smoothed};
use super::recall::Recall;
use super::series::{self, Weighted};
use super::{Horizon, SHORT_READINGS};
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

pub struct JointHistory<'a> {
    pub usage: &'a Usage,
    /// A profile must hold in each.
    views: Vec<Lifted<'a>>,
    /// For each workload that has family in its namespace, the first of their names.
    shared_groups: Vec<Option<&'a str>>,
}

struct Lifted<'a> {
    view: Recall<'a>,
    /// For each workload, its mean replica at each step, lifted to when the others are busiest.
    lifted: Vec<Vec<f32>>,
}

impl<'a> JointHistory<'a> {
    pub fn of(usage: &'a Usage, horizon: Horizon, on_progress: &(dyn Fn(f64) + Sync)) -> Self {
        let (main, weekly) = match horizon {
            Horizon::Lasting => (Recall::whole(usage), None),
            Horizon::NextDays => (Recall::recent(usage), Some(Recall::weekly(usage))),
        };
        let (mut main, mut affinities) = (Lifted::of(main), Affinities::new(usage.workloads.len()));
        affinities.raise(&main.lifted, &main.view.weights, ALIKE, &|done| on_progress(done / 2.0));
        main = main.lifted_to_the_tide();
        affinities
            .raise(&main.lifted, &main.view.weights, ALIKE_BEYOND_THE_TIDE, &|done| on_progress(0.5 + done / 2.0));
        // What recurs is too smooth to show families: nearly all of it correlates.
        let views = [main].into_iter().chain(weekly.map(|view| Lifted::of(view).lifted_to_the_tide())).collect();

        let mut together = Self { usage, views, shared_groups: vec![None; usage.workloads.len()] };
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

    /// The workload's lifted readings, sorted, for each view that has any.
    pub fn lifted_readings(&self, index: usize) -> impl Iterator<Item = Vec<f32>> {
        self.views.iter().map(move |view| view.readings(index)).filter(|readings| !readings.is_empty())
    }

    /// Makes a burst group of each namespace's part of `family`, and lifts it to the busiest moments of the rest.
    fn join(&mut self, family: &[usize]) {
        let workloads = &self.usage.workloads;
        let mut by_namespace = BTreeMap::<_, Vec<_>>::new();
        for &member in family {
            by_namespace.entry(&workloads[member].id.namespace).or_default().push(member);
        }
        for group in by_namespace.values().filter(|group| group.len() > 1) {
            let name = group.iter().map(|member| workloads[*member].id.name.as_str()).min();
            group.iter().for_each(|member| self.shared_groups[*member] = name);
        }
        for view in self.views.iter_mut().filter(|_| by_namespace.len() > 1) {
            let whole = view.swing_of(family);
            for group in by_namespace.values() {
                let rest = difference(&whole, &view.swing_of(group));
                group.iter().for_each(|member| lift(&mut view.lifted[*member], &rest, &view.view.weights, FOLLOWS));
            }
        }
    }
}

impl<'a> Lifted<'a> {
    fn of(view: Recall<'a>) -> Self {
        let lifted =
            view.usage.workloads.par_iter().map(|it| mean_replica(&view.rows(it), view.weights.len())).collect();
        Self { view, lifted }
    }

    /// Lifts each workload's row to the busiest hours of all the other workloads.
    fn lifted_to_the_tide(mut self) -> Self {
        let (view, usage) = (&self.view, self.view.usage);
        let swing = |workload: &'a WorkloadUsage| {
            // Where a workload has no reading it counts as usual, so that a gap in scraping is no ebb.
            let rows = view.rows(workload);
            let mut total = rows.first().cloned().unwrap_or_else(|| vec![GAP; view.weights.len()]);
            rows.iter().skip(1).for_each(|row| series::add(&mut total, row));
            series::centred(&total)
        };
        let mut cluster = vec![0.0; view.weights.len()];
        usage.workloads.iter().for_each(|workload| series::add(&mut cluster, &swing(workload)));
        let width = usage.grid.steps_in(TIDE_SECONDS);
        self.lifted.par_iter_mut().zip(&usage.workloads).for_each(|(row, workload)| {
            lift(row, &smoothed(&difference(&cluster, &swing(workload)), width), &view.weights, 0.0);
        });
        self
    }

    /// How far the lifted total of `members` is from its mean, at each step.
    fn swing_of(&self, members: &[usize]) -> Vec<f32> {
        let mut sum = vec![0.0; self.view.weights.len()];
        members.iter().for_each(|member| series::add(&mut sum, &series::centred(&self.lifted[*member])));
        sum
    }

    fn readings(&self, index: usize) -> Vec<f32> {
        let (rows, weights) = (self.view.rows(&self.view.usage.workloads[index]), &self.view.weights);
        let lifts = difference(&self.lifted[index], &mean_replica(&rows, weights.len()));
        let lifted = Vec::from_iter(
            rows.iter().map(|row| Vec::from_iter(row.iter().zip(&lifts).map(|(cores, lift)| cores + lift))),
        );
        let [readings, lifted] = [&*rows, &lifted].map(|rows| Weighted::of_rows(rows, weights).evened());
        let peak = series::peak(readings.iter().copied()) as f32;
        // A lift lowers no quantile, and a straight line is not trusted past the highest reading.
        readings.iter().zip(lifted).map(|(cores, lifted)| lifted.max(*cores).min(peak)).collect()
    }
}

fn difference(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn mean_replica(rows: &[Vec<f32>], steps: usize) -> Vec<f32> {
    let mean_at = |step: usize| {
        let running = rows.iter().map(|row| row[step]).take_while(|cores| !cores.is_nan());
        running.clone().next().map_or(GAP, |_| series::mean(running) as f32)
    };
    (0..steps).map(mean_at).collect()
}

/// Whether replicas ran side by side for long enough to show that they do not rise together.
fn has_independent_replicas(workload: &WorkloadUsage) -> bool {
    if workload.replicas.get(1).is_none_or(|second| present(second).count() < SHORT_READINGS) {
        return false;
    }
    let swings: Vec<_> = workload.replicas.iter().map(|row| series::centred(row)).collect();
    let (mut products, mut most_possible) = (0.0, 0.0);
    for step in 0..swings[0].len() {
        let running = workload.running(step);
        let swings = swings[..running].iter().map(|row| row[step]);
        let (sum, squares) = (swings.clone().sum::<f32>(), swings.map(|swing| swing * swing).sum::<f32>());
        products += sum * sum - squares;
        most_possible += running.saturating_sub(1) as f32 * squares;
    }
    products < INDEPENDENT_REPLICAS * most_possible
}
