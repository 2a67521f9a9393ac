//! What a `UsageProfile` says of memory.

use std::collections::BTreeMap;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Status;
use crate::k8s::{Kept, Peaks, Quantity, Requests, Resource, Rules, WrittenPod, sizing::size_memory};

/// What a workload's containers use of memory, and what they request.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct StoredMemory {
    #[serde(flatten)]
    pub record: MemoryRecord,
    /// Why pods keep the memory requests that they were written with.
    #[schemars(with = "Option<String>")]
    pub kept_by: Option<Kept>,
    /// The memory that a new pod requests, or would under apply.
    pub request: Option<String>,
    /// The memory that a pod requests as it is written.
    pub original_request: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct MemoryRecord {
    /// Each container's highest working set.
    #[serde(serialize_with = "as_quantities", deserialize_with = "as_bytes")]
    #[schemars(with = "BTreeMap<String, String>")]
    pub peaks: Peaks,
    /// How many hours of history those are from.
    // With a default in the schema, the API server would hide that format 3 lacks this.
    #[schemars(with = "Option<i64>", range(min = 0), extend("default" = null))]
    pub hours: u64,
    /// What each container requests as it is written. A pod that is written otherwise keeps its requests.
    #[serde(serialize_with = "as_quantities", deserialize_with = "as_bytes")]
    #[schemars(with = "BTreeMap<String, String>")]
    pub written: BTreeMap<String, u64>,
    /// When those last changed.
    pub written_since: Option<Timestamp>,
    /// When a pod was last killed or evicted for memory.
    pub killed_at: Option<Timestamp>,
    /// What a usual pod holds, if that is more than it requests.
    pub resident: Option<ResidentMemory>,
}

/// The most memory that half of a workload's pods have lately held at once. Page cache is not in it.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub struct ResidentMemory {
    /// For each pod.
    #[schemars(with = "i64", range(min = 0))]
    pub mebibytes: u32,
    /// It may not fall until then.
    pub until: Timestamp,
}

impl Status {
    /// The bytes that a new pod is expected to hold, if that is more than the workload's pods request.
    pub fn resident_memory(&self) -> Option<u64> {
        Some(u64::from(self.memory.as_ref()?.record.resident?.mebibytes) * Resource::Memory.step())
    }

    /// What the sizing rule says of the memory of `pod`, if this applies.
    pub fn sized_memory(&self, pod: &WrittenPod, rules: Rules) -> Result<Requests, Kept> {
        let StoredMemory { record, kept_by, .. } = self.memory.as_ref().ok_or(Kept::NoProfile)?;
        // The first pod of a release is made before the controller has seen it.
        let differs = |(name, request)| record.written.get(name).is_some_and(|known| *known != request);
        let changed = pod.memory.written_for_running().any(differs).then_some(Kept::ChangedRequest);
        size_memory(pod, &record.peaks, record.hours, &rules.keeping(*kept_by).keeping(changed))
    }
}

fn as_quantities<S: Serializer>(bytes: &BTreeMap<String, u64>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(bytes.iter().map(|(name, bytes)| (name, Resource::Memory.format(*bytes))))
}

fn as_bytes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeMap<String, u64>, D::Error> {
    let quantities = BTreeMap::<String, Quantity>::deserialize(deserializer)?;
    Ok(quantities.into_iter().map(|(name, quantity)| (name, quantity.units())).collect())
}
