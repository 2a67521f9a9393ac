//! Pods that burstpack did not place.
