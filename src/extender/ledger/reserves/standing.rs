//! The next step for one node's reserve.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{ReserveWrite, queue::Queue};
use crate::{
    engine::reserve::{Site, Size, Tenant},
    extender::ledger::{Ledger, nodes::NodeId},
    k8s::{
        Constraints, ContainerRequest,
        reserve::{FIRST_REQUEST, NewReserve},
    },
};

/// A change that nobody waits for follows the last by this much, so that a rollout costs few writes.
const UNHURRIED: Duration = Duration::from_secs(1);
/// A reserve that has not shown up by now was never made.
const CREATION_TIME: Duration = Duration::from_secs(75);

pub(super) struct Step {
    /// `None` while an earlier step has yet to take effect.
    pub write: Option<ReserveWrite>,
    /// How long after the last write it should come.
    pub pause: Duration,
}

impl Ledger {
    /// `None` if the node's reserve is as it should be.
    pub(super) fn next_step(&mut self, id: NodeId, queue: &Queue, now: Instant) -> Option<Step> {
        let name = Arc::clone(self.nodes[id].name());
        let sent = self.reserves.standing.get(&name).and_then(|standing| standing.sent);
        let Size { wanted, most } = self.reserve_size(id, queue);
        let is_kept = self.is_kept(id);
        // Steady pods need no room for bursts, but it takes a reserve to keep their node.
        let wanted = if is_kept { wanted.max(FIRST_REQUEST.min(most)) } else { wanted };
        let (traits, counted) = (self.nodes[id].traits(), self.reserve_on(id));
        let is_urgent = counted > most || (counted < wanted && !traits.is_dedicated());
        let pause = if is_urgent && sent.is_none() { Duration::ZERO } else { UNHURRIED };

        let write = match self.reserves.seen_on(&name) {
            None if wanted > 0 => Some(ReserveWrite::Create(NewReserve::standing(&name, Constraints::like(traits)))),
            None => {
                if now >= sent?.1 + CREATION_TIME {
                    self.reserves.unsend(&name);
                }
                None
            }
            Some(seen) if seen.is_leaving => return None,
            Some(seen) if wanted == 0 => Some(ReserveWrite::Delete(Arc::clone(&seen.pod))),
            // The kubelet's answer to a resize will change the pod, which brings the node up again.
            Some(seen) if (seen.reserve.request.cpu == wanted && sent.is_none()) || !seen.reserve.can_be_resized => {
                let write =
                    (seen.reserve.keeps_node != is_kept).then(|| ReserveWrite::Keep(Arc::clone(&seen.pod), is_kept));
                Some(write?)
            }
            Some(seen) => {
                // A resize whose outcome is unknown is ruled out only by one that changes the pod.
                let cpu = if seen.reserve.request.cpu == wanted { wanted + 1 } else { wanted };
                let to = ContainerRequest { cpu, ..seen.reserve.request.clone() };
                Some(ReserveWrite::Resize { pod: Arc::clone(&seen.pod), version: seen.version, to })
            }
        };
        Some(Step { write, pause })
    }

    fn reserve_size(&self, id: NodeId, queue: &Queue) -> Size {
        let node = &self.nodes[id];
        if !node.state().in_use() || !queue.is_in_pool(node) || node.traits().is_draining() {
            return Size::default();
        }
        let tenants = node.residents().iter().filter_map(|pod| {
            Some(Tenant {
                id: pod.id,
                load: node.state().cpu().load(pod.id)?,
                claim: pod.claim(),
                priority: pod.priority,
            })
        });
        let site = Site {
            node: node.state(),
            free: node.free(|_| true),
            tenants: &tenants.collect::<Vec<_>>(),
            is_dedicated: node.traits().is_dedicated(),
        };
        site.reserve(&self.settings.policy, &queue.seekers(node))
    }
}
