//! What a layout costs in a month, and each namespace's part in that.

use std::collections::BTreeMap;

use super::layout::{Layout, PackedBy};
use crate::engine::{Resources, cores};

pub(super) const HOURS_A_MONTH: f64 = 730.0;
const GIBIBYTE: f64 = (1u64 << 30) as f64;

/// For an hour.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct Prices {
    pub core: f64,
    pub gib: f64,
}

impl Prices {
    /// Of the nodes' allocatable CPU and memory.
    pub(super) fn of_nodes(self, layout: &Layout<'_>) -> f64 {
        let offered =
            layout.nodes.iter().map(|it| Resources { cpu: it.cpu.into(), memory: it.memory.unwrap_or(0), pods: 0 });
        offered.fold(0.0, |sum, offered| sum + self.of(offered))
    }

    /// The same, divided as the pods' requests are priced. So daemons, reserves and free room are shared by all.
    pub(super) fn by_namespace<'a>(self, layout: &Layout<'a>, by: PackedBy) -> BTreeMap<&'a str, f64> {
        let mut costs = BTreeMap::<_, f64>::new();
        for (pod, _) in layout.placement.iter().filter(|(_, node)| node.is_some()) {
            *costs.entry(pod.namespace().unwrap_or_default()).or_default() += self.of(by.requests(pod));
        }
        let scale = self.of_nodes(layout) / costs.values().sum::<f64>().max(f64::MIN_POSITIVE);
        costs.into_iter().map(|(namespace, cost)| (namespace, if cost > 0.0 { cost * scale } else { 0.0 })).collect()
    }

    fn of(self, amounts: Resources) -> f64 {
        HOURS_A_MONTH * (self.core * cores(amounts.cpu) + self.gib * amounts.memory as f64 / GIBIBYTE)
    }
}

/// To the cent.
pub(super) fn rounded(amount: f64) -> f64 {
    (amount * 100.0).round() / 100.0
}

/// Such as `$1,480`.
pub(super) fn dollars(amount: f64) -> String {
    let digits = format!("{:.0}", amount.abs());
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    format!("{}${}", if amount < -0.5 { "-" } else { "" }, Vec::from_iter(groups).join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_whole_dollars_in_groups_of_three() {
        assert_eq!([0.0, -0.2, 999.6, 1_234_567.0, -480.0].map(dollars), ["$0", "$0", "$1,000", "$1,234,567", "-$480"]);
    }
}
