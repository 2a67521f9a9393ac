//! How a pod's many series make one reading.
//!
//! | series that differ in | are | so they |
//! | --- | --- | --- |
//! | `id`, `name` or `image` | one container's runs | follow each other, as one *lane* |
//! | `cpu` | its time on each CPU | add up, to one *source* |
//! | anything else | the same container, scraped twice | count once, at the larger |
//! | `container` | the pod's containers | add up |

use std::{collections::BTreeMap, ops::Range};

use itertools::Itertools;

use super::reply::{Series, SeriesLabels};
use crate::engine::cores;
use crate::k8s::annotations::MAX_CPU;
use crate::profiles::usage::{GAP, present};

/// The labels that differ within a source.
pub(super) const WITHIN_A_SOURCE: [&str; 4] = ["id", "name", "image", "cpu"];

/// A counter that would have taken more cores than this since it started is not a new container's.
pub(super) const MOST_CORES_AT_START: f64 = 16.0;

/// A counter that falls, but keeps this share of what it had, has not started again. A stale sample came late.
pub(super) const LEAST_LEFT_BY_A_STEP_BACK: f64 = 0.5;

/// What one pod used in a slice.
pub(super) struct PodUsage<'a> {
    /// Those of one of its series.
    pub labels: &'a SeriesLabels,
    /// A row of cores for each source.
    pub sources: Vec<(&'a SeriesLabels, Vec<f32>)>,
    /// A row of cores for each container.
    pub containers: BTreeMap<&'a str, Vec<f32>>,
    /// Their sum.
    pub row: Vec<f32>,
    /// In how many windows it ran.
    pub windows: usize,
    /// The last window in which it was scraped.
    pub last_cell: Option<usize>,
    /// Whether its containers start and stop so often that whole windows would misstate it.
    pub is_choppy: bool,
    /// Whether a counter went back a little, as when two servers feed one series.
    pub has_stepped_back: bool,
    /// The Unix times between which it ran, if every scrape was read.
    pub life: Option<Range<f64>>,
}

impl<'a> PodUsage<'a> {
    /// `lane` turns a lane's series into a row of `cells` cores.
    pub fn new(series: &[&'a Series], cells: usize, mut lane: impl FnMut(&[&'a Series]) -> Vec<f32>) -> Self {
        let mut by_source = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
        for &series in series {
            let cpu = Some(series.labels.get("cpu")).filter(|cpu| !["", "total"].contains(cpu));
            let source = series.labels.iter().filter(|(name, _)| !WITHIN_A_SOURCE.contains(name)).collect_vec();
            by_source.entry((source, cpu.is_some())).or_default().entry(cpu).or_default().push(series);
        }
        let (mut sources, mut containers) = (Vec::new(), BTreeMap::new());
        for lanes in by_source.values() {
            let Some(labels) = lanes.values().flatten().next().map(|series| &series.labels) else { continue };
            let row = sum(lanes.values().map(|series| lane(series)), cells);
            let larger: &mut Vec<_> = containers.entry(labels.container()).or_insert_with(|| vec![GAP; cells]);
            larger.iter_mut().zip(&row).for_each(|(larger, cores)| *larger = larger.max(*cores));
            sources.push((labels, row));
        }
        let row = sum(containers.values(), cells);
        let windows = present(&row).count();
        Self {
            labels: &series[0].labels,
            sources,
            containers,
            row,
            windows,
            last_cell: None,
            is_choppy: false,
            has_stepped_back: false,
            life: None,
        }
    }

    /// Greatest for the pod that ran last, and of those for the one that started last.
    pub fn recency(&self) -> (Option<usize>, Option<usize>) {
        let is_read = |cores: &f32| !cores.is_nan();
        (self.row.iter().rposition(is_read), self.row.iter().position(is_read))
    }
}

pub(super) fn by_pod(series: &[Series]) -> BTreeMap<(&str, &str), Vec<&Series>> {
    let mut pods = BTreeMap::<_, Vec<_>>::new();
    series.iter().for_each(|series| pods.entry(series.labels.pod()).or_default().push(series));
    pods
}

/// A counter that jumps can give a rate that no pod could use, which is no reading.
pub(super) fn reading(used: f64) -> f32 {
    if (0.0..=cores(MAX_CPU)).contains(&used) { used as f32 } else { GAP }
}

/// Adds `cores` to `sum`. Only two gaps make a gap.
pub(super) fn add(sum: &mut f32, cores: f32) {
    if !cores.is_nan() {
        *sum = sum.max(0.0) + cores;
    }
}

fn sum(rows: impl Iterator<Item = impl AsRef<[f32]>>, cells: usize) -> Vec<f32> {
    let mut sum = vec![GAP; cells];
    rows.for_each(|row| sum.iter_mut().zip(row.as_ref()).for_each(|(sum, cores)| add(sum, *cores)));
    sum
}
