//! What a reader must know to trust a plan.

use itertools::Itertools;
use serde::Serialize;

use crate::engine::{Algorithm, Policy, cores};
use crate::files::{counted, quoted, some_of};
use crate::studies::plan::layout::{Layout, PackedBy};
use crate::studies::plan::steps::NEARLY_FULL;
use crate::studies::plan::{Fleet, Inventory, NodeTemplate};

pub(super) fn of_pods(inventory: &Inventory) -> Vec<String> {
    let mut notes = Vec::from_iter(oversized_requests(inventory));
    notes.extend(inventory.notes.iter().cloned());
    let (known, unknown): (Vec<_>, Vec<_>) = inventory.pods.iter().partition(|pod| pod.request.is_some());
    if known.is_empty() {
        notes.push("The input has no CPU requests to compare with.".to_owned());
    } else if !unknown.is_empty() {
        notes.push(format!("The peak stands in for the request of {}.", counted(unknown.len(), "pod")));
    }
    if known.iter().any(|pod| !pod.demand.load.profile.is_steady()) {
        notes
            .push("The burstpack rows assume that pods with a profile request no more than their mean CPU.".to_owned());
    }
    notes
}

/// A bare `500` means cores, which people often write for millicores.
fn oversized_requests(inventory: &Inventory) -> Option<String> {
    let largest = inventory.nodes.iter().chain(&inventory.spares).map(|node| node.cpu).max()?;
    let oversized = inventory.pods.iter().filter_map(|pod| Some((pod, pod.request.filter(|cpu| *cpu > largest)?)));
    let (pod, request) = oversized.clone().next()?;
    Some(format!(
        "No node can hold the CPU request of {}, such as {} with {} cores. Check the units: a bare number means cores, \
         and 500m is half a core.",
        counted(oversized.count(), "pod"),
        quoted(&pod.name),
        cores(request),
    ))
}

/// Something that a node can run out of, other than CPU.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Limit {
    Memory,
    Pods,
}

/// burstpack shares only CPU, so it can save little on nodes that something else fills.
pub(super) fn bottlenecks(inventory: &Inventory, policy: &Policy, layout: &Layout) -> Vec<(Limit, String)> {
    let memory =
        (Limit::Memory, "Memory", "memory", layout.share_used(|node| node.memory, |pod| pod.demand.requests.memory));
    let pods = (Limit::Pods, "The limit on pods", "limit on pods", layout.share_used(|node| node.pods, |_| 1));
    let explain = |(limit, subject, noun, share): (Limit, &str, &str, Option<f64>)| {
        let percent = 100.0 * share?;
        let used = format!("The plan uses {percent:.0}% of its nodes' {noun}, and burstpack shares only CPU.");
        let nodes = match &pools_filled_by(limit, inventory, policy, layout)[..] {
            [] if percent < 100.0 * NEARLY_FULL => return None,
            pools if pools.is_empty() || pools.len() >= inventory.pools.len() => "the nodes".to_owned(),
            pools => format!("the nodes of {}", some_of(pools)),
        };
        Some((limit, format!("{subject}, not CPU, fills {nodes}. {used}")))
    };
    [memory, pods].into_iter().filter_map(explain).collect()
}

/// The pools that would need a tenth fewer nodes without `limit`. Large pods can fill a node and leave much of it unused.
fn pools_filled_by(limit: Limit, inventory: &Inventory, policy: &Policy, layout: &Layout) -> Vec<String> {
    let unlimited = |nodes: &[NodeTemplate]| {
        let lift = |node: NodeTemplate| match limit {
            Limit::Memory => NodeTemplate { memory: None, ..node },
            Limit::Pods => NodeTemplate { pods: None, ..node },
        };
        nodes.iter().cloned().map(lift).collect()
    };
    let (nodes, spares) = (unlimited(&inventory.nodes), unlimited(&inventory.spares));
    let lifted = Inventory { nodes, spares, has_reserves: inventory.has_reserves, ..Inventory::default() };
    let lifted = Layout::new(&lifted, &inventory.pods, PackedBy::Burstpack, policy);
    let pools = layout.nodes.iter().map(|node| node.pool()).unique();
    let filled = pools.filter(|pool| 10 * lifted.nodes_in(*pool) <= 9 * layout.nodes_in(*pool));
    filled.map(|pool| pool.map_or("no pool".to_owned(), |name| quoted(name))).collect()
}

/// Groups pay on many small pods. On a few, or on large ones, they can cost nodes, and the user should know.
pub(super) fn cost_of_groups(inventory: &Inventory, policy: &Policy, planned: Fleet) -> Option<String> {
    let ungrouped =
        Some(Policy { algorithm: Algorithm::Ffr, ..policy.clone() }).filter(|ffr| ffr.algorithm != policy.algorithm)?;
    let fleet = Layout::new(inventory, &inventory.pods, PackedBy::Burstpack, &ungrouped).fleet();
    let nodes = counted(fleet.nodes, "node");
    (fleet.cores < planned.cores)
        .then(|| format!("With --policy ffr, these pods need only {nodes}. See burstpack tune."))
}

pub(super) fn not_modelled(inventory: &Inventory) -> Vec<&'static str> {
    let limited = |limit: fn(&NodeTemplate) -> Option<u64>| inventory.spares.iter().any(|spare| limit(spare).is_some());
    let has_memory =
        limited(|template| template.memory) && inventory.pods.iter().any(|pod| pod.demand.requests.memory > 0);
    let omissions = [
        (!has_memory, "memory"),
        (!limited(|template| template.pods), "the limit on pods per node"),
        (inventory.today.is_none(), "DaemonSets"),
        (inventory.pools.is_empty(), "selectors, taints, GPUs and host ports"),
        (true, "pod affinity, topology spread and volumes"),
        (true, "spare nodes for failures and rollouts"),
        (true, "pods that come and go"),
        (true, "bursts that coincide outside a burst group"),
    ];
    omissions.into_iter().filter_map(|(omitted, what)| omitted.then_some(what)).collect()
}
