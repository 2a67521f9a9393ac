//! Readings from two figures a window: the counter at its last scrape, and `rate`.
//!
//! `rate` sees only the scrapes inside a window, so what is used between the last scrape of one window and the first of
//! the next is in neither. The rise of the counter from window to window loses nothing.

use foldhash::HashMap;

use super::containers::{LEAST_LEFT_BY_A_STEP_BACK, MOST_CORES_AT_START, PodUsage, add, by_pod, reading};
use super::reply::Series;
use super::windows::Windows;
use crate::profiles::usage::GAP;

/// Even with two scrapes a window, the counter rises by half of what `rate` says. Any less, and it was reset.
const LEAST_RISE: f64 = 0.4;

/// Rates within this share of each other are a flat load.
const FLAT: f64 = 0.02;

/// An early or late scrape moves up to this share of a window's CPU time into its neighbour.
const JITTER: f64 = 0.35;

/// A pod is choppy if a container starts or stops in one of this many of its windows.
const CHOPPY: usize = 5;

pub(super) fn pods<'a>(totals: &'a [Series], rates: &[Series], windows: &Windows) -> Vec<PodUsage<'a>> {
    let rates: HashMap<_, _> = rates.iter().map(|series| (&series.labels, series)).collect();
    let pod = |series: &Vec<&'a Series>| {
        let (mut is_broken, mut falls) = (vec![false; windows.cells()], Falls::Explained);
        let mut pod = PodUsage::new(series, windows.cells(), |lane| {
            let counters = lane.iter().map(|totals| Counter::new(totals, rates.get(&totals.labels).copied(), windows));
            lane_row(counters.inspect(|counter| falls = falls.max(counter.falls)), &mut is_broken)
        });
        let broken = is_broken[windows.inner()].iter().filter(|is_broken| **is_broken).count();
        pod.is_choppy = falls == Falls::Unclear || (broken > 0 && broken * CHOPPY >= pod.windows);
        pod.has_stepped_back = falls == Falls::StepsBack;
        pod.last_cell = series.iter().filter_map(|series| windows.nearest(series.points().last()?.0)).max();
        raise_ends(&mut pod.row);
        pod
    };
    by_pod(totals).values().map(pod).collect()
}

/// Runs that each fill part of a window add up. Two that fill all of it are copies.
fn lane_row(counters: impl Iterator<Item = Counter>, is_broken: &mut [bool]) -> Vec<f32> {
    let (mut whole, mut parts) = (vec![GAP; is_broken.len()], vec![GAP; is_broken.len()]);
    for counter in counters {
        for (cell, cores) in counter.cores().into_iter().enumerate().filter(|(cell, _)| counter.is_read(*cell)) {
            if counter.fills(cell) {
                whole[cell] = whole[cell].max(reading(cores));
            } else {
                add(&mut parts[cell], reading(cores));
                is_broken[cell] = true;
            }
        }
    }
    whole.iter().zip(parts).map(|(whole, parts)| whole.max(parts)).collect()
}

/// A pod ran for only part of its first and last windows. It is taken to have used at least what it did next to them.
fn raise_ends(row: &mut [f32]) {
    let cells = row.len();
    let mut start = 0;
    for run in row.chunk_by_mut(|a, b| a.is_nan() == b.is_nan()) {
        if let ([first, next, ..], true) = (&mut *run, start > 0) {
            *first = first.max(*next);
        }
        start += run.len();
        if let ([.., previous, last], true) = (run, start < cells) {
            *last = last.max(*previous);
        }
    }
}

/// What became of a counter where `rate` takes it to have started again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Falls {
    /// It did, if that is so anywhere.
    Explained,
    /// It is too high to have. `rate` has added all of it to one window.
    StepsBack,
    /// Only its every scrape can tell.
    Unclear,
}

/// One series. Each row has a cell for each window, and NaN where there is no figure.
struct Counter {
    totals: Vec<f64>,
    rates: Vec<f64>,
    /// The counter's rise since the last window, in cores.
    rises: Vec<f64>,
    falls: Falls,
}

impl Counter {
    fn new(totals: &Series, rates: Option<&Series>, windows: &Windows) -> Self {
        let row = |series: Option<&Series>| {
            let mut row = vec![f64::NAN; windows.cells()];
            for (time, value) in series.into_iter().flat_map(Series::points) {
                windows.nearest(time).into_iter().for_each(|cell| row[cell] = value);
            }
            row
        };
        let (totals, mut rates, seconds) = (row(Some(totals)), row(rates), windows.length.0 as f64);
        let mut falls = Falls::Explained;
        for (cell, (total, rate)) in totals.iter().zip(&mut rates).enumerate() {
            let before = cell.checked_sub(1).map_or(f64::NAN, |cell| totals[cell]);
            let is_counted_anew = *rate * seconds >= LEAST_LEFT_BY_A_STEP_BACK * total.max(before);
            if !is_counted_anew || total - before >= LEAST_RISE * *rate * seconds {
                continue;
            }
            if *total > MOST_CORES_AT_START * seconds && (before.is_nan() || *total >= before) {
                (*rate, falls) =
                    (f64::NAN, falls.max(if before.is_nan() { Falls::Explained } else { Falls::StepsBack }));
            } else if *total >= LEAST_LEFT_BY_A_STEP_BACK * before {
                falls = Falls::Unclear;
            }
        }
        let rise = |cell: usize| {
            let rise = (totals[cell] - totals[cell.checked_sub(1)?]) / seconds;
            (rise >= LEAST_RISE * rates[cell].max(0.0)).then_some(rise)
        };
        Self { rises: (0..totals.len()).map(|cell| rise(cell).unwrap_or(f64::NAN)).collect(), totals, rates, falls }
    }

    fn is_read(&self, cell: usize) -> bool {
        !self.totals[cell].is_nan()
    }

    /// Whether the container ran through the whole window.
    fn fills(&self, cell: usize) -> bool {
        !self.rises[cell].is_nan() && (cell + 1 == self.totals.len() || self.is_read(cell + 1))
    }

    /// The rise, except where there is none, or where a flat rate shows that it varies only with the scrapes' timing.
    fn cores(&self) -> Vec<f64> {
        let mut cores: Vec<_> =
            self.rises.iter().zip(&self.rates).map(|(rise, rate)| if rise.is_nan() { *rate } else { *rise }).collect();
        let error = |cell: usize| self.rises[cell] - self.rates[cell];
        let is_close = |cell: usize| error(cell).abs() <= JITTER * self.rates[cell];
        let is_flat = |a: &usize, b: &usize| {
            is_close(*a) && is_close(*b) && (self.rates[*a] - self.rates[*b]).abs() <= FLAT * self.rates[*a]
        };
        for run in Vec::from_iter(0..cores.len()).chunk_by(is_flat).filter(|run| run.len() > 1) {
            // Timing errors cancel. CPU time that `rate` missed does not.
            if run.iter().map(|cell| error(*cell)).sum::<f64>().abs() <= JITTER * self.rates[run[0]] {
                run.iter().for_each(|cell| cores[*cell] = self.rates[*cell]);
            }
        }
        cores
    }
}
