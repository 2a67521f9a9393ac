//! A node's loads, and the convolution test for one more.

use std::{
    cell::{Cell, OnceCell, RefCell},
    collections::BTreeMap,
};

use super::{Alpha, BurstGroup, Load, Millicores, Profile, Room, closed_form::Sums, tail::Tail};

/// Names a load within its node, so that it can be removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LoadId(pub u64);

/// CPU capacity, and the loads that share it.
#[derive(Clone, Debug, Default)]
pub struct SharedCpu {
    capacity: Millicores,
    loads: Vec<(LoadId, Load)>,
    sums: Sums,
    strictest_alpha: Option<Alpha>,
    burst_groups: Vec<BurstGroup>,
    /// Built on first use, and again after a removal: deconvolution is numerically unstable.
    tail: OnceCell<Tail>,
    /// The last tail's memory. Freed, it would idle in one thread's arena while the next rebuild grew another's.
    spare_cells: RefCell<Vec<f64>>,
    /// The last load whose test needed a new tail, and its risk. Replicas ask the same question many times.
    last_costly_test: Cell<Option<(u64, f64)>>,
}

impl SharedCpu {
    /// An empty node.
    pub fn new(capacity: Millicores) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// Adds a load, whether or not it fits.
    pub fn add(&mut self, id: LoadId, load: Load) {
        let correlated = self.correlates_with(&load);
        self.sums = self.sums.with(&load.profile, correlated);
        if let Some(alpha) = load.alpha {
            self.strictest_alpha = Some(alpha.tightened(self.strictest_alpha));
        }
        self.last_costly_test.take();
        let room = self.burst_room().unwrap_or(0);
        if correlated {
            self.discard_tail();
        } else {
            self.burst_groups.extend(load.correlation());
            if let Some(tail) = self.tail.get_mut() {
                tail.add(&load.profile, room);
            }
        }
        self.loads.push((id, load));
    }

    /// Removes a load, if it is here.
    pub fn remove(&mut self, id: LoadId) -> Option<Load> {
        let index = self.loads.iter().position(|(other, _)| *other == id)?;
        let (_, load) = self.loads.remove(index);
        self.discard_tail();
        let spare_cells = self.spare_cells.take();
        self.resize(self.capacity);
        self.spare_cells.replace(spare_cells);
        Some(load)
    }

    /// Keeps the loads and changes the capacity.
    pub fn resize(&mut self, capacity: Millicores) {
        let loads = std::mem::replace(self, Self::new(capacity)).loads;
        self.loads.reserve(loads.len());
        for (id, load) in loads {
            self.add(id, load);
        }
    }

    /// The CPU that the loads share.
    pub fn capacity(&self) -> Millicores {
        self.capacity
    }

    /// The loads, oldest first.
    pub fn loads(&self) -> impl ExactSizeIterator<Item = &Load> + Clone {
        self.loads.iter().map(|(_, load)| load)
    }

    /// The load called `id`.
    pub fn load(&self, id: LoadId) -> Option<&Load> {
        self.loads.iter().find(|(other, _)| *other == id).map(|(_, load)| load)
    }

    /// The sums over the loads.
    pub fn sums(&self) -> &Sums {
        &self.sums
    }

    /// The sums if `load` were added.
    pub fn sums_with(&self, load: &Load) -> Sums {
        self.sums.with(&load.profile, self.correlates_with(load))
    }

    /// The bound that this node must keep: `default`, unless a load asks for a stricter one.
    pub fn alpha(&self, default: Alpha) -> Alpha {
        default.tightened(self.strictest_alpha)
    }

    /// An upper bound on the chance of overflow. It is exact when every burst lies on the grid.
    pub fn risk(&self) -> f64 {
        self.risk_of(&self.sums, |room| self.tail().beyond(room))
    }

    /// What [`Self::risk`] would return after adding `load`.
    pub fn risk_with(&self, load: &Load) -> f64 {
        self.risk_of(&self.sums_with(load), |room| self.convolved_risk_with(load, room))
    }

    /// The convolution test: whether the node keeps `alpha` with `load` added.
    pub fn fits(&self, load: &Load, alpha: Alpha) -> bool {
        self.fits_at_a_glance(load, alpha).unwrap_or_else(|| {
            self.burst_room_with(load).is_some_and(|room| alpha.allows(self.convolved_risk_with(load, room)))
        })
    }

    /// [`Self::fits`], if a few look-ups decide it. They always do, unless the load's burst group is already here.
    pub fn fits_at_a_glance(&self, load: &Load, alpha: Alpha) -> Option<bool> {
        let Some(room) = self.burst_room_with(load) else { return Some(false) };
        if self.sums.peak + u64::from(load.profile.peak()) <= u64::from(self.capacity) {
            return Some(true);
        }
        let tail = self.tail();
        if !self.correlates_with(load) {
            let mut risk = 0.0;
            return Some(tail.beyond_at_each_level(&load.profile, room).all(|(probability, overflow)| {
                risk += probability * overflow;
                alpha.allows(risk)
            }));
        }

        // The load can be no worse than always at its peak. And it is at least as likely to reach a level when the
        // node is busy as at any other time, which gives a lower bound for each level.
        let mut reached = 0.0;
        for (probability, overflow) in tail.beyond_at_each_level(&load.profile, room).rev() {
            if reached == 0.0 && alpha.allows(overflow) {
                return Some(true);
            }
            reached += probability;
            if !alpha.allows(reached * overflow) {
                return Some(false);
            }
        }
        None
    }

    /// What the node could still take within `alpha`. This builds the tail, so that no later test has to.
    pub fn room<const RUNGS: usize, const PERCENT: u32>(&self, alpha: Alpha) -> Room<RUNGS, PERCENT> {
        // The margin keeps floating point from ruling out a load that would reach exactly alpha.
        let risk = self.tail().beyond(self.burst_room().unwrap_or(0));
        Room::new(
            risk,
            alpha.get() * (1.0 + 1e-9),
            |risk| if risk < 1.0 { self.spare_at(risk) } else { Millicores::MAX },
        )
    }

    /// The steady CPU that could still be added within `alpha`.
    pub fn spare(&self, alpha: Alpha) -> Millicores {
        self.spare_at(alpha.get())
    }

    fn spare_at(&self, risk: f64) -> Millicores {
        let room = self.burst_room().unwrap_or(0);
        let below_peak = u64::from(self.capacity).saturating_sub(self.sums.peak) as Millicores;
        self.tail().room_needed(risk, room).map_or(0, |needed| room - needed).max(below_peak)
    }

    fn risk_of(&self, sums: &Sums, convolved: impl FnOnce(Millicores) -> f64) -> f64 {
        // Rounding to the grid can make the convolution the weaker bound.
        let closed_form = sums.best_bound(self.capacity);
        sums.room(self.capacity)
            .filter(|_| closed_form > 0.0)
            .map_or(closed_form, |room| convolved(room).min(closed_form))
    }

    fn convolved_risk_with(&self, load: &Load, room: Millicores) -> f64 {
        if !self.correlates_with(load) {
            return self.tail().beyond_with(&load.profile, room);
        }
        self.remembered_risk(load).unwrap_or_else(|| {
            let in_group = |other: &&Load| other.correlation() == load.correlation();
            let group = Profile::comonotone_sum(self.loads().filter(in_group).chain([load]).map(|load| &load.profile));
            let others = self.tail_of(self.loads().filter(|other| !in_group(other)), room, Vec::new());
            let risk = others.beyond_with(&group, room);
            self.last_costly_test.set(Some((load.fingerprint(), risk)));
            risk
        })
    }

    fn remembered_risk(&self, load: &Load) -> Option<f64> {
        self.last_costly_test.get().filter(|(tested, _)| *tested == load.fingerprint()).map(|(_, risk)| risk)
    }

    fn correlates_with(&self, load: &Load) -> bool {
        load.correlation().is_some_and(|group| self.burst_groups.contains(&group))
    }

    fn burst_room(&self) -> Option<Millicores> {
        self.sums.room(self.capacity)
    }

    fn burst_room_with(&self, load: &Load) -> Option<Millicores> {
        self.burst_room()?.checked_sub(load.profile.floor())
    }

    fn tail(&self) -> &Tail {
        self.tail.get_or_init(|| self.tail_of(self.loads(), self.burst_room().unwrap_or(0), self.spare_cells.take()))
    }

    fn discard_tail(&mut self) {
        if let Some(tail) = self.tail.take() {
            self.spare_cells.replace(tail.into_cells());
        }
    }

    fn tail_of<'a>(&self, loads: impl Iterator<Item = &'a Load>, room: Millicores, cells: Vec<f64>) -> Tail {
        let (mut independent, mut groups) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for load in loads {
            match load.correlation() {
                Some(group) => groups.entry(group).or_default().push(&load.profile),
                None => independent.push(&load.profile),
            }
        }
        let groups: Vec<_> = groups.into_values().map(Profile::comonotone_sum).collect();
        Tail::new(self.capacity, independent.iter().copied().chain(&groups), room, cells)
    }
}
