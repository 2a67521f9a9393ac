//! Histories of CPU usage.
