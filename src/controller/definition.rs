//! Putting back the definition of UsageProfiles, if somebody deletes it.

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::api::{Patch, PatchParams};
use kube::{Api, Client, CustomResourceExt};
use serde_json::json;

use crate::k8s::{ApiError, ObjectName, UsageProfile, client::call};

/// It is written as Helm would have, so that the `release` can still upgrade and uninstall it.
pub async fn restore(client: &Client, release: Option<&ObjectName>) -> Result<(), ApiError> {
    let (api, name) = (Api::<CustomResourceDefinition>::all(client.clone()), UsageProfile::crd_name());
    if call(api.get_opt(name)).await?.is_some() {
        return Ok(());
    }
    tracing::warn!("the definition of UsageProfiles is missing, so it is put back");
    let mut definition = json!(CustomResourceDefinition { spec: UsageProfile::definition(), ..UsageProfile::crd() });
    if let Some(ObjectName { namespace, name }) = release {
        definition["metadata"]["labels"] = json!({"app.kubernetes.io/managed-by": "Helm"});
        definition["metadata"]["annotations"] =
            json!({"meta.helm.sh/release-name": name, "meta.helm.sh/release-namespace": namespace});
    }
    call(api.patch(name, &PatchParams::apply("helm"), &Patch::Apply(definition))).await.map(drop)
}
