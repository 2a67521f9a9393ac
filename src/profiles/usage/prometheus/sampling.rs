//! Keeping only some of a large workload's readings.

use itertools::Itertools;

/// Up to `most` of the readings at each step. Replicas take turns, so each is seen as often as the others.
pub(super) fn at_most(most: usize, readings: impl Iterator<Item = (usize, f32)>) -> impl Iterator<Item = (usize, f32)> {
    readings.into_group_map().into_iter().flat_map(move |(step, cores)| {
        (0..most.min(cores.len())).map(move |turn| (step, cores[(step * most + turn) % cores.len()]))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_has_the_distribution_of_all_the_replicas() {
        let readings = (0..50u8).flat_map(|replica| (0..100).map(move |step| (step, f32::from(replica))));
        let kept = at_most(6, readings).collect_vec();
        assert_eq!(kept.iter().counts_by(|(step, _)| *step).into_values().collect_vec(), [6; 100]);
        assert_eq!(kept.iter().counts_by(|(_, cores)| *cores as u8).into_values().collect_vec(), [12; 50]);
    }
}
