//! The paper's algorithms and experiments.
