//! How many of some pods may be evicted now.

use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use serde::Deserialize;

use super::LabelHashes;

#[derive(Clone, Debug, Deserialize)]
pub struct DisruptionBudget(PodDisruptionBudget);

impl From<PodDisruptionBudget> for DisruptionBudget {
    fn from(budget: PodDisruptionBudget) -> Self {
        Self(budget)
    }
}

impl DisruptionBudget {
    /// Whether it covers a pod of this `namespace` with these `labels`.
    pub fn covers(&self, namespace: &str, labels: &LabelHashes) -> bool {
        let selector = self.0.spec.as_ref().and_then(|spec| spec.selector.as_ref());
        self.0.metadata.namespace.as_deref() == Some(namespace)
            && selector.is_some_and(|selector| labels.match_selector(selector))
    }

    /// The namespace of the pods that it covers.
    pub fn namespace(&self) -> &str {
        self.0.metadata.namespace.as_deref().unwrap_or_default()
    }

    /// How many of its pods may go.
    pub fn allowed(&self) -> i32 {
        self.0.status.as_ref().map_or(0, |status| status.disruptions_allowed)
    }
}
