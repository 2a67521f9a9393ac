//! The algorithms, formulas and experiments of Kanas and Rzadca, "A Poisson-Based Approximation Algorithm for
//! Stochastic Bin Packing of Bernoulli Items" (2023).
//!
//! FFR and RPAPC are [`crate::policy`] itself. The rest are built here from the same groups, bounds and bins.

mod any_fit;
mod dataset;
mod experiment;
pub mod formulas;
mod kleinberg;
mod method;
mod parameter;
mod plots;
mod results;
mod rpap;
pub mod tuning;

pub use dataset::{Dataset, Family, Instance, Item};
pub use experiment::Experiment;
pub use method::{Method, Setting};
pub use parameter::Parameter;
pub use results::Results;

#[cfg(test)]
mod tests;
