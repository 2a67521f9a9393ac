//! The tail T(x) = P(bursts > x) of a sum of independent bursts, on a grid.

use super::convolution::{BLOCK, Jump, convolve};
use super::{Millicores, Profile};

/// Grid steps in millicores. People write multiples of these, and a multiple loses nothing to rounding.
const STEPS: [Millicores; 9] = [1, 5, 10, 25, 50, 100, 250, 500, 1000];

/// Bounds a node's memory (80 kB) and the work of one convolution.
const MAX_CELLS: Millicores = 10_000;

/// The most cells of a tail that is built to the millicore for a moment.
const MAX_EXACT_CELLS: Millicores = 1_000_000;

/// A rounded tail is kept this far past the room, for its lower bounds. Each load's rounding takes less than a cell.
const CELLS_PAST_THE_ROOM: usize = 256;

/// Memory is taken this many cells at a time, so that a rebuild with a little more room seldom has to move.
const PAGE: usize = 16 * BLOCK;

/// Smaller probabilities are raised to this, which keeps them out of the slow subnormal range.
const NEGLIGIBLE: f64 = 1e-200;

/// Bursts are rounded up to the grid and room is rounded down, so the tail is never below the true one.
#[derive(Clone, Debug)]
pub(super) struct Tail {
    step: Millicores,
    /// In the layout that [`convolve`] takes. It stops at `reach`, or at the node's room if that comes first.
    cells: Vec<f64>,
    /// The largest possible total, in cells. From here up, T is zero.
    reach: usize,
    /// The most that rounding has added to any total.
    rounding: Millicores,
}

/// What a rounded tail knows of a true chance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Tail {
    /// The tail of independent `profiles` up to `room`, on the finest grid that a node of this `capacity` can afford.
    /// It is built in the memory of `cells`.
    pub fn new<'a>(
        capacity: Millicores,
        profiles: impl Iterator<Item = &'a Profile> + Clone,
        room: Millicores,
        cells: Vec<f64>,
    ) -> Self {
        let finest = capacity.div_ceil(MAX_CELLS);
        let step = STEPS.into_iter().find(|step| *step >= finest).unwrap_or(finest);
        Self::on_grid(step, profiles, room, cells)
    }

    /// The same tail to the millicore, which takes up to a hundred times the work and the memory.
    pub fn exact<'a>(profiles: impl Iterator<Item = &'a Profile> + Clone, room: Millicores) -> Self {
        Self::on_grid(room.div_ceil(MAX_EXACT_CELLS).max(1), profiles, room, Vec::new())
    }

    fn on_grid<'a>(
        step: Millicores,
        profiles: impl Iterator<Item = &'a Profile> + Clone,
        room: Millicores,
        mut cells: Vec<f64>,
    ) -> Self {
        cells.clear();
        cells.resize(BLOCK, 1.0);
        let mut tail = Self { step, cells, reach: 0, rounding: 0 };

        let reach = profiles.clone().filter_map(|profile| tail.jumps(profile).next_back()).map(|jump| jump.cells).sum();
        tail.cells.reserve_exact(tail.cells_for(reach, room).next_multiple_of(PAGE));
        profiles.for_each(|profile| tail.add(profile, room));
        tail
    }

    /// The memory, for the next tail.
    pub fn into_cells(self) -> Vec<f64> {
        self.cells
    }

    /// Adds the bursts of `profile`. The tail is known up to `room` afterwards, so `room` must never grow.
    pub fn add(&mut self, profile: &Profile, room: Millicores) {
        if profile.is_steady() {
            return;
        }
        let mut jumps: Vec<_> = self.jumps(profile).collect();
        jumps.dedup_by(|next, kept| {
            if next.cells == kept.cells {
                kept.probability += next.probability;
            }
            next.cells == kept.cells
        });
        self.reach = self.reach.saturating_add(jumps.last().map_or(0, |jump| jump.cells));
        self.rounding = self.rounding.saturating_add(self.rounding_of(profile));
        let known = self.cells_for(self.reach, room);
        let len = BLOCK + known.next_multiple_of(BLOCK);
        if len > self.cells.capacity() {
            // Doubling spares most adds a copy, and stopping at the room keeps a full node from wasting half.
            let most = BLOCK + self.cells_for(usize::MAX, room).next_multiple_of(BLOCK);
            self.cells.reserve_exact((2 * len).min(most) - self.cells.len());
        }
        self.cells.resize(len, 0.0);
        convolve(&mut self.cells, &jumps);

        let possible = self.cells[BLOCK..][..known].iter_mut();
        possible.rev().take_while(|cell| **cell < NEGLIGIBLE).for_each(|cell| *cell = NEGLIGIBLE);
    }

    /// P(bursts > `room`).
    pub fn beyond(&self, room: Millicores) -> f64 {
        self.at(Some(self.cell_of(room)))
    }

    /// The least room for which [`Self::beyond`] is at most `risk`, if that is no more than `room`.
    pub fn room_needed(&self, risk: f64, room: Millicores) -> Option<Millicores> {
        let known = &self.cells[BLOCK..];
        let cell = known[..self.cells_for(known.len(), room)].partition_point(|beyond| *beyond > risk);
        (cell as Millicores).checked_mul(self.step).filter(|needed| *needed <= room)
    }

    /// For each level of `profile`, lowest first: its probability, and the chance of overload while it lasts.
    pub fn beyond_at_each_level(
        &self,
        profile: &Profile,
        room: Millicores,
    ) -> impl DoubleEndedIterator<Item = (f64, f64)> {
        let top = self.cell_of(room);
        self.jumps(profile).map(move |jump| (jump.probability, self.at(top.checked_sub(jump.cells))))
    }

    /// What [`Self::beyond`] would return after adding `profile`, in one look-up a level.
    pub fn beyond_with(&self, profile: &Profile, room: Millicores) -> f64 {
        self.beyond_at_each_level(profile, room).map(|(probability, overflow)| probability * overflow).sum()
    }

    /// Whether nothing can have been rounded.
    pub fn is_exact(&self) -> bool {
        self.step == 1
    }

    /// [`Self::beyond`], and a lower bound: bursts that pass `room` by more than all their rounding truly pass it.
    pub fn bounds(&self, room: Millicores) -> Bounds {
        Bounds { lower: self.beyond(room.saturating_add(self.rounding)), upper: self.beyond(room) }
    }

    /// What [`Self::bounds`] would return after adding `profile`.
    pub fn bounds_with(&self, profile: &Profile, room: Millicores) -> Bounds {
        Bounds {
            lower: self.beyond_with(profile, self.unrounded(profile, room)),
            upper: self.beyond_with(profile, room),
        }
    }

    /// The room at which this tail, with `profile`, is a lower bound for the true one at `room`.
    pub fn unrounded(&self, profile: &Profile, room: Millicores) -> Millicores {
        room.saturating_add(self.rounding).saturating_add(self.rounding_of(profile))
    }

    /// The most that [`Self::unrounded`] can be, for any profile.
    pub fn most_unrounded(&self, room: Millicores) -> Millicores {
        room.saturating_add(self.rounding).saturating_add(self.step - 1)
    }

    /// T at each point of the grid from zero through `room`.
    pub fn points(&self, room: Millicores) -> impl Iterator<Item = (Millicores, f64)> {
        (0..=room).step_by(self.step as usize).map(|cpu| (cpu, self.beyond(cpu)))
    }

    fn rounding_of(&self, profile: &Profile) -> Millicores {
        profile.bursts().map(|burst| (self.step - burst.cpu % self.step) % self.step).max().unwrap_or(0)
    }

    fn jumps(&self, profile: &Profile) -> impl DoubleEndedIterator<Item = Jump> {
        profile.levels().iter().map(|level| Jump {
            cells: (level.cpu - profile.floor()).div_ceil(self.step) as usize,
            probability: level.probability,
        })
    }

    /// How many cells there are from zero to `reach`, or to just past `room` if that comes first.
    fn cells_for(&self, reach: usize, room: Millicores) -> usize {
        reach.min(self.cell_of(room) + 1 + if self.is_exact() { 0 } else { CELLS_PAST_THE_ROOM })
    }

    fn cell_of(&self, room: Millicores) -> usize {
        (room / self.step) as usize
    }

    /// T at a cell, where `None` is below zero.
    fn at(&self, cell: Option<usize>) -> f64 {
        cell.map_or(1.0, |cell| self.cells.get(BLOCK + cell).copied().unwrap_or(0.0))
    }
}
