//! The mathematics and the rules of placement, with which every command decides.
//!
//! The engine knows nothing of flags, Kubernetes or async.

pub mod cluster;
pub mod demand;
pub mod packing;
pub mod policy;
pub mod reserve;
pub mod risk;

/// Adds to a node's list of pods. Doubling such lists as they grow would waste megabytes on a large cluster.
pub fn push_tightly<T>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.reserve_exact(4 + list.len() / 8);
    }
    list.push(item);
}
