//! The memory that a pod requests under burstpack. Running out of it kills pods, so no container counts on another's.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Kept, Requests, Rules, WrittenPod, requests::SingleRequest};
use crate::k8s::Resource;

/// Each container's highest working set in bytes, by its name.
pub type Peaks = BTreeMap<String, u64>;

/// Stands for all of a pod's containers together, where a source does not tell them apart.
pub const WHOLE_POD: &str = "";

/// How much a request is above its peak.
pub const MEMORY_MARGIN_PERCENT: u64 = 15;

/// Usage is far above a request at this share of it, and at least this much more.
const FAR_ABOVE_PERCENT: u64 = 150;
const FAR_ABOVE_BYTES: u64 = 100 << 20;

/// The requests that cover each container's peak, up to its limit. Unless it `may_raise`, none is above the written one.
pub fn size_memory(pod: &WrittenPod, peaks: &Peaks, may_raise: bool, rules: &Rules) -> Result<Requests, Kept> {
    let reasons = [
        pod.own_reason(Resource::Memory, None),
        rules.kept,
        pod.has_pod_level.then_some(Kept::PodLevel),
        peaks.is_empty().then_some(Kept::NoProfile),
    ];
    reasons.into_iter().flatten().min().map_or(Ok(()), Err)?;
    let (bounds, peaks) = (rules.ranges.ok_or(Kept::LimitRangesUnknown)?.memory, by_container(pod, peaks));
    let mut sized = pod.memory.with(|request| {
        let Some(peak) = peaks.get(&*request.name).filter(|_| request.is_running()) else { return request.written };
        let least = bounds.container.least_request(request.limit.unwrap_or(0)).min(request.written);
        let limit = request.limit.filter(|limit| *limit > 0).unwrap_or(u64::MAX);
        memory_request(*peak).max(least).min(if may_raise { limit } else { request.written })
    });
    let ceiling = sized.sum(|request: &SingleRequest| request.now.max(request.limit.unwrap_or(0)));
    if sized.total() < bounds.pod.least_request(ceiling).min(sized.written_total()) {
        return Err(Kept::LimitRange);
    }
    pod.afresh().keep_class(&mut pod.cpu.as_written(), &mut sized);
    Ok(sized)
}

/// Whether a ResourceQuota with this `spec` could refuse a pod whose memory request was raised.
pub fn bounds_memory(spec: &Value) -> bool {
    ["memory", "requests.memory"].iter().any(|name| !spec["hard"][name].is_null())
}

/// A peak with its margin, in whole mebibytes.
pub fn memory_request(peak: u64) -> u64 {
    let step = Resource::Memory.step();
    peak.saturating_mul(100 + MEMORY_MARGIN_PERCENT).div_ceil(100 * step) * step
}

/// What a pod has used at most, if that is far more than the `request` that it has. Its node may then run out.
pub fn far_above(pod: &WrittenPod, peaks: &Peaks, request: u64) -> Option<u64> {
    let used = pod.containers().chain([WHOLE_POD]).filter_map(|name| peaks.get(name)).sum::<u64>();
    (used / FAR_ABOVE_PERCENT > request / 100 && used.saturating_sub(request) > FAR_ABOVE_BYTES).then_some(used)
}

/// A whole pod's peak is divided as its written requests are, or else falls to its first container.
fn by_container(pod: &WrittenPod, peaks: &Peaks) -> Peaks {
    let Some(&whole) = peaks.get(WHOLE_POD) else { return peaks.clone() };
    let shares = pod.memory.each.iter().map(|request| request.name.to_string()).zip(pod.memory.shares(whole));
    let shares: Peaks = shares.filter(|(_, share)| *share > 0).collect();
    if shares.is_empty() { pod.containers().take(1).map(|name| (name.to_owned(), whole)).collect() } else { shares }
}
