//! The windows of one slice.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};

use super::slices::FIRST_SLICE;
use crate::profiles::{Grid, Seconds};

/// Some steps of the history, and a neighbour on each side, which shows whether a pod ran through the whole of a window.
/// A *row* has a cell for each of these.
pub(super) struct Windows {
    /// How long each lasts. A window ends at its step's time.
    pub length: Seconds,
    steps: Range<usize>,
    padded: Grid,
}

impl Windows {
    pub fn around(grid: Grid, steps: Range<usize>) -> Self {
        let first = grid.time(steps.start);
        let start = first.checked_sub(SignedDuration::from_secs(grid.window.into())).unwrap_or(first);
        let padded = Grid { start, steps: 1 + steps.len() + usize::from(steps.end < grid.steps), ..grid };
        Self { length: Seconds(grid.window.into()), steps, padded }
    }

    pub fn cells(&self) -> usize {
        self.padded.steps
    }

    /// The cells that are not neighbours.
    pub fn inner(&self) -> Range<usize> {
        1..self.steps.len() + 1
    }

    /// The history's step of the first of those.
    pub fn first_step(&self) -> usize {
        self.steps.start
    }

    pub fn first(&self) -> Timestamp {
        self.padded.start
    }

    pub fn last(&self) -> Timestamp {
        self.padded.time(self.cells() - 1)
    }

    /// How long they last together.
    pub fn span(&self) -> Seconds {
        Seconds(self.padded.seconds(self.cells()))
    }

    /// Whether asking about every object costs the server little.
    pub fn is_short(&self) -> bool {
        self.steps.len() <= FIRST_SLICE
    }

    /// The cell of a range query's point. A query frontend may move the points onto a grid of its own.
    pub fn nearest(&self, unix_time: f64) -> Option<usize> {
        self.cell((self.offset(unix_time) + 0.5).floor())
    }

    /// The cell whose window holds this time.
    pub fn holding(&self, unix_time: f64) -> Option<usize> {
        self.cell(self.offset(unix_time).ceil())
    }

    /// The history's steps that `row` has a reading for.
    pub fn readings<'a>(&self, row: &'a [f32]) -> impl Iterator<Item = (usize, f32)> + use<'a> {
        self.steps.clone().zip(row[self.inner()].iter().copied()).filter(|(_, cores)| !cores.is_nan())
    }

    fn offset(&self, unix_time: f64) -> f64 {
        (unix_time - self.first().as_second() as f64) / self.length.0 as f64
    }

    fn cell(&self, offset: f64) -> Option<usize> {
        (0.0..self.cells() as f64).contains(&offset).then_some(offset as usize)
    }
}
