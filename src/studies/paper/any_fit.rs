//! Classical bin packing by weight, in O(log n) an item.

use std::collections::BTreeSet;

use crate::engine::RoomTree;

/// A row of bins that opens a new one only when no other has room.
pub(super) trait AnyFit: Default {
    /// Puts `weight` in a bin, and returns its index in the row. A new bin has `capacity`, and takes any weight.
    fn place(&mut self, weight: f64, capacity: f64) -> usize;
}

/// Takes the first bin with room.
#[derive(Default)]
pub(super) struct FirstFit(RoomTree<f64>);

impl AnyFit for FirstFit {
    fn place(&mut self, weight: f64, capacity: f64) -> usize {
        let bin = self.0.first(0, |room| *room >= weight).unwrap_or_else(|| self.0.push(capacity));
        self.0.set(bin, self.0.get(bin) - weight);
        bin
    }
}

/// Takes the fullest bin with room.
#[derive(Default)]
pub(super) struct BestFit {
    /// Room, then index. Floats that are not negative sort as their bits do.
    by_room: BTreeSet<(u64, usize)>,
    opened: usize,
}

impl AnyFit for BestFit {
    fn place(&mut self, weight: f64, capacity: f64) -> usize {
        let fullest = self.by_room.extract_if((weight.to_bits(), 0).., |_| true).next();
        let (room, bin) = fullest.map_or((capacity, self.opened), |(room, bin)| (f64::from_bits(room), bin));
        self.opened = self.opened.max(bin + 1);
        if room >= weight {
            self.by_room.insert(((room - weight).to_bits(), bin));
        }
        bin
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bins<Fit: AnyFit>(weights: [f64; 6]) -> [usize; 6] {
        let mut row = Fit::default();
        weights.map(|weight| row.place(weight, 10.0))
    }

    #[test]
    fn first_fit_takes_the_first_bin_and_best_fit_the_fullest() {
        let weights = [5.0, 7.0, 3.0, 11.0, 5.0, 0.0];
        assert_eq!(bins::<FirstFit>(weights), [0, 1, 0, 2, 3, 0]);
        assert_eq!(bins::<BestFit>(weights), [0, 1, 1, 2, 0, 0]);
    }
}
