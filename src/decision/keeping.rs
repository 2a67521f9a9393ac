//! What keeps a whole workload's requests, beside what each pod says for itself.

use itertools::Itertools;

use super::{HISTORY, Seen};
use crate::k8s::{Kept, Resource, Scaler, Status, StoredScaler, WrittenPod};

/// Why the label gives the workload nothing. One with no pods has the reason of its `last`.
pub fn reason_to_leave(status: &Status, last: Option<Kept>, seen: &Seen<'_>) -> Option<Kept> {
    let of_workload =
        [(seen.settings.is_left_alone, Kept::Unmanaged), (seen.may_use_a_virtual_node(), Kept::VirtualNode)];
    // Pods from a template differ only during a rollout, whose old pods do not say what the next will be.
    let roles = seen.pods.iter().filter(|pod| !pod.written.has_template && !pod.is_terminating).map(|pod| &pod.written);
    let of_pod = |pod: &WrittenPod| pod.reason_to_leave(status.belief.learnt_levels.as_ref()).or(pod.beyond_the_label);
    let of_pods =
        seen.newest().map_or(last, |newest| [&newest.written].into_iter().chain(roles.clone()).find_map(of_pod));
    let are_unlike = !roles.map(WrittenPod::shape).all_equal()
        || status.history.as_ref().is_some_and(|history| history.busiest_pod.is_some());
    let of_workload = of_workload.into_iter().find_map(|(applies, reason)| applies.then_some(reason));
    of_workload.or(of_pods).or(are_unlike.then_some(Kept::UnlikePods))
}

/// Those of its own `scalers` that depend on its requests, and the `last` ones that did until they were deleted. KEDA deletes
/// its HPA for a pause, and a GitOps tool may replace one.
pub fn autoscalers(last: &[StoredScaler], scalers: &[Scaler], seen: &Seen<'_>) -> Vec<StoredScaler> {
    let own = scalers.iter().filter(|scaler| scaler.workload().is_some());
    let present = own.clone().cartesian_product(Resource::ALL).filter_map(|(it, resource)| bearing(it, resource, seen));
    let gone = last.iter().filter(|last| own.clone().all(|scaler| scaler.kind() != last.kind)).filter_map(|last| {
        let since = last.gone_since.unwrap_or(seen.now);
        let may_return = seen.now.duration_since(since).as_secs() < HISTORY.0 as i64;
        may_return.then(|| StoredScaler { gone_since: Some(since), ..last.clone() })
    });
    present.chain(gone).collect()
}

/// An autoscaler that depends on this request: one that `status` remembers, or one of `scalers` that stands above it.
pub fn keeper(status: &Status, scalers: &[Scaler], resource: Resource, seen: &Seen<'_>) -> Option<StoredScaler> {
    let remembered = status.autoscalers.iter().find(|scaler| scaler.resource == resource).cloned();
    remembered.or_else(|| scalers.iter().find_map(|scaler| bearing(scaler, resource, seen)))
}

/// Why this request stays in a workload that is not left alone.
pub fn reason(status: &Status, keeper: Option<&StoredScaler>, resource: Resource, seen: &Seen<'_>) -> Option<Kept> {
    let is_set = seen.set_by_others.contains(&resource) || status.trial.changed.contains(&resource);
    seen.install.rules.kept.or(keeper.map(|scaler| scaler.kind.into())).or(is_set.then_some(Kept::SetByAnother))
}

fn bearing(scaler: &Scaler, resource: Resource, seen: &Seen<'_>) -> Option<StoredScaler> {
    let stored = || StoredScaler { kind: scaler.kind(), name: scaler.name.clone(), resource, gone_since: None };
    scaler.bears_on(&seen.containers(), resource).then(stored)
}
