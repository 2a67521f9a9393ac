//! Profiles from usage.
