//! The next step for one node's reserve.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{ReserveWrite, queue::Queue};
use crate::engine::{Policy, Size, reserve};
use crate::extender::ledger::{NodeSnapshot, Standing};
use crate::k8s::{Constraints, ContainerRequest, NewReserve, reserve::FIRST_REQUEST};

/// A change that nobody waits for follows the last by this much, so that a rollout costs few writes.
const UNHURRIED: Duration = Duration::from_secs(1);
/// A reserve that has not shown up by now was never made.
const CREATION_TIME: Duration = Duration::from_secs(75);

pub(super) enum Step {
    /// Nothing is to be done until the node or its reserve changes.
    Rest,
    /// An earlier step has yet to take effect.
    Wait,
    /// It never will.
    GiveUpCreation,
    /// A write, and how long after the last it should come.
    Write(ReserveWrite, Duration),
}

impl Step {
    pub fn next(policy: &Policy, node: &NodeSnapshot, queue: &Queue, now: Instant) -> Self {
        let NodeSnapshot { entry, standing, is_kept, .. } = node;
        let Size { wanted, most } = size(policy, node, queue);
        // Steady pods need no room for bursts, but it takes a reserve to keep their node.
        let wanted = if *is_kept { wanted.max(FIRST_REQUEST.min(most)) } else { wanted };
        let is_urgent = standing.cpu() > most || (standing.cpu() < wanted && !entry.traits.is_dedicated());
        let pause = if is_urgent && standing.in_flight().is_none() { Duration::ZERO } else { UNHURRIED };

        let write = match standing {
            Standing::Absent | Standing::Creating(_) if wanted > 0 => {
                ReserveWrite::Create(NewReserve::standing(&entry.name, Constraints::like(&entry.traits)))
            }
            Standing::Creating(since) if now < *since + CREATION_TIME => return Self::Wait,
            Standing::Creating(_) => return Self::GiveUpCreation,
            Standing::Absent | Standing::Leaving(_) => return Self::Rest,
            Standing::AwaitingKubelet(it) | Standing::Settled(it) | Standing::Resizing(it, _) if wanted == 0 => {
                ReserveWrite::Delete(Arc::clone(&it.pod))
            }
            Standing::Settled(it) | Standing::Resizing(it, _)
                if it.request.cpu != wanted || standing.in_flight().is_some() =>
            {
                // A resize whose outcome is unknown is ruled out only by one that changes the pod.
                let cpu = if it.request.cpu == wanted { wanted + 1 } else { wanted };
                let to = ContainerRequest { cpu, ..it.request.clone() };
                ReserveWrite::Resize {
                    node: Arc::clone(&entry.name),
                    pod: Arc::clone(&it.pod),
                    version: it.version,
                    to,
                }
            }
            Standing::AwaitingKubelet(it) | Standing::Settled(it) if it.keeps_node != *is_kept => {
                ReserveWrite::Keep(Arc::clone(&it.pod), *is_kept)
            }
            // The kubelet's answer will change the pod, which brings the node up again.
            Standing::AwaitingKubelet(_) | Standing::Settled(_) | Standing::Resizing(..) => return Self::Rest,
        };
        Self::Write(write, pause)
    }
}

fn size(policy: &Policy, NodeSnapshot { entry, state, .. }: &NodeSnapshot, queue: &Queue) -> Size {
    let (name, traits) = (&entry.name, &entry.traits);
    if !state.in_use() || !entry.is_present() || !queue.pool.select(name, traits) || traits.is_draining() {
        return Size::default();
    }
    let priorities: Vec<_> = entry.residents.iter().map(|pod| (pod.id, pod.priority)).collect();
    reserve::size(policy, state, &priorities, traits.is_dedicated(), &queue.seekers(name, traits))
}
