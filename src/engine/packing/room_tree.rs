//! First Fit in O(log n): a tree that keeps, for every run of nodes, the most room that any of them has.

/// A measure of room, of which the tree can keep the most.
pub trait Widest: Copy {
    /// No wider than any other.
    const NONE: Self;

    /// A room that takes whatever either of the two takes.
    fn widest(&self, other: &Self) -> Self;
}

impl Widest for f64 {
    const NONE: Self = Self::NEG_INFINITY;

    fn widest(&self, other: &Self) -> Self {
        if self > other { *self } else { *other }
    }
}

#[derive(Clone, Debug)]
pub struct RoomTree<R> {
    /// A binary heap: the root is at 1, and the second half holds the nodes.
    runs: Vec<R>,
    len: usize,
}

impl<R> Default for RoomTree<R> {
    fn default() -> Self {
        Self { runs: Vec::new(), len: 0 }
    }
}

impl<R: Widest> RoomTree<R> {
    /// Adds a node after the others, and returns its index.
    pub fn push(&mut self, room: R) -> usize {
        if self.len == self.first_leaf() {
            self.grow();
        }
        self.len += 1;
        self.set(self.len - 1, room);
        self.len - 1
    }

    /// The room of a node.
    pub fn get(&self, node: usize) -> &R {
        &self.runs[self.first_leaf() + node]
    }

    pub fn set(&mut self, node: usize, room: R) {
        let mut run = self.first_leaf() + node;
        self.runs[run] = room;
        while run > 1 {
            run /= 2;
            self.refresh(run);
        }
    }

    /// The first node, from `from` on, whose room is `enough`. More room must never be less welcome.
    pub fn first(&self, from: usize, enough: impl Fn(&R) -> bool) -> Option<usize> {
        if from >= self.len {
            return None;
        }
        let mut run = self.first_leaf() + from;
        loop {
            if !enough(&self.runs[run]) {
                // On to the run that starts where this one ends.
                run >>= run.trailing_ones();
                run = Some(run + 1).filter(|next| *next > 1)?;
            } else if run < self.first_leaf() {
                run *= 2;
            } else {
                return Some(run - self.first_leaf()).filter(|node| *node < self.len);
            }
        }
    }

    fn first_leaf(&self) -> usize {
        self.runs.len() / 2
    }

    fn refresh(&mut self, run: usize) {
        self.runs[run] = self.runs[2 * run].widest(&self.runs[2 * run + 1]);
    }

    fn grow(&mut self) {
        let leaves = (2 * self.len).max(1);
        let old = std::mem::replace(&mut self.runs, vec![R::NONE; 2 * leaves]);
        self.runs[leaves..][..self.len].copy_from_slice(&old[self.len..]);
        (1..leaves).rev().for_each(|run| self.refresh(run));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tree_finds_what_a_scan_finds() {
        let (mut tree, mut rooms) = (RoomTree::<f64>::default(), Vec::new());
        for step in 0..70 {
            rooms.push((step * 37 % 11) as f64);
            tree.push(rooms[step]);
            rooms[step / 2] /= 2.0;
            tree.set(step / 2, rooms[step / 2]);
            for (from, need) in (0..=rooms.len()).flat_map(|from| (0..12).map(move |need| (from, f64::from(need)))) {
                let scanned = (from..rooms.len()).find(|node| rooms[*node] >= need);
                assert_eq!(tree.first(from, |room| *room >= need), scanned);
            }
        }
    }
}
