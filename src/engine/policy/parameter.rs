//! `p_max` and `s_min` as users set them.

use std::fmt;

use serde::{Serialize, Serializer};

use super::formulas;
use crate::engine::{Algorithm, Alpha, Grouping, PMax};

/// The value of `--p-max` or `--s-min`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Parameter {
    /// What suits the algorithm and alpha.
    #[default]
    Auto,
    /// The paper's formula, for bursts of any size.
    Paper,
    /// This very number.
    Share(f64),
}

impl Parameter {
    /// The groups that the two parameters describe.
    pub fn grouping(p_max: Self, s_min: Self, algorithm: Algorithm, alpha: Alpha) -> Grouping {
        // RPAP has only its closed forms, and the formulas are what make the most of those.
        let resolve = |parameter| match (parameter, algorithm) {
            (Self::Auto, Algorithm::Rpap) => Self::Paper,
            _ => parameter,
        };
        let p_max = match resolve(p_max) {
            Self::Auto => Grouping::suited_to(alpha).p_max,
            Self::Paper => PMax::Fixed(formulas::p_max(alpha, 1.0)),
            Self::Share(share) => PMax::Fixed(share),
        };
        let s_min = match resolve(s_min) {
            Self::Auto => Grouping::suited_to(alpha).s_min,
            Self::Paper => formulas::s_min(alpha, p_max.at(1.0)),
            Self::Share(share) => share,
        };
        Grouping { p_max, s_min }
    }
}

impl fmt::Display for Parameter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => f.write_str("auto"),
            Self::Paper => f.write_str("paper"),
            Self::Share(share) => share.fmt(f),
        }
    }
}

impl Serialize for Parameter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Share(share) => serializer.serialize_f64(*share),
            name => serializer.collect_str(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Parameter::*, *};

    #[test]
    fn auto_is_the_tuned_default_except_for_rpap() {
        let alpha = Alpha::default();
        assert_eq!(Parameter::grouping(Auto, Auto, Algorithm::Rpapc, alpha), Grouping::default());
        assert_eq!(Parameter::grouping(Auto, Auto, Algorithm::Rpap, alpha), formulas::grouping(alpha, 1.0));
        assert_eq!(Parameter::grouping(Paper, Paper, Algorithm::Rpapc, alpha), formulas::grouping(alpha, 1.0));
    }

    #[test]
    fn the_formula_for_s_min_follows_the_p_max_given() {
        let grouping = Parameter::grouping(Share(0.5), Paper, Algorithm::Rpapc, Alpha::default());
        assert_eq!(grouping, Grouping::fixed(0.5, 0.005));
    }
}
