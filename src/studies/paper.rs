//! The algorithms and experiments of Kanas and Rzadca, "A Poisson-Based Approximation Algorithm for
//! Stochastic Bin Packing of Bernoulli Items" (2023).
//!
//! FFR and RPAPC are [`crate::engine::policy`] itself. The rest are built here from the same groups, bounds and bins.

mod any_fit;
mod dataset;
mod experiment;
mod items;
mod kleinberg;
mod method;
mod plots;
mod results;
mod rpap;
pub mod tuning;

pub use dataset::{Dataset, Family, Instance, Item};
pub use experiment::Experiment;
pub use items::read_instance;
pub use method::{Method, Setting};
pub use results::Results;

#[cfg(test)]
mod tests;
