//! The mathematics and the rules of placement, with which every command decides.
//!
//! The engine knows nothing of flags, Kubernetes or async.

mod cluster;
mod demand;
mod packing;
pub mod policy;
pub mod reserve;
pub mod risk;

pub use cluster::Cluster;
pub use demand::{Demand, Resources};
pub use packing::{Among, Packing, RoomTree};
pub use policy::{Algorithm, Group, Grouping, NodeState, PMax, Parameter, Policy, Refusal, Replica, Shape, Tier, Zone};
pub use reserve::{Role, Seeker, Size};
pub use risk::{
    Alpha, BurstGroup, Level, Load, LoadId, MAX_LEVELS, Millicores, Need, Profile, Room, SharedCpu, cores,
    parse_probability, significant,
};

/// Adds to a node's list of pods. Doubling such lists as they grow would waste megabytes on a large cluster.
pub fn push_tightly<T>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.reserve_exact(4 + list.len() / 8);
    }
    list.push(item);
}
