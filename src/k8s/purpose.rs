//! Signs in a pod that a request is more than a guess at its usage.

use serde::Deserialize;

use super::{Container, Pod, Resource, meta::null_as_default, pod::Volume};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(super) struct EnvVar {
    value_from: Option<FieldSource>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct DownwardApi {
    #[serde(deserialize_with = "null_as_default")]
    items: Vec<FieldSource>,
}

/// A projected volume's sources are written as volumes are.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct Projected {
    #[serde(deserialize_with = "null_as_default")]
    sources: Vec<Volume>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct FieldSource {
    resource_field_ref: Option<ResourceField>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct ResourceField {
    resource: String,
}

impl Container {
    fn only_pauses(&self) -> bool {
        let name = self.image.as_deref().and_then(|image| image.rsplit('/').next()?.split([':', '@']).next());
        name.is_some_and(|name| name.split('-').any(|word| word == "pause"))
    }
}

impl Pod {
    /// Whether a container is told this request, as when it sizes a thread pool or a heap by it.
    pub(super) fn reads_request(&self, resource: Resource) -> bool {
        let containers = self.spec.containers.iter().chain(&self.spec.init_containers);
        let variables = containers.flat_map(|container| &container.env).flat_map(|variable| &variable.value_from);
        let projected = self.spec.volumes.iter().flat_map(|volume| &volume.projected).flat_map(|it| &it.sources);
        let files = self.spec.volumes.iter().chain(projected).flat_map(|it| &it.downward_api).flat_map(|it| &it.items);
        let mut fields = variables.chain(files).flat_map(|source| &source.resource_field_ref);
        fields.any(|field| field.resource.strip_prefix("requests.") == Some(resource.name()))
    }

    /// A placeholder keeps a node ready for other pods. It runs nothing, and any of them may preempt it.
    pub(super) fn signs_of_a_placeholder(&self) -> u8 {
        let runs_nothing = self.spec.containers.iter().any(Container::only_pauses);
        u8::from(runs_nothing) + u8::from(self.spec.priority.is_some_and(|priority| priority < 0))
    }
}
