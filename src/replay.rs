//! Placement judged on real usage.
