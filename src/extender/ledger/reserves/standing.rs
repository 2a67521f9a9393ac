//! The next step for one node's reserve.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{ReserveWrite, queue::Queue};
use crate::{
    engine::{
        reserve::{Site, Size, Tenant},
        risk::Millicores,
    },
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
/// A lead that no pod has used by now is given up, in case the queue's pods are not coming to this node.
const LEAD_LASTS: Duration = Duration::from_secs(10);

pub(super) struct Step {
    /// `None` while an earlier step has yet to take effect.
    pub write: Option<ReserveWrite>,
    /// How long after the last write it should come.
    pub pause: Duration,
    /// The queue can change, and end the lead, while nothing about the node does. So every round must look.
    pub has_lead: bool,
}

impl Ledger {
    /// `None` if the node's reserve is as it should be.
    pub(super) fn next_step(&mut self, id: NodeId, queue: &Queue, now: Instant) -> Option<Step> {
        let name = Arc::clone(self.nodes[id].name());
        let sent = self.reserves.standing.get(&name).and_then(|standing| standing.sent);
        let size = self.reserve_size(id, queue);
        let (wanted, most) = self.aim(id, size, now);
        let (has_lead, is_kept) = (wanted > size.wanted, self.is_kept(id));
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
                if write.is_none() && !has_lead {
                    return None;
                }
                write
            }
            Some(seen) => {
                // A resize whose outcome is unknown is ruled out only by one that changes the pod.
                let cpu = if seen.reserve.request.cpu == wanted { wanted + 1 } else { wanted };
                let to = ContainerRequest { cpu, ..seen.reserve.request.clone() };
                Some(ReserveWrite::Resize { pod: Arc::clone(&seen.pod), version: seen.version, to })
            }
        };
        Some(Step { write, pause, has_lead })
    }

    /// What the reserve should request, with any lead, and the most that it may request without having to shrink at once.
    /// It takes a lead only when it has to grow anyway.
    fn aim(&mut self, id: NodeId, size: Size, now: Instant) -> (Millicores, Millicores) {
        let counted = self.reserve_on(id);
        let Some(standing) = self.reserves.standing.get_mut(self.nodes[id].name()) else {
            return (size.wanted, size.most);
        };
        match standing.led_at {
            _ if counted < size.wanted => {
                standing.led_at = (size.longest_lead > 0).then_some(now);
                (size.with_lead(), size.most)
            }
            Some(led_at) if now < led_at + LEAD_LASTS && size.allows_lead(counted) => (counted, size.most),
            Some(_) if counted > size.wanted => (size.wanted, size.wanted),
            _ => {
                standing.led_at = None;
                (size.wanted, size.most)
            }
        }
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
        site.reserve(&self.settings.policy, &queue.seekers(node), queue.backlog)
    }
}
