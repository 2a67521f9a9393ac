//! The scheduler extender: what `burstpack serve` runs.
//!
//! ```text
//! kube-scheduler ─▶ server ─▶ ledger ◀─ watch ◀─ API server
//!                      │        ▼                    ▲
//!                      │     reserves ───────────────┤
//!                      └───▶ control_plane ──────────┘
//! ```

pub mod control_plane;
pub mod embedded;
pub mod explain;
pub mod ledger;
pub mod metrics;
pub mod reserves;
pub mod server;
pub mod watch;
