//! Finding a running pod's workload in a history.

use foldhash::HashMap;

use super::{WorkloadId, WorkloadKind};

pub struct Catalog<'a, T> {
    by_name: HashMap<(&'a str, &'a str), Vec<(&'a WorkloadId, T)>>,
}

impl<'a, T> FromIterator<(&'a WorkloadId, T)> for Catalog<'a, T> {
    fn from_iter<I: IntoIterator<Item = (&'a WorkloadId, T)>>(workloads: I) -> Self {
        let mut by_name = HashMap::<_, Vec<_>>::default();
        for (id, entry) in workloads {
            by_name.entry((id.namespace.as_str(), id.name.as_str())).or_default().push((id, entry));
        }
        Self { by_name }
    }
}

impl<T: Copy> Catalog<'_, T> {
    /// The entry for a pod whose controller is this kind and name. It goes by that owner first, and then by the pod's
    /// name, as the history may have. A workload with no namespace stands for its name in every namespace.
    pub fn find(&self, namespace: &str, pod: &str, controller: Option<(&str, &str)>) -> Option<T> {
        let by_owner = controller.into_iter().flat_map(|(kind, name)| {
            [WorkloadId::of_owner("", pod, kind, name), WorkloadId::new("", name, Some(WorkloadKind::named(kind)))]
        });
        by_owner.chain([WorkloadId::of_column(pod), WorkloadId::of_pod("", pod)]).find_map(|wanted| {
            let named =
                [namespace, ""].into_iter().find_map(|namespace| self.by_name.get(&(namespace, &wanted.name)))?;
            // A pod does not show whether a Deployment or a Rollout made its ReplicaSet.
            let may_be = |kind: &Option<WorkloadKind>| match kind {
                Some(WorkloadKind::Custom(_)) => {
                    matches!(wanted.kind, Some(WorkloadKind::Deployment | WorkloadKind::CronJob | WorkloadKind::Job))
                }
                Some(WorkloadKind::StaticPod | WorkloadKind::Other) => wanted.kind.is_none(),
                kind => kind.is_none(),
            };
            let same_kind = named.iter().find(|(id, _)| id.kind == wanted.kind);
            same_kind.or_else(|| named.iter().find(|(id, _)| may_be(&id.kind))).map(|(_, entry)| *entry)
        })
    }
}
