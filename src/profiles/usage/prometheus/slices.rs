//! How much of the history to ask for at once, going by what the server gave and refused.

use std::ops::Range;

use crate::profiles::Grid;

/// The first slice is small, since nothing is known yet of the cluster's size.
pub(super) const FIRST_SLICE: usize = 12;

/// A reply with this many points is about 15 MB of JSON.
const POINTS_A_REPLY: usize = 500_000;

/// Prometheus refuses more than 11,000 points a series, and its blocks and caches work by the day.
const MAX_SLICE_STEPS: usize = 10_000;
const MAX_SLICE_SECONDS: u64 = 86_400;

pub(super) struct Slices {
    end: usize,
    length: usize,
    longest: usize,
    /// The length that the server is thought to bear.
    ceiling: usize,
    /// The slices that have succeeded since the last refusal, and how many it takes to try a longer one.
    successes: usize,
    patience: usize,
}

impl Slices {
    pub fn of(grid: Grid) -> Self {
        let longest = grid.steps_in(MAX_SLICE_SECONDS).min(MAX_SLICE_STEPS);
        Self { end: grid.steps, length: FIRST_SLICE, longest, ceiling: longest, successes: 0, patience: 1 }
    }

    /// The steps to ask for next, latest first.
    pub fn next(&self) -> Option<Range<usize>> {
        (self.end > 0).then(|| self.end.saturating_sub(self.length.min(self.ceiling))..self.end)
    }

    pub fn succeeded(&mut self, series: usize) {
        let steps = self.next().unwrap_or_default();
        self.end = steps.start;
        self.length = (POINTS_A_REPLY / series.max(1)).clamp(1, 4 * steps.len());
        self.successes += 1;
        if self.successes >= self.patience {
            self.ceiling = (2 * self.ceiling).min(self.longest);
        }
    }

    /// One refusal may be a blip. Each that follows a success makes a true limit likelier.
    pub fn was_too_costly(&mut self) {
        self.ceiling = self.next().unwrap_or_default().len() / 2;
        self.patience *= if std::mem::take(&mut self.successes) > 0 { 2 } else { 1 };
    }
}
