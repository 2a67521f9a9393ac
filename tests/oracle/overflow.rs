//! The exact chance that loads add up to more than a capacity.

use std::collections::BTreeMap;

/// Millicores, and their probability.
type Level = (u64, f64);

/// One pod's CPU demand.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    /// In rising order of CPU.
    pub levels: Vec<Level>,
    /// Loads of one group rise and fall together.
    pub group: Option<String>,
    /// A bound that this load asks of its node.
    pub alpha: Option<f64>,
}

impl Load {
    /// A load with these `(millicores, probability)` levels, in any order.
    pub fn new(levels: impl IntoIterator<Item = Level>) -> Self {
        let mut levels: Vec<Level> = levels.into_iter().filter(|(_, probability)| *probability > 0.0).collect();
        levels.sort_by_key(|(cpu, _)| *cpu);
        let total: f64 = levels.iter().map(|(_, probability)| probability).sum();
        assert!((total - 1.0).abs() < 1e-6, "the probabilities of {levels:?} add up to {total}");
        Self { levels, group: None, alpha: None }
    }

    pub fn steady(cpu: u64) -> Self {
        Self::new([(cpu, 1.0)])
    }

    /// `s` millicores with probability `p`, and otherwise nothing.
    pub fn bernoulli(p: f64, s: u64) -> Self {
        Self::new([(0, 1.0 - p), (s, p)])
    }

    pub fn in_group(self, group: &str) -> Self {
        Self { group: Some(group.to_owned()), ..self }
    }

    pub fn mean(&self) -> f64 {
        self.levels.iter().map(|&(cpu, probability)| cpu as f64 * probability).sum()
    }

    pub fn peak(&self) -> u64 {
        self.levels.last().map_or(0, |&(cpu, _)| cpu)
    }

    /// Each level's CPU, with the chance of that much or more, from the peak down.
    fn tails(&self) -> impl Iterator<Item = Level> {
        self.levels.iter().rev().scan(0.0, |tail, &(cpu, probability)| {
            *tail += probability;
            Some((cpu, *tail))
        })
    }

    /// The CPU used at the moment that is busier than all but a `share` of moments.
    fn at(&self, share: f64) -> u64 {
        self.tails().find(|&(_, tail)| share < tail).map_or(self.levels[0].0, |(cpu, _)| cpu)
    }
}

/// Whether `risk` keeps the bound `alpha`, allowing only for the rounding of floats.
pub fn within(risk: f64, alpha: f64) -> bool {
    risk <= alpha * (1.0 + 1e-9)
}

/// The chance that `loads` together demand more than `capacity` millicores.
pub fn overflow<'a>(loads: impl IntoIterator<Item = &'a Load>, capacity: u64) -> f64 {
    let terms = independent_terms(loads);
    // Every sum is a multiple of this, so counting in it loses nothing.
    let unit = terms.iter().flatten().fold(0, |unit, &(cpu, _)| gcd(unit, cpu)).max(1);
    let cells = (capacity / unit) as usize + 1;

    let mut mass = vec![1.0];
    let mut spilled = 0.0;
    for levels in &terms {
        let peak = levels.iter().map(|&(cpu, _)| (cpu / unit) as usize).max().unwrap_or(0);
        let mut next = vec![0.0; (mass.len() + peak).min(cells)];
        for &(cpu, probability) in levels {
            let shift = ((cpu / unit) as usize).min(cells);
            let (kept, over) = mass.split_at(mass.len().min(cells - shift));
            for (cell, before) in next[shift..].iter_mut().zip(kept) {
                *cell += before * probability;
            }
            spilled += over.iter().sum::<f64>() * probability;
        }
        mass = next;
    }
    spilled
}

/// The distributions of each lone load and of each group's sum.
fn independent_terms<'a>(loads: impl IntoIterator<Item = &'a Load>) -> Vec<Vec<Level>> {
    let mut terms = Vec::new();
    let mut groups: BTreeMap<&str, Vec<&Load>> = BTreeMap::new();
    for load in loads {
        match &load.group {
            Some(group) => groups.entry(group).or_default().push(load),
            None => terms.push(load.levels.clone()),
        }
    }
    terms.extend(groups.values().map(|members| comonotone_sum(members)));
    terms
}

/// One uniform draw drives all `members`, so their sum is constant between the points where any of them steps.
fn comonotone_sum(members: &[&Load]) -> Vec<Level> {
    let mut steps: Vec<f64> = members.iter().flat_map(|load| load.tails()).map(|(_, tail)| tail.min(1.0)).collect();
    steps.extend([0.0, 1.0]);
    steps.sort_by(f64::total_cmp);
    steps.dedup();
    let level = |from: f64, to: f64| (members.iter().map(|load| load.at(from)).sum(), to - from);
    steps.windows(2).map(|step| level(step[0], step[1])).collect()
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
