//! Whether a pod is in the Guaranteed class, which a lower request would cost it.

use crate::k8s::{Pod, Quantity, Resource, ResourceList, Resources};

const RESOURCES: [Resource; 2] = [Resource::Cpu, Resource::Memory];

/// Whether the pod will be Guaranteed once the API server has filled in its defaults.
pub fn is_guaranteed(pod: &Pod) -> bool {
    let Resources { requests, limits } = &pod.spec.resources;
    if RESOURCES.into_iter().any(|resource| requests.get(resource).or(limits.get(resource)).is_some()) {
        return RESOURCES.into_iter().all(|resource| is_guaranteed_at_pod_level(pod, resource));
    }
    pod.spec.init_containers.iter().chain(&pod.spec.containers).all(|container| {
        let Resources { requests, limits } = &container.resources;
        RESOURCES.into_iter().all(|resource| reaches(requests.get(resource), limits.get(resource)))
    })
}

/// What the pod level leaves out is taken from the containers.
fn is_guaranteed_at_pod_level(pod: &Pod, resource: Resource) -> bool {
    let mut without_overhead = pod.clone();
    without_overhead.spec.overhead = ResourceList::default();
    let request = Some(without_overhead.request(resource)).filter(|request| *request > Quantity::default());
    let limits = pod.running_containers().map(|container| container.resources.limits.get(resource));
    let limit = pod.spec.resources.limits.get(resource).or_else(|| limits.reduce(|sum, limit| Some(sum? + limit?))?);
    reaches(request, limit)
}

fn reaches(request: Option<Quantity>, limit: Option<Quantity>) -> bool {
    limit.is_some_and(|limit| limit > Quantity::default() && request.is_none_or(|request| request >= limit))
}
