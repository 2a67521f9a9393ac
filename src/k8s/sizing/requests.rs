//! A pod's requests for one resource, as they were written and as they are.

use std::collections::BTreeMap;

use serde_json::json;

use crate::k8s::annotations::{ORIGINAL_MEMORY, ORIGINAL_REQUESTS, POD_LEVEL};
use crate::k8s::{Container, Pod, Quantity, Requirements, Resource};

/// Amounts are in millicores or in bytes.
#[derive(Clone, Debug, PartialEq)]
pub struct Requests {
    pub resource: Resource,
    /// In the order that the containers start, and the pod's own last.
    pub(super) each: Vec<SingleRequest>,
    overhead: u64,
}

/// One container's request, or the pod-level one. Zero is none.
#[derive(Clone, Debug, PartialEq)]
pub struct SingleRequest {
    /// The container's name, or [`POD_LEVEL`].
    pub name: Box<str>,
    pub written: u64,
    pub now: u64,
    pub limit: Option<u64>,
    pub(super) scope: Scope,
    /// Whether the kubelet would restart the container to change it.
    pub(super) restarts: bool,
    /// Whether an annotation has what was written.
    is_recorded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scope {
    /// An init container that ends before the next starts.
    Init,
    /// One that goes on beside the app's containers.
    Sidecar,
    App,
    Pod,
}

impl SingleRequest {
    pub fn is_running(&self) -> bool {
        matches!(self.scope, Scope::Sidecar | Scope::App)
    }

    pub(super) fn fills_its_limit(&self) -> bool {
        self.now > 0 && self.limit == Some(self.now)
    }
}

impl Requests {
    pub(in crate::k8s) fn of(pod: &Pod, resource: Resource) -> Self {
        let record = pod.metadata.annotations.get(record_key(resource));
        let record: BTreeMap<String, Quantity> =
            record.and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        let amount = |quantity: Option<Quantity>| quantity.map(|quantity| resource.amount(quantity));
        let request = |name: &str, Requirements { requests, limits }: &Requirements, scope, restarts| {
            let limit = amount(limits.get(resource));
            // The API server fills in a missing request from the limit.
            let now = amount(requests.get(resource)).or(limit).unwrap_or(0);
            // The record may have been copied from another pod, and a request above the limit would be refused.
            let recorded = amount(record.get(name).copied()).map(|it| it.min(limit.unwrap_or(u64::MAX)));
            // Only memory was ever raised, in format 3.
            let written = recorded.filter(|it| resource == Resource::Memory || *it > now).unwrap_or(now);
            SingleRequest { name: name.into(), written, now, limit, scope, restarts, is_recorded: recorded.is_some() }
        };
        let scope = |init: &Container| if init.is_sidecar() { Scope::Sidecar } else { Scope::Init };
        let inits = pod.spec.init_containers.iter().map(|init| (init, scope(init)));
        let containers = inits.chain(pod.spec.containers.iter().map(|container| (container, Scope::App)));
        let mut each: Vec<_> =
            containers.map(|(it, scope)| request(&it.name, &it.resources, scope, it.restarts_for(resource))).collect();
        // Left unset, the pod-level request becomes the containers' total, or the limit if they request nothing.
        let Requirements { requests, limits } = &pod.spec.resources;
        if requests.get(resource).or(limits.get(resource).filter(|_| each.iter().all(|it| it.now == 0))).is_some() {
            each.push(request(POD_LEVEL, &pod.spec.resources, Scope::Pod, false));
        }
        each.shrink_to_fit();
        Self { resource, each, overhead: amount(pod.spec.overhead.get(resource)).unwrap_or(0) }
    }

    /// Those of a pod of which only its containers' names, requests and limits are known.
    pub(super) fn of_containers<'a>(
        resource: Resource,
        containers: impl IntoIterator<Item = (&'a str, u64, Option<u64>)>,
    ) -> Self {
        let request = |(name, now, limit): (&str, _, _)| SingleRequest {
            name: name.into(),
            written: now,
            now,
            limit,
            scope: Scope::App,
            restarts: false,
            is_recorded: false,
        };
        Self { resource, each: containers.into_iter().map(request).collect(), overhead: 0 }
    }

    pub fn each(&self) -> &[SingleRequest] {
        &self.each
    }

    /// The names of the app's containers and its sidecars, with what each was written with.
    pub fn written_for_running(&self) -> impl Iterator<Item = (&str, u64)> {
        self.each.iter().filter(|request| request.is_running()).map(|request| (&*request.name, request.written))
    }

    /// Those that are not as they were written.
    pub fn changed(&self) -> impl Iterator<Item = &SingleRequest> {
        self.each.iter().filter(|request| request.now != request.written)
    }

    #[must_use]
    pub fn as_written(&self) -> Self {
        self.with(|request| request.written)
    }

    /// What the scheduler counts for the pod.
    pub fn total(&self) -> u64 {
        self.sum(|request| request.now).saturating_add(self.overhead)
    }

    /// What it would count for the pod as that was written.
    pub fn written_total(&self) -> u64 {
        self.sum(|request| request.written).saturating_add(self.overhead)
    }

    /// The annotation that keeps what was written, for each request that is changed here or in `others`.
    pub fn record(&self, others: &Self) -> (&'static str, Option<String>) {
        let changed = self.changed().chain(others.changed());
        let record: BTreeMap<_, _> = changed.map(|it| (&it.name, self.resource.format(it.written))).collect();
        (record_key(self.resource), (!record.is_empty()).then(|| json!(record).to_string()))
    }

    /// Whether the pod has that annotation, and no more.
    pub fn is_recorded_for(&self, others: &Self) -> bool {
        let mut pairs = self.each.iter().zip(&others.each);
        pairs.all(|(own, other)| own.is_recorded == (own.now != own.written || other.now != own.written))
    }

    pub(super) fn with(&self, amount: impl Fn(&SingleRequest) -> u64) -> Self {
        Self { each: self.each.iter().map(|it| SingleRequest { now: amount(it), ..it.clone() }).collect(), ..*self }
    }

    /// The pod-level `amount`, or else the largest sum over containers that run at the same time.
    pub(super) fn sum(&self, amount: impl Fn(&SingleRequest) -> u64) -> u64 {
        let (mut running, mut most): (u64, _) = (0, 0);
        for request in &self.each {
            let total = running.saturating_add(amount(request));
            match request.scope {
                Scope::Pod => return amount(request),
                Scope::Sidecar | Scope::App => running = total,
                Scope::Init => {}
            }
            most = most.max(total);
        }
        most
    }

    /// Divides `target` among the running containers, in proportion to their written requests.
    pub(super) fn shares(&self, target: u64) -> Vec<u64> {
        let mut running = Vec::from_iter(self.each.iter().enumerate().filter(|(_, request)| request.is_running()));
        let total = running.iter().map(|(_, request)| u128::from(request.written)).sum::<u128>().max(1);
        let (mut shares, mut weighed, mut given) = (vec![0; self.each.len()], 0u128, 0);
        // Rounding the running total makes the shares add up. It goes by name, since Prometheus knows no other order.
        running.sort_by_key(|(_, request)| &request.name);
        for (index, request) in running {
            weighed += u128::from(request.written);
            let due = weighed.saturating_mul(target.into()).div_ceil(total) as u64;
            shares[index] = due - std::mem::replace(&mut given, due);
        }
        shares
    }
}

fn record_key(resource: Resource) -> &'static str {
    match resource {
        Resource::Cpu => ORIGINAL_REQUESTS,
        Resource::Memory => ORIGINAL_MEMORY,
    }
}
