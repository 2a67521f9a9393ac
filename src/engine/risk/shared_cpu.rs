//! A node's loads, and the convolution test for one more.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;

use super::closed_form::Sums;
use super::rounding::{MOST_OVERSTATED, Staircase};
use super::tail::{Bounds, Tail};
use super::{Alpha, BurstGroup, Load, Millicores, Profile, Room};
use crate::engine::push_tightly;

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
    /// Built only when rounding leaves an answer in doubt.
    exact_tail: OnceCell<Staircase>,
    /// The last tail's memory. Freed, it would idle in one thread's arena while the next rebuild grew another's.
    spare_cells: RefCell<Vec<f64>>,
    /// The last load and alpha whose test needed a new tail, and the answer. Replicas ask the same question many times.
    last_costly_test: Cell<Option<((u64, Alpha), bool)>>,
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
        self.exact_tail.take();
        let room = self.burst_room().unwrap_or(0);
        if correlated {
            self.discard_tail();
        } else {
            self.burst_groups.extend(load.correlation());
            if let Some(tail) = self.tail.get_mut() {
                tail.add(&load.profile, room);
            }
        }
        push_tightly(&mut self.loads, (id, load));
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

    /// An upper bound on the chance of overload. It is exact when every burst lies on the grid, and otherwise at most
    /// `MOST_OVERSTATED` times the truth.
    pub fn risk(&self) -> f64 {
        self.risk_of(&self.sums, |room| self.tail().bounds(room).or_exactly(|| self.exact_tail().beyond(room)))
    }

    /// About the chance that the loads want `cpu` or more, rounded up. `cpu` is within the capacity.
    pub fn chance_of_reaching(&self, cpu: Millicores) -> f64 {
        match self.burst_room().and_then(|room| room.checked_sub(self.capacity.saturating_sub(cpu) + 1)) {
            _ if self.sums.peak < u64::from(cpu) => 0.0,
            Some(room) => self.tail().beyond(room).min(1.0),
            None => 1.0,
        }
    }

    /// What [`Self::risk`] would return after adding `load`, or up to a twentieth more.
    pub fn risk_with(&self, load: &Load) -> f64 {
        self.risk_of(&self.sums_with(load), |room| {
            self.convolved_with(load, room, |bounds, exact| bounds.or_exactly(exact))
        })
    }

    /// The convolution test: whether the node keeps `alpha` with `load` added.
    pub fn fits(&self, load: &Load, alpha: Alpha) -> bool {
        self.fits_at_a_glance(load, alpha).unwrap_or_else(|| {
            let question = (load.fingerprint(), alpha);
            let remembered = self.last_costly_test.get().filter(|(asked, _)| *asked == question);
            let answer = remembered.map_or_else(|| self.fits_by_convolution(load, alpha), |(_, answer)| answer);
            self.last_costly_test.set(Some((question, answer)));
            answer
        })
    }

    /// [`Self::fits`], if a few look-ups decide it. They always do, unless the load's burst group is already here.
    pub fn fits_at_a_glance(&self, load: &Load, alpha: Alpha) -> Option<bool> {
        let Some(room) = self.burst_room_with(load) else { return Some(false) };
        if self.sums.peak + u64::from(load.profile.peak()) <= u64::from(self.capacity) {
            return Some(true);
        }
        let (tail, profile) = (self.tail(), &load.profile);
        if !self.correlates_with(load) {
            let mut risk = 0.0;
            let fits_rounded = tail.beyond_at_each_level(profile, room).all(|(probability, overflow)| {
                risk += probability * overflow;
                alpha.allows(risk)
            });
            return Some(fits_rounded || (!tail.is_exact() && self.fits_by_convolution(load, alpha)));
        }

        // The load can be no worse than always at its peak. And it is at least as likely to reach a level when the
        // node is busy as at any other time, which gives a lower bound for each level.
        if tail.beyond_at_each_level(profile, room).next_back().is_some_and(|(_, overflow)| alpha.allows(overflow)) {
            return Some(true);
        }
        let mut reached = 0.0;
        let is_too_likely =
            tail.beyond_at_each_level(profile, tail.unrounded(profile, room)).rev().any(|(probability, overflow)| {
                reached += probability;
                !alpha.allows(reached * overflow)
            });
        is_too_likely.then_some(false)
    }

    /// What the node could still take within `alpha`. This builds the tail, so that no later test has to.
    pub fn room<const RUNGS: usize, const PERCENT: u32>(&self, alpha: Alpha) -> Room<RUNGS, PERCENT> {
        let (tail, room) = (self.tail(), self.burst_room().unwrap_or(0));
        let within = |limit: f64, room| {
            let spare_at = |risk| if risk < 1.0 { self.spare_at(risk, room) } else { Millicores::MAX };
            // The margin keeps floating point from ruling out a load that would reach exactly the limit.
            Room::new(tail.beyond(room), limit * (1.0 + 1e-9), spare_at)
        };
        let rounded = within(alpha.get(), room);
        if tail.is_exact() {
            return rounded;
        }
        // The other way to pass the test starts from a lower bound that is well within alpha.
        let (limit, unrounded) = (alpha.get() / MOST_OVERSTATED, tail.most_unrounded(room));
        if tail.beyond(unrounded) > limit * (1.0 + 1e-9) { rounded } else { rounded.widest(&within(limit, unrounded)) }
    }

    /// The steady CPU that could still be added within `alpha`.
    pub fn spare(&self, alpha: Alpha) -> Millicores {
        self.spare_at(alpha.get(), self.burst_room().unwrap_or(0))
    }

    fn spare_at(&self, risk: f64, room: Millicores) -> Millicores {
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

    fn fits_by_convolution(&self, load: &Load, alpha: Alpha) -> bool {
        self.burst_room_with(load)
            .is_some_and(|room| self.convolved_with(load, room, |bounds, exact| bounds.keep(alpha, exact)))
    }

    /// Gives `decide` the bounds on the risk with `load`, and a way to compute that risk to the millicore.
    fn convolved_with<T>(
        &self,
        load: &Load,
        room: Millicores,
        decide: impl FnOnce(Bounds, &dyn Fn() -> f64) -> T,
    ) -> T {
        let profile = &load.profile;
        if !self.correlates_with(load) {
            return decide(self.tail().bounds_with(profile, room), &|| self.exact_tail().beyond_with(profile, room));
        }
        let in_group = |other: &&Load| other.correlation() == load.correlation();
        let group = Profile::comonotone_sum(self.loads().filter(in_group).chain([load]).map(|load| &load.profile));
        let others = independent_parts(self.loads().filter(|other| !in_group(other)));
        let bounds = Tail::new(self.capacity, others.iter(), room, Vec::new()).bounds_with(&group, room);
        decide(bounds, &|| Tail::exact(others.iter(), room).beyond_with(&group, room))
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
        self.tail.get_or_init(|| {
            let (parts, room) = (independent_parts(self.loads()), self.burst_room().unwrap_or(0));
            Tail::new(self.capacity, parts.iter(), room, self.spare_cells.take())
        })
    }

    fn exact_tail(&self) -> &Staircase {
        let room = self.burst_room().unwrap_or(0);
        self.exact_tail.get_or_init(|| Staircase::new(&Tail::exact(independent_parts(self.loads()).iter(), room), room))
    }

    fn discard_tail(&mut self) {
        if let Some(tail) = self.tail.take() {
            self.spare_cells.replace(tail.into_cells());
        }
    }
}

/// The profile of each load that bursts by itself, and one for each burst group.
fn independent_parts<'a>(loads: impl Iterator<Item = &'a Load>) -> Vec<Profile> {
    let (mut parts, mut groups) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for load in loads {
        match load.correlation() {
            Some(group) => groups.entry(group).or_default().push(&load.profile),
            None => parts.push(load.profile.clone()),
        }
    }
    parts.extend(groups.into_values().map(|members| match members[..] {
        [only] => only.clone(),
        _ => Profile::comonotone_sum(members),
    }));
    parts
}
