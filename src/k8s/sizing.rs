//! The sizing rule: what a pod requests under burstpack.
//!
//! The webhook applies it to new pods, and the controller to running ones. `plan` and `fit` ask it, so that what they foresee
//! is what a pod gets.

mod in_place;
mod kept;
mod limit_ranges;
mod lowering;
mod memory;
mod requests;
mod written;

use std::ops::Deref;

pub use in_place::PodRequests;
use itertools::Itertools;
pub use kept::Kept;
pub use limit_ranges::LimitRanges;
pub use memory::{MEMORY_MARGIN_PERCENT, Peaks, WHOLE_POD, bounds_memory, far_above, memory_request, size_memory};
pub use requests::Requests;
pub use written::WrittenPod;

use super::Resource;
use crate::engine::{Millicores, Profile};

pub const MIN_REQUEST: Millicores = 10;

/// What is said wherever a request is lowered on shared nodes without reserves.
pub const UNGUARDED: &str = "Other schedulers can fill the CPU that a lower request frees, which takes nodes above alpha. \
    Set the chart's reserves.enabled or dedicatedPool.";

/// What is in force where a pod is made.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// No container's request is lowered below this. Above zero, so that no pod becomes BestEffort.
    pub min_request: Millicores,
    /// Those of its namespace, if they are known.
    pub ranges: Option<LimitRanges>,
    /// Why its namespace or its workload keeps its requests, unless the pod itself asks for less CPU.
    pub kept: Option<Kept>,
}

impl Rules {
    /// Nothing but `min_request`.
    pub const fn new(min_request: Millicores) -> Self {
        Self { min_request, ranges: Some(LimitRanges::NONE), kept: None }
    }

    /// These rules, in a namespace that has these `ranges`.
    #[must_use]
    pub fn within(self, ranges: impl IntoIterator<Item = impl Deref<Target = LimitRanges>>) -> Self {
        Self { ranges: Some(ranges.into_iter().fold(LimitRanges::NONE, |all, one| all.and(*one))), ..self }
    }
}

/// Why the workload of these `pods` gets neither a profile nor other requests, going by how they are written.
pub fn reason_to_leave<'a>(
    pods: impl Iterator<Item = &'a WrittenPod> + Clone,
    profile: Option<&Profile>,
) -> Option<Kept> {
    // Pods from a template differ only during a rollout.
    let are_alike = pods.clone().filter(|pod| !pod.has_template).map(WrittenPod::shape).all_equal();
    let of_each = pods.filter_map(|pod| pod.reason_to_leave(profile));
    of_each.chain((!are_alike).then_some(Kept::UnlikePods)).min()
}

/// The CPU requests that bring `pod` down to the mean of its `profile`. None is ever above the written one.
pub fn size(pod: &WrittenPod, profile: Option<&Profile>, rules: &Rules) -> Result<Requests, Kept> {
    let reasons = [
        pod.own_reason(Resource::Cpu, profile),
        rules.kept.filter(|_| pod.asks_for_lower.is_none()),
        profile.is_none().then_some(Kept::NoProfile),
    ];
    reasons.into_iter().flatten().min().map_or(Ok(()), Err)?;
    let mean = mean_request(&profile.ok_or(Kept::NoProfile)?.clone().capped(pod.limit.unwrap_or(Millicores::MAX)));
    let lowered = |ranges: LimitRanges| {
        Some(lowering::lowered(pod, mean.into(), rules.min_request.into(), ranges.cpu))
            .filter(|lowered| lowered.changed().next().is_some())
    };
    lowered(rules.ranges.ok_or(Kept::LimitRangesUnknown)?)
        .ok_or_else(|| lowered(LimitRanges::NONE).map_or(Kept::AlreadyLow, |_| Kept::LimitRange))
}

/// The profile's mean, rounded up, though not for floating point's noise.
pub fn mean_request(profile: &Profile) -> Millicores {
    (profile.mean() - 1e-6).ceil() as Millicores
}
