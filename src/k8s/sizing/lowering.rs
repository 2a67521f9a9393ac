//! Sharing a lower request out among a pod's containers.
//!
//! The API server calls the webhook again after another adds a sidecar. Shares are therefore taken from the written
//! requests, which gives the same result as if the sidecar had been there from the start.

use itertools::Itertools;

use super::written::{CpuRequest, Scope};
use super::{LimitRanges, WrittenPod};
use crate::engine::Millicores;

/// The CPU requests that a pod is to have.
#[derive(Clone, Debug, PartialEq)]
pub struct Requests(pub(super) WrittenPod);

impl Requests {
    /// Brings the pod down to `mean`, but no container below `min`, and nothing further than `ranges` allow.
    pub(super) fn lowered(pod: &WrittenPod, mean: Millicores, min: Millicores, ranges: LimitRanges) -> Self {
        let ceiling = pod.total(|request| request.written.max(request.limit.unwrap_or(0))).max(pod.limit.unwrap_or(0));
        let least = ranges.pod.least_request(ceiling);
        let target = mean.max(least);
        let shares = shares(pod, target).into_iter().zip(shares(pod, least));

        let (mut lowered, mut running, mut of_containers) = (pod.clone(), 0, 0);
        for (request, (share, least_share)) in lowered.requests.iter_mut().zip(shares) {
            let own_least = ranges.container.least_request(request.limit.unwrap_or(0));
            let (least, most) = match request.scope {
                Scope::Running => (own_least.max(least_share), share),
                // It ends before the rest start, so it may have their shares.
                Scope::Init => (own_least, target.saturating_sub(running)),
                Scope::Pod => (least.max(of_containers), target),
            };
            // A late sidecar raises the least, and so can win back some of what an earlier call took.
            request.cpu = request.cpu.min(most.max(min)).max(least.min(request.written));
            let total = request.cpu.saturating_add(running);
            of_containers = total.max(of_containers);
            if request.scope == Scope::Running {
                running = total;
            }
        }
        Self(lowered)
    }

    /// Each container's that has one, and the pod-level one.
    pub fn each(&self) -> &[CpuRequest] {
        &self.0.requests
    }

    pub fn lower_ones(&self) -> impl Iterator<Item = &CpuRequest> {
        self.each().iter().filter(|request| request.cpu < request.written)
    }

    /// What the scheduler counts for the pod.
    pub fn cpu(&self) -> Millicores {
        self.0.total(|request| request.cpu).saturating_add(self.0.overhead)
    }

    pub(super) fn are_lower(&self) -> bool {
        self.lower_ones().next().is_some()
    }
}

/// Divides `target` among the running containers, in proportion to their written requests.
fn shares(pod: &WrittenPod, target: Millicores) -> Vec<Millicores> {
    let running = pod.requests.iter().enumerate().filter(|(_, request)| request.scope == Scope::Running);
    let total = running.clone().map(|(_, request)| u128::from(request.written)).sum::<u128>().max(1);
    let (mut shares, mut weighed, mut given) = (vec![0; pod.requests.len()], 0, 0);
    // Rounding the running total makes the shares add up. It goes by name, since Prometheus knows no other order.
    for (index, request) in running.sorted_by_key(|(_, request)| &request.name) {
        weighed += u128::from(request.written);
        let due = (weighed * u128::from(target)).div_ceil(total) as Millicores;
        shares[index] = due - std::mem::replace(&mut given, due);
    }
    shares
}
