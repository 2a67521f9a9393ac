//! Pods and nodes, read as loads and capacities.
//!
//! The types here keep only the fields that bear on placement, so a large cluster decodes quickly and a field that a
//! later Kubernetes adds cannot break them.

pub mod annotations;
mod budget;
pub mod client;
mod constraints;
mod labels;
pub mod lenient;
mod meta;
pub mod mirror;
mod needs;
mod node;
pub mod owners;
mod pod;
mod preferences;
mod qos;
mod quantity;
pub mod reserve;
mod resize;
mod resources;
pub mod sizing;
pub mod usage_profile;
pub mod workload;

pub use budget::DisruptionBudget;
pub use constraints::Constraints;
pub use labels::LabelHashes;
pub use meta::{Metadata, ObjectName, is_namespace};
pub use needs::{Needs, items};
pub use node::{Node, NodeTraits};
pub use pod::{Container, Pod};
pub use preferences::Preference;
pub use qos::CpuBounds;
pub use quantity::Quantity;
pub use resize::{ContainerRequest, RAISED_CONDITION};
pub use resources::{Requirements, Resource, ResourceList};

/// The scheduler that calls the extender.
pub const SCHEDULER_NAME: &str = "burstpack";

#[cfg(test)]
pub mod fixtures;
#[cfg(test)]
mod tests;
