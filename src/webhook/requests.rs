//! Lowers a pod's CPU request to its profile's mean.

use std::collections::BTreeMap;

use crate::{
    engine::risk::{Millicores, Profile},
    k8s::{Container, Pod, Quantity, Resources, annotations::ORIGINAL_REQUESTS},
};

/// Stands for the pod-level request among the originals. No container's name has a dot.
const POD_LEVEL: &str = "spec.resources";

/// The changes that bring a pod's effective CPU request down to its mean.
///
/// The API server calls again after another webhook adds a sidecar. Shares are therefore taken from the recorded
/// originals, which gives the same requests as if the sidecar had been there from the start.
pub struct Lowering {
    /// The new requests, each with the JSON pointer of its container, or of the pod's spec.
    pub requests: Vec<(String, Millicores)>,
    /// The value of [`ORIGINAL_REQUESTS`]: what each lowered container asked for.
    pub originals: BTreeMap<String, String>,
}

impl Lowering {
    /// Lowers no request below `min`, and raises none.
    pub fn new(pod: &Pod, profile: &Profile, min: Millicores) -> Self {
        let recorded = pod.metadata.annotations.get(ORIGINAL_REQUESTS).and_then(|json| serde_json::from_str(json).ok());
        let mut lowering = Self { requests: Vec::new(), originals: recorded.unwrap_or_default() };
        let target = mean_request(profile);
        let of_containers = lowering.cap_containers(pod, target, min);
        lowering.cap_pod_level(&pod.spec.resources, target.max(min), of_containers);
        lowering
    }

    /// Returns the most that the containers are left requesting at any one time.
    fn cap_containers(&mut self, pod: &Pod, target: Millicores, min: Millicores) -> Millicores {
        let shares = self.shares(pod, target);
        let (mut running, mut most) = (0, 0);
        for (list, containers) in [("initContainers", &pod.spec.init_containers), ("containers", &pod.spec.containers)]
        {
            for (index, container) in containers.iter().enumerate() {
                // An ordinary init container has no share. It ends before the rest start, so it may have theirs.
                let share = shares.get(container.name.as_str()).copied();
                let allowed = share.unwrap_or(target.saturating_sub(running)).max(min);
                let total = self.cap(container, format!("/spec/{list}/{index}"), allowed).saturating_add(running);
                most = most.max(total);
                if share.is_some() {
                    running = total;
                }
            }
        }
        most
    }

    /// Divides `target` among the running containers, in proportion to their original requests.
    fn shares<'a>(&self, pod: &'a Pod, target: Millicores) -> BTreeMap<&'a str, Millicores> {
        let weight = |container: &Container| u128::from(self.original(&container.name, request(&container.resources)));
        let total = pod.running_containers().map(weight).sum::<u128>().max(1);
        // Rounding the running total, and not each share, makes the shares add up to the target.
        let (mut weighed, mut given) = (0, 0);
        let share = |container: &'a Container| {
            weighed += weight(container);
            let due = (weighed * u128::from(target)).div_ceil(total) as Millicores;
            (container.name.as_str(), due - std::mem::replace(&mut given, due))
        };
        pod.running_containers().map(share).collect()
    }

    /// Returns the request that `container` is left with.
    fn cap(&mut self, container: &Container, pointer: String, most: Millicores) -> Millicores {
        let current = request(&container.resources);
        if most < current {
            self.set(&container.name, pointer, current, most);
        }
        current.min(most)
    }

    fn cap_pod_level(&mut self, resources: &Resources, most: Millicores, of_containers: Millicores) {
        // Left unset, it becomes the containers' total, or the limit if they request nothing.
        if resources.requests.cpu.is_none() && of_containers > 0 {
            return;
        }
        let current = request(resources);
        // It must cover the containers, so a late sidecar can win back some of what an earlier call took.
        let lowered = current.min(most).max(of_containers).min(self.original(POD_LEVEL, current));
        if lowered != current {
            self.set(POD_LEVEL, "/spec".to_owned(), current, lowered);
        }
    }

    fn set(&mut self, name: &str, pointer: String, current: Millicores, lowered: Millicores) {
        let original = Quantity::from_millicores(self.original(name, current));
        self.originals.insert(name.to_owned(), original.to_string());
        self.requests.push((pointer, lowered));
    }

    fn original(&self, name: &str, current: Millicores) -> Millicores {
        let recorded = self.originals.get(name).and_then(|cpu| cpu.parse().ok());
        recorded.map_or(current, |cpu: Quantity| cpu.millicores().max(current))
    }
}

/// The profile's mean, rounded up, though not for floating point's noise.
pub fn mean_request(profile: &Profile) -> Millicores {
    (profile.mean() - 1e-6).ceil() as Millicores
}

/// A missing request defaults to the limit.
fn request(resources: &Resources) -> Millicores {
    resources.requests.cpu.or(resources.limits.cpu).unwrap_or_default().millicores()
}
