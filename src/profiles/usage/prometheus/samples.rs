//! Readings from every scrape, for pods whose containers live less than a few windows.
//!
//! Such a pod's reading is its CPU time over the time that it lived, and not over the whole window.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::containers::{LEAST_LEFT_BY_A_STEP_BACK, MOST_CORES_AT_START, PodUsage, by_pod, reading};
use super::queries::Names;
use super::reply::Series;
use super::windows::Windows;
use crate::profiles::usage::{GAP, WorkloadId};

/// A pause of up to this many scrape intervals is only the time between two scrapes.
const UNSEEN_INTERVALS: f64 = 1.5;

/// Patterns for the choppy pods. One covers all of a workload's, unless that would mostly fetch pods that are not choppy.
pub(super) fn names_to_ask(pods: &[PodUsage<'_>]) -> Vec<Names> {
    let mostly_choppy = |pods: &[&PodUsage<'_>]| {
        let windows =
            |is_choppy| pods.iter().filter(|pod| pod.is_choppy == is_choppy).map(|pod| pod.windows).sum::<usize>();
        windows(true) > windows(false)
    };
    if mostly_choppy(&pods.iter().collect_vec()) {
        return vec![Names::any()];
    }
    let by_name = pods.iter().sorted_by_key(|pod| pod.labels.pod().1).collect_vec();
    let mut is_worth_it = BTreeMap::new();
    let names = by_name.iter().filter(|pod| pod.is_choppy).map(|pod| {
        let name = pod.labels.pod().1;
        let stem = &name[..(WorkloadId::of_pod("", name).name.len() + 1).min(name.len())];
        let is_worth_it = *is_worth_it.entry(stem).or_insert_with(|| {
            let from_stem = &by_name[by_name.partition_point(|pod| pod.labels.pod().1 < stem)..];
            mostly_choppy(&from_stem[..from_stem.partition_point(|pod| pod.labels.pod().1.starts_with(stem))])
        });
        if is_worth_it && stem != name { (stem, ".*") } else { (name, "") }
    });
    Names::matching(names)
}

/// Reads the choppy pods again, from `samples`.
pub(super) fn refine<'a>(pods: &mut [PodUsage<'a>], samples: &'a [Series], windows: &Windows) {
    let samples = by_pod(samples);
    for pod in pods.iter_mut().filter(|pod| pod.is_choppy) {
        if let Some(series) = samples.get(&pod.labels.pod()) {
            *pod = PodUsage { last_cell: pod.last_cell, ..from_samples(series, windows) };
        }
    }
}

/// A row for each pod, except that pods that ran one after another share one. They were never two replicas.
pub(super) fn in_turns(pods: Vec<PodUsage<'_>>) -> Vec<Vec<f32>> {
    let life = |pod: &PodUsage<'_>| pod.life.clone().unwrap_or(f64::MIN..f64::MAX);
    let mut rows: Vec<(f64, Vec<f32>)> = Vec::new();
    for pod in pods.into_iter().sorted_by(|a, b| life(a).start.total_cmp(&life(b).start)) {
        let life = life(&pod);
        match rows.iter_mut().find(|(free_from, _)| *free_from <= life.start) {
            Some((free_from, row)) => {
                *free_from = life.end;
                row.iter_mut().zip(pod.row).for_each(|(row, cores)| *row = row.max(cores));
            }
            None => rows.push((life.end, pod.row)),
        }
    }
    rows.into_iter().map(|(_, row)| row).collect()
}

/// A stretch of a container's life, in Unix time. It counts in the window where it ends.
#[derive(Clone, Copy)]
struct Stretch {
    from: f64,
    to: f64,
    cores: f64,
}

fn from_samples<'a>(series: &[&'a Series], windows: &Windows) -> PodUsage<'a> {
    let intervals = series.iter().flat_map(|series| series.points().tuple_windows().map(|(a, b)| b.0 - a.0));
    let intervals = intervals.sorted_by(f64::total_cmp).collect_vec();
    let interval = intervals.get(intervals.len().saturating_sub(1) / 2).copied();
    let pieces_of = |series: &[&Series]| {
        interval.map_or_else(Vec::new, |interval| {
            joined(series.iter().flat_map(|series| pieces(series, interval, windows)), interval)
        })
    };
    let per_window = |pieces: &[Stretch], amount: fn(&Stretch) -> f64| {
        let mut row = vec![0.0; windows.cells()];
        for piece in pieces {
            windows.holding(piece.to).into_iter().for_each(|cell| row[cell] += amount(piece) * (piece.to - piece.from));
        }
        row
    };

    let life = pieces_of(series);
    let lived = per_window(&life, |_| 1.0);
    let pod = PodUsage::new(series, windows.cells(), |lane| {
        let lane = pieces_of(lane);
        let (used, ran) = (per_window(&lane, |piece| piece.cores), per_window(&lane, |_| 1.0));
        // Containers are scraped at different moments, so one can seem to outlive its pod within a window.
        let cores = |cell: usize| if ran[cell] > 0.0 { reading(used[cell] / lived[cell].max(ran[cell])) } else { GAP };
        (0..windows.cells()).map(cores).collect()
    });
    PodUsage {
        is_choppy: true,
        has_stepped_back: series.iter().any(|series| fresh_points(series).count() < series.points().count()),
        life: life.first().zip(life.last()).map(|(first, last)| first.from..last.to),
        ..pod
    }
}

/// A counter's points, without those at which it stepped back.
fn fresh_points(series: &Series) -> impl Iterator<Item = (f64, f64)> {
    let mut last = 0.0;
    series.points().filter(move |(_, total)| {
        let is_stale = (LEAST_LEFT_BY_A_STEP_BACK * last..last).contains(total);
        last = if is_stale { last } else { *total };
        !is_stale
    })
}

/// What one series shows: the time between its scrapes, and before the first.
fn pieces(series: &Series, interval: f64, windows: &Windows) -> Vec<Stretch> {
    let points = fresh_points(series).collect_vec();
    let (Some(&(born_by, used_by_then)), Some(&(last_seen, _))) = (points.first(), points.last()) else {
        return Vec::new();
    };
    let mut pieces: Vec<Stretch> = Vec::new();
    for (&(from, before), &(to, after)) in points.iter().tuple_windows().filter(|(a, b)| a.0 < b.0) {
        let across_reset = || pieces.last().map_or(0.0, |last| last.cores).max(after / (to - from));
        let cores = if after < before { across_reset() } else { (after - before) / (to - from) };
        pieces.push(Stretch { from, to, cores });
    }
    let has_ended = last_seen + UNSEEN_INTERVALS * interval < windows.last().as_second() as f64;
    // cAdvisor goes on reporting a dead container for a while.
    while has_ended && pieces.len() > 1 && pieces.last().is_some_and(|last| last.cores == 0.0) {
        pieces.pop();
    }

    // A counter starts at zero. Either it has risen at the same pace since, or the container began with a burst.
    let at_that_pace = pieces.first().map(|first| used_by_then / first.cores).filter(|age| *age <= 2.0 * interval);
    let in_a_burst = (has_ended && used_by_then <= MOST_CORES_AT_START * interval).then_some(interval);
    if let Some(age) = at_that_pace.or(in_a_burst).filter(|age| *age > 0.0) {
        pieces.push(Stretch { from: born_by - age, to: born_by, cores: used_by_then / age });
    }
    pieces
}

/// In order and without overlaps. Across a short pause, the last piece goes on.
fn joined(pieces: impl Iterator<Item = Stretch>, interval: f64) -> Vec<Stretch> {
    let mut joined: Vec<Stretch> = Vec::new();
    for piece in pieces.sorted_by(|a, b| a.to.total_cmp(&b.to)) {
        match joined.last().copied() {
            Some(last) if piece.to <= last.to => {}
            Some(last) if piece.from <= last.to => joined.push(Stretch { from: last.to, ..piece }),
            Some(last) if piece.from <= last.to + UNSEEN_INTERVALS * interval => {
                joined.extend([Stretch { from: last.to, to: piece.from, ..last }, piece]);
            }
            _ => joined.push(piece),
        }
    }
    joined
}
