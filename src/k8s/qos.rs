//! Whether a pod is in the Guaranteed class, and the cores that it may then own.

use super::{Container, Pod, Quantity, Resource, ResourceList, Resources};
use crate::engine::risk::{Millicores, Profile};

const RESOURCES: [Resource; 2] = [Resource::Cpu, Resource::Memory];

impl Pod {
    /// Whether the pod will be Guaranteed once the API server has filled in its defaults.
    pub fn is_guaranteed(&self) -> bool {
        let Resources { requests, limits } = &self.spec.resources;
        if RESOURCES.into_iter().any(|resource| requests.get(resource).or(limits.get(resource)).is_some()) {
            return RESOURCES.into_iter().all(|resource| self.is_guaranteed_at_pod_level(resource));
        }
        self.spec.init_containers.iter().chain(&self.spec.containers).all(|container| {
            let Resources { requests, limits } = &container.resources;
            RESOURCES.into_iter().all(|resource| reaches(requests.get(resource), limits.get(resource)))
        })
    }

    /// What the pod level leaves out is taken from the containers.
    fn is_guaranteed_at_pod_level(&self, resource: Resource) -> bool {
        let mut without_overhead = self.clone();
        without_overhead.spec.overhead = ResourceList::default();
        let request = Some(without_overhead.request(resource)).filter(|request| *request > Quantity::default());
        let limits = self.running_containers().map(|container| container.resources.limits.get(resource));
        let limit =
            self.spec.resources.limits.get(resource).or_else(|| limits.reduce(|sum, limit| Some(sum? + limit?))?);
        reaches(request, limit)
    }

    /// What the pod takes of its node when it demands `profile`.
    ///
    /// Under the kubelet's static CPU manager, a Guaranteed pod's containers own the whole cores that they request, busy
    /// or not. A node does not say which manager it has, so this takes them to.
    pub(super) fn with_pinned_cores(&self, profile: Profile) -> Profile {
        let whole_cores = |container: &Container| {
            let limit =
                self.cpu_limit_of(container).filter(|limit| reaches(container.resources.requests.cpu, Some(*limit)));
            limit.map(Quantity::millicores).filter(|cpu| cpu.is_multiple_of(1000))
        };
        let pinned = self.running_containers().filter_map(whole_cores).fold(0, Millicores::saturating_add);
        if pinned == 0 || !self.is_guaranteed() {
            return profile;
        }
        // The profile does not say which container bursts, so all of it may fall on those that share the node.
        profile.raised(pinned).capped(self.cpu_limit().unwrap_or(Millicores::MAX))
    }
}

fn reaches(request: Option<Quantity>, limit: Option<Quantity>) -> bool {
    limit.is_some_and(|limit| limit > Quantity::default() && request.is_none_or(|request| request >= limit))
}
