//! The chance that the loads on a node together ask for more CPU than it has.
//!
//! Pure mathematics: nothing here knows of Kubernetes, HTTP or async. Every approximation overstates risk.
//!
//! ```text
//! Profile ─ one pod's CPU distribution
//!    └ Load ─ with its burst group and its own alpha
//!        └ SharedCpu ─ a node's loads ─┬ Sums: what RPAP's closed forms need
//!                                      └ Tail: P(bursts > x), by convolution
//! ```

pub mod closed_form;
pub mod convolution;
mod load;
mod probability;
mod profile;
mod room;
mod rounding;
mod shared_cpu;
mod tail;

pub use load::{BurstGroup, Load};
pub use probability::{Alpha, parse_probability};
pub use profile::{Level, MAX_LEVELS, Profile};
pub use room::{Need, Room};
pub use shared_cpu::{LoadId, SharedCpu};

/// CPU, in thousandths of a core.
pub type Millicores = u32;

pub fn cores(cpu: impl Into<u64>) -> f64 {
    cpu.into() as f64 / 1000.0
}

/// Rounds a figure to ten significant digits for publishing. The digits after those depend on the order in which loads
/// were added, and would show a risk of exactly alpha as above it.
pub fn significant(figure: f64) -> f64 {
    // Products of short decimals often end in a 5. The nudge rounds those up whichever side the noise left them.
    format!("{:.9e}", figure * (1.0 + 1e-12)).parse().unwrap_or(figure)
}

#[cfg(test)]
mod tests;
