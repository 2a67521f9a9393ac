//! First Fit in O(log n): a tree that keeps, for every run of bins, the most room that any of them has.

/// The room of each bin, in `N` dimensions.
#[derive(Clone, Debug, Default)]
pub struct RoomTree<const N: usize> {
    /// A binary heap: the root is at 1, and the second half holds the bins.
    nodes: Vec<[f64; N]>,
    len: usize,
}

impl<const N: usize> RoomTree<N> {
    const NO_ROOM: [f64; N] = [f64::NEG_INFINITY; N];

    /// Adds a bin after the others, and returns its index.
    pub fn push(&mut self, room: [f64; N]) -> usize {
        if self.len == self.first_leaf() {
            self.grow();
        }
        self.len += 1;
        self.set(self.len - 1, room);
        self.len - 1
    }

    /// The room of a bin.
    pub fn get(&self, bin: usize) -> &[f64; N] {
        &self.nodes[self.first_leaf() + bin]
    }

    /// Changes the room of a bin.
    pub fn set(&mut self, bin: usize, room: [f64; N]) {
        let mut node = self.first_leaf() + bin;
        self.nodes[node] = room;
        while node > 1 {
            node /= 2;
            self.refresh(node);
        }
    }

    /// The first bin, from `from` on, whose room is `enough`. More room must never be less welcome.
    pub fn first(&self, from: usize, enough: impl Fn(&[f64; N]) -> bool) -> Option<usize> {
        if from >= self.len {
            return None;
        }
        let mut node = self.first_leaf() + from;
        loop {
            if !enough(&self.nodes[node]) {
                // On to the run that starts where this one ends.
                node >>= node.trailing_ones();
                node = Some(node + 1).filter(|next| *next > 1)?;
            } else if node < self.first_leaf() {
                node *= 2;
            } else {
                return Some(node - self.first_leaf()).filter(|bin| *bin < self.len);
            }
        }
    }

    fn first_leaf(&self) -> usize {
        self.nodes.len() / 2
    }

    fn refresh(&mut self, node: usize) {
        let (left, right) = (self.nodes[2 * node], self.nodes[2 * node + 1]);
        self.nodes[node] = std::array::from_fn(|i| if left[i] > right[i] { left[i] } else { right[i] });
    }

    fn grow(&mut self) {
        let leaves = (2 * self.len).max(1);
        let old = std::mem::replace(&mut self.nodes, vec![Self::NO_ROOM; 2 * leaves]);
        self.nodes[leaves..][..self.len].copy_from_slice(&old[self.len..]);
        (1..leaves).rev().for_each(|node| self.refresh(node));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tree_finds_what_a_scan_finds() {
        let (mut tree, mut rooms) = (RoomTree::<1>::default(), Vec::new());
        for step in 0..70 {
            rooms.push((step * 37 % 11) as f64);
            tree.push([rooms[step]]);
            rooms[step / 2] /= 2.0;
            tree.set(step / 2, [rooms[step / 2]]);
            for (from, need) in (0..=rooms.len()).flat_map(|from| (0..12).map(move |need| (from, f64::from(need)))) {
                let scanned = (from..rooms.len()).find(|bin| rooms[*bin] >= need);
                assert_eq!(tree.first(from, |[room]| *room >= need), scanned);
            }
        }
    }
}
