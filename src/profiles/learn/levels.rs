//! Thousands of readings as a few levels.
//!
//! Rounding each reading up to a level would add a little to every pod's mean, and a lot to a node of fifty. So each is
//! shared between the levels on either side, in a way that keeps its mean. The result has the readings' mean and peak,
//! and a little more spread.

use super::millicores;
use crate::engine::{Level, Millicores, Profile};

/// More would lengthen the annotation and slow the scheduler, and barely tighten the packing.
const LEVELS: usize = 16;

/// No level is added once the variance is within this share of the readings' own.
const CLOSE_ENOUGH: f64 = 0.01;

/// Probabilities are whole numbers of these parts, which keeps them short to write.
const PARTS: f64 = 10_000.0;

/// The profile of readings, in cores, that are `sorted` and not empty.
pub fn summarise(sorted: &[f32]) -> Profile {
    let cpus: Vec<_> = sorted.iter().map(|cores| millicores(f64::from(*cores))).collect();
    let variance = (super::series::deviation(sorted.iter().copied()) * 1000.0).powi(2);
    let levels = choose_levels(&cpus, CLOSE_ENOUGH * variance * cpus.len() as f64);

    // From the top down, so that rounding can only make the higher levels likelier.
    let mut above = 0.0;
    let shares = (0..levels.len()).rev().map(|index| {
        let reached = index.checked_sub(1).map_or(1.0, |lower| share_reaching(&cpus, levels[lower], levels[index]));
        let parts = (reached * PARTS - 1e-9).ceil().max(above);
        Level { cpu: levels[index], probability: (parts - std::mem::replace(&mut above, parts)) / PARTS }
    });
    Profile::from_levels(shares).unwrap_or_else(|_| Profile::steady(levels[levels.len() - 1]))
}

/// Starts from the two ends, and keeps adding the level that takes away the most spread.
fn choose_levels(cpus: &[Millicores], tolerated: f64) -> Vec<Millicores> {
    let mut levels = vec![cpus[0], cpus[cpus.len() - 1]];
    levels.dedup();
    let mut gaps: Vec<_> = levels.windows(2).map(|ends| Gap::between(cpus, ends[0], ends[1])).collect();
    while levels.len() < LEVELS && gaps.iter().map(|gap| gap.spread).sum::<f64>() > tolerated {
        let Some(index) = (0..gaps.len()).max_by(|a, b| gaps[*a].saving.total_cmp(&gaps[*b].saving)) else { break };
        let (low, level, high) = (levels[index], gaps[index].best_level, levels[index + 1]);
        levels.insert(index + 1, level);
        gaps.splice(index..=index, [Gap::between(cpus, low, level), Gap::between(cpus, level, high)]);
    }
    levels
}

/// The readings between two neighbouring levels.
#[derive(Default)]
struct Gap {
    /// What sharing them between the two adds to the sum of squares.
    spread: f64,
    best_level: Millicores,
    /// How much of the spread a level at `best_level` would take away.
    saving: f64,
}

impl Gap {
    fn between(cpus: &[Millicores], low: Millicores, high: Millicores) -> Self {
        let inside = strictly_between(cpus, low, high);
        let (rise, fall) = (|cpu| f64::from(cpu - low), |cpu| f64::from(high - cpu));
        let (mut rises_below, mut falls_above) = (0.0, inside.iter().copied().map(fall).sum::<f64>());
        let mut gap = Self::default();
        for &cpu in inside {
            rises_below += rise(cpu);
            falls_above -= fall(cpu);
            gap.spread += rise(cpu) * fall(cpu);
            let saving = fall(cpu) * rises_below + rise(cpu) * falls_above;
            if saving > gap.saving {
                (gap.best_level, gap.saving) = (cpu, saving);
            }
        }
        gap
    }
}

/// The share of the readings that goes to `high` or beyond, when `low` is the level below it.
fn share_reaching(cpus: &[Millicores], low: Millicores, high: Millicores) -> f64 {
    let partly: f64 = strictly_between(cpus, low, high).iter().map(|cpu| f64::from(cpu - low)).sum();
    let wholly = cpus.len() - cpus.partition_point(|cpu| *cpu < high);
    (wholly as f64 + partly / f64::from(high - low)) / cpus.len() as f64
}

fn strictly_between(cpus: &[Millicores], low: Millicores, high: Millicores) -> &[Millicores] {
    &cpus[cpus.partition_point(|cpu| *cpu <= low)..cpus.partition_point(|cpu| *cpu < high)]
}
