//! `burstpack fit` as users run it: on files, and against a stand-in for Prometheus on loopback.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a helper fails its test by panicking")]

#[path = "fit/command.rs"]
mod command;
#[path = "fit/file.rs"]
mod file;
#[path = "fit/mock.rs"]
mod mock;
#[path = "fit/prometheus.rs"]
mod prometheus;
