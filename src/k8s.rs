//! Pods and nodes, read as loads and capacities.
//!
//! The types here keep only the fields that bear on placement, so a large cluster decodes quickly and a field that a
//! later Kubernetes adds cannot break them.

pub mod annotations;
mod budget;
pub mod client;
mod labels;
pub mod lenient;
mod meta;
mod node;
mod pod;
mod preferences;
mod qos;
mod quantity;
mod replica;
mod resources;

pub use budget::DisruptionBudget;
pub use labels::LabelHashes;
pub use meta::{Metadata, is_namespace};
pub use node::Node;
pub use pod::{Container, Pod};
pub use quantity::Quantity;
pub use resources::{Resource, ResourceList, Resources};

#[cfg(test)]
pub mod fixtures;
#[cfg(test)]
mod tests;
