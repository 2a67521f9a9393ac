//! Pacing the pods that start.
//!
//! A service often needs the CPU that it was written with until it is ready, and fails its probes without it. So the written
//! requests of a node's starting pods must fit in what its other pods leave free on average. One may always start.

use std::time::{Duration, Instant};

use super::{Books, NodeId, Pending, PodRecord};
use crate::engine::LoadId;

/// No pod counts as starting for longer than this, and none waits for longer.
const LONGEST: Duration = Duration::from_secs(300);

/// A pod that is on a node, and is not ready.
#[derive(Clone, Copy)]
pub struct Starter {
    pub id: LoadId,
    /// The millicores that it may need above its mean.
    extra: f64,
    allowed: Duration,
    /// `None` until the first look at the clock after it arrived.
    until: Option<Instant>,
}

impl Starter {
    pub fn of(id: LoadId, pod: &PodRecord) -> Option<Self> {
        let (allowed, extra) =
            (pod.time_to_start?.min(LONGEST), f64::from(pod.written_cpu) - pod.demand.load.profile.mean());
        (extra > 0.0).then_some(Self { id, extra, allowed, until: None })
    }

    pub fn start_clock(&mut self, now: Instant) {
        self.until.get_or_insert(now + self.allowed);
    }
}

impl Pending {
    /// Whether it must keep off crowded nodes. A pod with its own request needs no care, and one that others were evicted for
    /// must not lose their room.
    pub(super) fn is_paced(&self, now: Instant) -> bool {
        self.record.time_to_start.is_some()
            && self.record.demand.requests.cpu < self.record.written_cpu.into()
            && self.awaited_node().is_none()
            && self.paced_since.is_none_or(|since| now < since + LONGEST)
    }
}

impl Books {
    /// Whether the pods that are starting on the node leave too little CPU for `pod` to start beside them.
    pub(super) fn is_crowded(&self, node: NodeId, pod: &PodRecord, now: Instant) -> bool {
        let starters = self.nodes[node].starters().filter(|starter| starter.until.is_none_or(|until| now < until));
        starters.map(|starter| starter.extra).reduce(|sum, extra| sum + extra).is_some_and(|extra| {
            let cpu = self.nodes.state(node).cpu();
            // Means add up with some rounding, which must not turn away a pod that just fits.
            (cpu.sums().mean + extra + f64::from(pod.written_cpu)).round() > f64::from(cpu.capacity())
        })
    }
}
