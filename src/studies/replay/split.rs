//! Which part of a history is learnt from, and which is replayed.

use std::{ops::Range, str::FromStr};

use jiff::Timestamp;

use crate::profiles::{Grid, Seconds, Usage, usage::time::parse_time};

/// Where a history is cut. What is `None` has its default: the start, half way, and the end.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub from: Option<Moment>,
    /// Where learning ends and the replay starts.
    pub split: Option<Moment>,
    pub until: Option<Moment>,
}

impl Split {
    /// The steps to learn from, and the steps to replay. Each has a reading.
    pub fn parts(&self, usage: &Usage) -> Result<(Range<usize>, Range<usize>), String> {
        let grid = usage.grid;
        let step = |moment: Option<Moment>| moment.map(|moment| moment.step(grid).min(grid.steps));
        let (from, until) = (step(self.from).unwrap_or(0), step(self.until).unwrap_or(grid.steps));
        let split = step(self.split).unwrap_or_else(|| half_way(usage, from..until));
        for (part, purpose) in [(from..split, "learn from"), (split..until, "replay")] {
            let rows = usage.workloads.iter().filter_map(|workload| workload.replicas.first()?.get(part.clone()));
            if rows.flatten().all(|cores| cores.is_nan()) {
                return Err(format!(
                    "that leaves nothing to {purpose}; the history runs for {} from {:.0}, and --from, --split and \
                     --until must be in that order within it",
                    Seconds(grid.seconds(grid.steps)),
                    grid.start,
                ));
            }
        }
        Ok((from..split, split..until))
    }
}

/// The step that has half the readings before it, however the gaps lie.
fn half_way(usage: &Usage, steps: Range<usize>) -> usize {
    let is_read = usage.steps_with_readings();
    let read: Vec<_> = steps.clone().filter(|step| is_read[*step]).collect();
    read.get(read.len() / 2).copied().unwrap_or(steps.start)
}

/// A time, or how long after the first reading.
#[derive(Clone, Copy, Debug)]
pub enum Moment {
    At(Timestamp),
    After(Seconds),
}

impl Moment {
    /// The first step that is not before it.
    fn step(self, grid: Grid) -> usize {
        grid.steps_in(match self {
            Self::At(time) => time.duration_since(grid.start).as_secs().max(0).unsigned_abs(),
            Self::After(seconds) => seconds.0,
        })
    }
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // A small bare number is far likelier a row or a share than a moment in 1970.
        let time = || parse_time(text).ok().filter(|time| time.as_second() > 100_000_000).map(Self::At);
        let moment = text.parse().ok().map(Self::After).or_else(time);
        moment.ok_or("expected a duration such as 7d or 36h, or a time such as 2025-01-31T00:00:00Z")
    }
}
