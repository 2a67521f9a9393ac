//! Real programs as child processes on loopback, behind a blocking API that panics on failure.
//!
//! Each test has a control plane of its own. Children die with the value that owns them, or with the test process.
//! A failed test keeps its [`Scratch`] directory, which has every child's log.

mod api;
mod cluster;
mod extender;
mod metrics;
mod net;
mod objects;
mod process;
mod prometheus;
pub mod scheduler;
mod scratch;
mod tools;
mod wait;
mod watch;
pub mod workload;

pub use api::Api;
pub use cluster::{Cluster, Options};
pub use extender::{Extender, Replica};
pub use metrics::Metrics;
pub use net::{Server, block_on, free_address, http_get, http_post, plain_client};
pub use objects::{With, node, node_path, pod, pod_path};
pub use process::Process;
pub use prometheus::Prometheus;
pub use scheduler::Scheduler;
pub use scratch::Scratch;
pub use tools::{burstpack, rendered, run, run_with_input, tool};
pub use wait::{wait_for, wait_until};
pub use watch::PodEvents;
