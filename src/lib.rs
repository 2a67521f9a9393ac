//! A kube-scheduler extender that packs bursty pods onto few nodes, while each node's chance of CPU overload stays at
//! or below alpha.
//!
//! burstpack is a program. The hidden modules are reachable for its benchmarks and fuzz targets, and may change in any
//! release.

#[doc(hidden)]
pub mod cluster;
#[doc(hidden)]
pub mod commands;
#[doc(hidden)]
pub mod demo;
#[doc(hidden)]
pub mod input;
#[doc(hidden)]
pub mod k8s;
#[doc(hidden)]
pub mod learn;
#[doc(hidden)]
pub mod ledger;
#[doc(hidden)]
pub mod metrics;
#[doc(hidden)]
pub mod paper;
#[doc(hidden)]
pub mod plan;
#[doc(hidden)]
pub mod plot;
#[doc(hidden)]
pub mod policy;
#[doc(hidden)]
pub mod replay;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod risk;
#[doc(hidden)]
pub mod server;
#[doc(hidden)]
pub mod usage;
#[doc(hidden)]
pub mod webhook;

pub use commands::run;
