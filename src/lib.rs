//! A kube-scheduler extender that packs bursty pods onto few nodes, while each node's chance of CPU overload stays at
//! or below alpha.
//!
//! burstpack is a program, and [`run`] is its whole Rust interface. `docs/architecture.md` is a map of the modules.

mod cluster;
mod commands;
mod demo;
mod input;
#[doc(hidden)]
pub mod internal;
mod k8s;
mod learn;
mod ledger;
mod metrics;
mod paper;
mod plan;
mod plot;
mod policy;
mod replay;
mod report;
mod risk;
mod server;
mod usage;
mod webhook;

pub use commands::run;
