//! Probabilities as people write them, and the bound on overload.

use std::{fmt, str::FromStr};

use serde::Serialize;

/// Reads `0.2`, `.2`, `2e-1` or `20%`. Returns `None` for anything that is not a number from 0 to 1.
pub fn parse_probability(text: &str) -> Option<f64> {
    let text = text.trim();
    let value = match text.strip_suffix('%') {
        Some(percent) => percent.trim_end().parse::<f64>().ok()? / 100.0,
        None => text.parse().ok()?,
    };
    (0.0..=1.0).contains(&value).then_some(value)
}

/// The largest chance of overload that a node may have.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
pub struct Alpha(f64);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("alpha must be a probability from 1e-9 to 0.5, such as 0.01")]
pub struct AlphaError;

impl Alpha {
    /// The paper's proofs need alpha <= 1/2.
    pub fn new(value: f64) -> Result<Self, AlphaError> {
        if (1e-9..=0.5).contains(&value) { Ok(Self(value)) } else { Err(AlphaError) }
    }

    /// The bound as a number.
    pub fn get(self) -> f64 {
        self.0
    }

    /// Whether `risk` keeps the bound. A risk of exactly alpha does, whatever floating point made of its last digits.
    pub fn allows(self, risk: f64) -> bool {
        risk <= self.0 * (1.0 + 1e-12)
    }

    /// This bound, or `other` where that is stricter.
    #[must_use]
    pub fn tightened(self, other: Option<Self>) -> Self {
        other.filter(|other| *other < self).unwrap_or(self)
    }
}

impl Default for Alpha {
    fn default() -> Self {
        Self(0.01)
    }
}

impl FromStr for Alpha {
    type Err = AlphaError;

    fn from_str(text: &str) -> Result<Self, AlphaError> {
        parse_probability(text).ok_or(AlphaError).and_then(Self::new)
    }
}

impl fmt::Display for Alpha {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
