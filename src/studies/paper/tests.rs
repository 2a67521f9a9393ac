use super::{results::Spread, *};
use crate::engine::{Algorithm, Alpha, Grouping, Policy, policy::formulas};

fn instance(family: Family, s_max: f64, count: usize) -> Instance {
    Dataset::Drawn { family, s_max, count }.instance(1, 0)
}

#[test]
fn rpap_by_weights_packs_as_the_scheduler_does() {
    for (family, s_max, alpha) in
        [(Family::Uniform, 1.0, 0.01), (Family::Normal, 0.25, 0.1), (Family::GoogleLike, 1.0, 0.1)]
    {
        let (instance, alpha) = (instance(family, s_max, 600), Alpha::new(alpha).unwrap());
        let grouping = formulas::grouping(alpha, s_max);
        let scheduled =
            method::online(&instance, Policy { algorithm: Algorithm::Rpap, alpha, grouping, ..Policy::default() });
        assert_eq!(Method::Rpap.pack(&instance, Setting { alpha, s_max, tuned: grouping }), scheduled);
    }
}

#[test]
fn rpapc_with_one_group_is_ffr() {
    let setting = Setting { alpha: Alpha::default(), s_max: 0.5, tuned: Grouping::fixed(1.0, 0.5) };
    let instance = instance(Family::Uniform, 0.5, 400);
    assert_eq!(Method::RpapcTuned.pack(&instance, setting), Method::Ffr.pack(&instance, setting));
}

#[test]
fn sizes_follow_their_distributions() {
    // The truncated normal's mean is 0.1 + (pdf(-0.1) - pdf(0.9)) / (cdf(0.9) - cdf(-0.1)).
    for (family, s_max, mean, largest) in [
        (Family::Uniform, 0.33, 0.165, 0.33),
        (Family::Normal, 1.0, 0.4678, 1.0),
        (Family::GoogleLike, 1.0, 0.044, 0.773),
    ] {
        let instance = instance(family, s_max, 100_000);
        let shares = || instance.items.iter().map(|item| instance.share(*item));
        assert!((shares().sum::<f64>() / 1e5 / mean - 1.0).abs() < 0.01, "{family:?}");
        assert!((instance.expected_load() / 1e5 / mean - 0.5).abs() < 0.01, "{family:?}");
        assert!(shares().all(|share| share > 0.0 && share <= largest), "{family:?}");
    }
}

#[test]
fn an_instance_depends_on_its_seed_and_its_number() {
    let items =
        |seed, index| Dataset::Drawn { family: Family::Uniform, s_max: 1.0, count: 3 }.instance(seed, index).items;
    assert_eq!(items(1, 2), items(1, 2));
    assert!(items(1, 2) != items(2, 1) && items(1, 2) != items(1, 3));
}

#[test]
fn the_median_of_an_even_number_lies_between_the_middle_two() {
    assert_eq!(Spread::of([4.0, 1.0, 9.0, 2.0].into_iter()), Spread { median: 3.0, min: 1.0, max: 9.0 });
    assert_eq!(Spread::of([4.0, 1.0, 9.0].into_iter()).median, 4.0);
}

#[test]
fn a_tie_in_tuning_goes_to_the_fewest_groups() {
    let best = tuning::best(&tuning::search(0.25, |_| 7));
    assert_eq!(best, Some(tuning::GridPoint { p_max: 1.0, s_min: 0.3 }));
}
