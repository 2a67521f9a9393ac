//! `burstpack fit` as users run it: on files, and against a stand-in for Prometheus on loopback.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a helper fails its test by panicking")]

mod file;
mod mock;
mod prometheus;
#[path = "../support/mod.rs"]
mod support;
