//! The approximation constant, and the parameters that make it smallest (section 6).
//!
//! `s_max` is the largest burst, as a share of a node.

use crate::engine::risk::closed_form::{lambda_k, mu_0};
use crate::engine::{Alpha, Grouping};

/// The least Poisson mean per item that any standard group may put in a node.
pub fn lambda_min(alpha: Alpha, s_max: f64) -> f64 {
    let k = (1.0 / s_max).floor() as u32;
    lambda_k(k, alpha) / (f64::from(k) + 1.0)
}

/// The `p_max` at which confident and standard nodes are equally full in the worst case.
pub fn p_max(alpha: Alpha, s_max: f64) -> f64 {
    let lambda_min = lambda_min(alpha, s_max);
    lambda_min / (1.0 + lambda_min)
}

/// The largest `s_min` at which minor nodes are no emptier than confident ones in the worst case.
pub fn s_min(alpha: Alpha, p_max: f64) -> f64 {
    (alpha.get() * (1.0 - p_max).powi(2) / p_max).min(1.0)
}

/// The groups with the smallest approximation constant.
pub fn grouping(alpha: Alpha, s_max: f64) -> Grouping {
    let p_max = p_max(alpha, s_max);
    Grouping::fixed(p_max, s_min(alpha, p_max))
}

/// C: RPAP and RPAPC use at most C times the optimal number of nodes, plus one node for each group.
/// `None` if these groups carry no guarantee.
pub fn approximation_constant(grouping: Grouping, alpha: Alpha, s_max: f64) -> Option<f64> {
    let confident = grouping.p_max.at(s_max);
    let minor = mu_0(grouping.s_min, alpha);
    let standard = if grouping.s_min < s_max {
        (1.0 - grouping.p_max.at(grouping.s_min)) * lambda_min(alpha, s_max)
    } else {
        f64::INFINITY
    };
    let mu_min = confident.min(minor).min(standard) / 2.0;
    (mu_min > 0.0).then(|| (1.0 + alpha.get()) / (1.0 - alpha.get()) / mu_min)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn alpha(value: f64) -> Alpha {
        Alpha::new(value).unwrap()
    }

    #[test]
    fn formulas_match_an_independent_computation() {
        for (bound, s_max, expected) in [
            (0.1, 0.25, [0.486518, 0.327287, 0.138271, 7.4688]),
            (0.01, 1.0, [0.074277, 0.069142, 0.125322, 29.5105]),
            (0.001, 1.0, [0.022701, 0.022197, 0.043073, 90.2822]),
        ] {
            let (alpha, grouping) = (alpha(bound), grouping(alpha(bound), s_max));
            let constant = approximation_constant(grouping, alpha, s_max).unwrap();
            let ours = [lambda_min(alpha, s_max), p_max(alpha, s_max), grouping.s_min, constant];
            for (ours, expected) in ours.into_iter().zip(expected) {
                assert!((ours / expected - 1.0).abs() < 3e-5, "alpha {bound}: {ours} is not {expected}");
            }
        }
    }

    #[test]
    fn no_other_parameters_have_a_smaller_constant() {
        let constant = |grouping| approximation_constant(grouping, alpha(0.01), 0.5).unwrap();
        let best = constant(grouping(alpha(0.01), 0.5));
        for (p, s) in (1..100).flat_map(|p| (1..=50).map(move |s| (p, s))) {
            assert!(constant(Grouping::fixed(f64::from(p) / 100.0, f64::from(s) / 100.0)) >= best);
        }
        assert!(constant(Grouping::default()) >= best);
    }

    #[test]
    fn standard_items_that_may_be_certain_carry_no_guarantee() {
        assert_eq!(approximation_constant(Grouping::fixed(1.0, 0.1), alpha(0.01), 1.0), None);
        assert!(approximation_constant(Grouping::fixed(1.0, 1.0), alpha(0.01), 1.0).is_some());
    }
}
