//! A user's item list as an instance of the paper's problem.

use super::{Instance, Item};
use crate::engine::Millicores;
use crate::files::{Source, quoted};
use crate::studies::plan;

/// Reads the items of `source`, for bins of this `capacity`.
pub fn read_instance(source: &Source, capacity: Millicores) -> anyhow::Result<Instance> {
    let item = |pod: plan::PlannedPod| match Item::of(&pod.demand.load) {
        Some(item) if item.size <= capacity => Ok(item),
        Some(_) => Err(format!("{} is larger than a bin; raise --node-cpu", quoted(&pod.name))),
        None => {
            Err(format!("{} has more than p and s, which the paper's algorithms lack; use plan", quoted(&pod.name)))
        }
    };
    let items: Result<_, _> = plan::items::read(source)?.into_iter().map(item).collect();
    Ok(Instance { capacity, items: items.map_err(|problem| source.error(problem))? })
}
