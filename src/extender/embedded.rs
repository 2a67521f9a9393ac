//! Stand-ins for the API server and the scheduler, so that the demo and the tests can run the real server alone.

mod control_plane;
mod scheduler;

pub use control_plane::EmbeddedControlPlane;
pub use scheduler::Scheduler;
