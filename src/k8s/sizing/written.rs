//! A pod as it was written, as far as that bears on its CPU request.

use std::collections::BTreeMap;

use super::{Kept, Requests};
use crate::engine::Millicores;
use crate::k8s::annotations::{LOWER_REQUESTS, ORIGINAL_REQUESTS, POD_LEVEL};
use crate::k8s::{Container, Pod, Quantity, Requirements};

/// What the sizing rule needs to know of a pod.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WrittenPod {
    /// In the order that the containers start, and the pod's own last.
    pub(super) requests: Vec<CpuRequest>,
    pub(super) overhead: Millicores,
    /// The most CPU that it can use.
    pub limit: Option<Millicores>,
    pub is_guaranteed: bool,
    /// Whether it belongs to its node.
    pub is_daemon: bool,
    /// What its own annotation says, if it has one.
    pub asks_for_lower: Option<bool>,
}

/// One container's CPU request, or the pod-level one.
#[derive(Clone, Debug, PartialEq)]
pub struct CpuRequest {
    /// The container's name, or [`POD_LEVEL`].
    pub name: String,
    /// What was written.
    pub written: Millicores,
    /// What it is now, which is less once it has been lowered.
    pub cpu: Millicores,
    pub(super) limit: Option<Millicores>,
    pub(super) scope: Scope,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scope {
    /// An init container that ends before the next starts.
    Init,
    /// A sidecar, or one of the app's containers.
    Running,
    Pod,
}

impl From<&Pod> for WrittenPod {
    fn from(pod: &Pod) -> Self {
        let annotation = |key| pod.metadata.annotations.get(key);
        let originals: BTreeMap<String, Quantity> =
            annotation(ORIGINAL_REQUESTS).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let request = |name: &str, Requirements { requests, limits }: &Requirements, scope| {
            // The API server fills in a missing request from the limit.
            let (cpu, limit) = (requests.cpu.or(limits.cpu)?.millicores(), limits.cpu.map(Quantity::millicores));
            // The record may have been copied from another pod, and a request above the limit would be refused.
            let recorded = originals.get(name).map_or(0, |cpu| cpu.millicores().min(limit.unwrap_or(Millicores::MAX)));
            Some(CpuRequest { name: name.to_owned(), written: recorded.max(cpu), cpu, limit, scope })
        };
        let scope = |init: &Container| if init.is_sidecar() { Scope::Running } else { Scope::Init };
        let inits = pod.spec.init_containers.iter().map(|init| (init, scope(init)));
        let containers = inits.chain(pod.spec.containers.iter().map(|container| (container, Scope::Running)));
        let mut requests: Vec<_> =
            containers.filter_map(|(it, scope)| request(&it.name, &it.resources, scope)).collect();
        // Left unset, the pod-level request becomes the containers' total, or the limit if they request nothing.
        if pod.spec.resources.requests.cpu.is_some() || requests.iter().all(|request| request.cpu == 0) {
            requests.extend(request(POD_LEVEL, &pod.spec.resources, Scope::Pod));
        }
        requests.shrink_to_fit();
        Self {
            requests,
            overhead: pod.spec.overhead.cpu.unwrap_or_default().millicores(),
            limit: pod.cpu_limit(),
            is_guaranteed: pod.is_guaranteed(),
            is_daemon: pod.is_daemon(),
            asks_for_lower: annotation(LOWER_REQUESTS).and_then(|value| value.trim().parse().ok()),
        }
    }
}

impl WrittenPod {
    /// A pod of which only its containers' names, requests and limits are known.
    pub fn of_containers<'a>(containers: impl IntoIterator<Item = (&'a str, Millicores, Option<Millicores>)>) -> Self {
        let request = |(name, cpu, limit)| CpuRequest {
            name: str::to_owned(name),
            written: cpu,
            cpu,
            limit,
            scope: Scope::Running,
        };
        Self { requests: containers.into_iter().map(request).collect(), ..Self::default() }
    }

    /// The next pod from the same template, which nothing has lowered yet.
    #[must_use]
    pub fn afresh(mut self) -> Self {
        self.requests.iter_mut().for_each(|request| request.cpu = request.written);
        self
    }

    pub fn as_written(&self) -> Requests {
        Requests(self.clone().afresh())
    }

    /// What the scheduler counts for the pod as it was written.
    pub fn written_cpu(&self) -> Millicores {
        self.total(|request| request.written).saturating_add(self.overhead)
    }

    /// What the scheduler counts for the pod, given what the sizing rule said of it.
    pub fn cpu_if(&self, sized: &Result<Requests, Kept>) -> Millicores {
        sized.as_ref().map_or_else(|_| self.written_cpu(), Requests::cpu)
    }

    /// The pod-level `amount`, or else the largest sum over containers that run at the same time.
    pub(super) fn total(&self, amount: impl Fn(&CpuRequest) -> Millicores) -> Millicores {
        let (mut running, mut most): (Millicores, _) = (0, 0);
        for request in &self.requests {
            let total = running.saturating_add(amount(request));
            match request.scope {
                Scope::Pod => return amount(request),
                Scope::Running => running = total,
                Scope::Init => {}
            }
            most = most.max(total);
        }
        most
    }
}
