//! Changing a container's requests in place.

use std::cell::LazyCell;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::annotations::{NEXT_REQUEST, parse_cpu};
use super::{Container, Pod, PodRequests, Quantity, Requests, Resource, migration};
use crate::engine::Millicores;

/// The pod condition that keeps a container's own request while it has a raised one.
pub const RAISED_CONDITION: &str = "burstpack.io/RequestRaised";
const RAISED_REASON: &str = "NeedsLargerNode";

/// The pod condition by which the extender says that the node's reserve holds the room which the pod is about to give up.
const COVERED_CONDITION: &str = "burstpack.io/NextRequestCovered";
const COVERED_REASON: &str = "Reserved";

/// The condition from which [`Pod::covered_request`] reads this, or the patch that removes it.
pub fn covering_condition(request: Option<Millicores>) -> Value {
    match request.map(Quantity::from_millicores) {
        Some(cpu) => json!({ "type": COVERED_CONDITION, "status": "True", "reason": COVERED_REASON, "message": cpu }),
        None => json!({ "type": COVERED_CONDITION, "$patch": "delete" }),
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub struct ContainerRequest {
    pub container: String,
    #[serde(rename = "millicores")]
    pub cpu: Millicores,
}

/// What the kubelet has made of a pod's requests.
#[derive(Clone, Debug, PartialEq)]
pub enum ResizeState {
    /// The pod does not run yet, its kubelet resizes nothing, or the extender has yet to undo a raise.
    Unavailable,
    /// It has them, or is about to.
    Accepted,
    /// The node has no room for them just now. Meanwhile the pod has these.
    Deferred(Box<PodRequests>),
    /// It never will. The pod goes on with these.
    Infeasible(Box<PodRequests>),
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct ResizePolicy {
    resource_name: String,
    restart_policy: String,
}

impl ContainerRequest {
    /// The strategic merge patch for the pod's `resize` subresource.
    pub fn to_patch(&self) -> Value {
        let resources = json!({ "requests": { "cpu": Quantity::from_millicores(self.cpu).to_string() } });
        json!({ "spec": { "containers": [{ "name": self.container, "resources": resources }] } })
    }

    /// The condition from which [`Pod::request_before_raising`] reads this.
    pub fn to_condition(&self) -> Value {
        json!({ "type": RAISED_CONDITION, "status": "True", "reason": RAISED_REASON, "message": json!(self).to_string() })
    }
}

impl Container {
    pub(super) fn restarts_for(&self, resource: Resource) -> bool {
        self.resize_policy
            .iter()
            .any(|it| it.resource_name == resource.name() && it.restart_policy == "RestartContainer")
    }

    fn cpu_request(&self) -> ContainerRequest {
        ContainerRequest {
            container: self.name.clone(),
            cpu: self.resources.requests.cpu.unwrap_or_default().millicores(),
        }
    }
}

impl Pod {
    /// The request that can be raised the furthest, and how far. It must stay below its limit, and a pod that has none
    /// cannot be given one, because a resize may not change the pod's class. One that only a restart could take back goes
    /// no higher than it was written.
    pub fn raisable_request(&self) -> Option<(ContainerRequest, Millicores)> {
        // Few pods have such a container, and every pending pod is asked.
        let cpu = LazyCell::new(|| Requests::of(self, Resource::Cpu));
        let written = |container: &Container| {
            let (_, written) = cpu.written_for_running().find(|(name, _)| *name == container.name)?;
            Millicores::try_from(written).ok()
        };
        let most = |container: &Container| {
            let below_limit = self.cpu_limit_of(container).map(|limit| limit.millicores() - 1);
            let for_good = container.restarts_for(Resource::Cpu).then(|| written(container)).flatten();
            below_limit.into_iter().chain(for_good).min().unwrap_or(Millicores::MAX)
        };
        let requests = self.spec.containers.iter().map(|container| (container.cpu_request(), most(container)));
        let raisable = requests.filter(|(request, most)| (1..*most).contains(&request.cpu));
        raisable.max_by_key(|(request, most)| most - request.cpu).filter(|_| self.spec.resources.requests.cpu.is_none())
    }

    /// The request to go back to, if one was raised.
    pub fn request_before_raising(&self) -> Option<ContainerRequest> {
        migration::request_in(self.message_of(RAISED_CONDITION, RAISED_REASON)?)
    }

    /// Whether the kubelet would restart the container to give it this request.
    pub fn restarts_for(&self, request: &ContainerRequest) -> bool {
        self.spec.containers.iter().any(|it| it.name == request.container && it.restarts_for(Resource::Cpu))
    }

    /// What the kubelet has made of its requests.
    pub fn resize_state(&self) -> ResizeState {
        let is_reported = |container| self.status_of(container).is_some_and(|status| status.resources.is_some());
        if !self.is_running() || !self.running_containers().any(is_reported) || self.has_condition(RAISED_CONDITION) {
            ResizeState::Unavailable
        } else if self.resize_is_infeasible() {
            ResizeState::Infeasible(Box::new(PodRequests::granted_to(self)))
        } else if self.has_condition("PodResizePending") {
            ResizeState::Deferred(Box::new(PodRequests::granted_to(self)))
        } else {
            ResizeState::Accepted
        }
    }

    /// The CPU that the controller is about to bring its request down to.
    pub fn next_request(&self) -> Option<Millicores> {
        parse_cpu(self.metadata.annotations.get(NEXT_REQUEST)?).ok()
    }

    /// The next request that its node's reserve is large enough for.
    pub fn covered_request(&self) -> Option<Millicores> {
        parse_cpu(self.message_of(COVERED_CONDITION, COVERED_REASON)?).ok()
    }

    /// The request that the kubelet has in force for a container.
    pub(super) fn granted(&self, container: &str, resource: Resource) -> Option<Quantity> {
        let container = self.running_containers().find(|it| it.name == container)?;
        self.status_of(container)?.resources.as_ref()?.requests.get(resource)
    }

    /// Whether the kubelet has taken the pod on.
    pub(super) fn is_admitted(&self) -> bool {
        self.is_running() || !self.status.container_statuses.is_empty()
    }

    /// Whether the kubelet has taken the pod on, and has answered its last resize.
    pub(super) fn is_settled(&self) -> bool {
        let is_granted = |container: &Container| {
            Resource::ALL.into_iter().all(|it| {
                let wanted = it.amount(container.resources.requests.get(it).unwrap_or_default());
                self.granted(&container.name, it).is_none_or(|granted| it.amount(granted) == wanted)
            })
        };
        let is_put_off = self.resize_is_infeasible() || self.condition("PodResizePending", "Deferred").is_some();
        self.is_admitted() && (is_put_off || self.spec.containers.iter().all(is_granted))
    }

    /// What the first container asks for, whatever the kubelet has granted so far.
    pub(super) fn first_request(&self) -> Option<ContainerRequest> {
        self.spec.containers.first().map(Container::cpu_request)
    }
}
