//! What-if packing.
