//! The algorithms, formulas and experiments of Kanas and Rzadca, "A Poisson-Based Approximation Algorithm for
//! Stochastic Bin Packing of Bernoulli Items" (2023).

pub mod formulas;
mod parameter;

pub use parameter::Parameter;
