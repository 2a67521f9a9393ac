use super::{closed_form::*, convolution::*, profile::ProfileError, *};

fn alpha(value: f64) -> Alpha {
    Alpha::new(value).unwrap()
}

fn bursty(p: f64, size: Millicores) -> Load {
    Profile::bernoulli(p, size, 0).unwrap().into()
}

fn levels(levels: &[(Millicores, f64)]) -> Result<Profile, ProfileError> {
    Profile::from_levels(levels.iter().map(|&(cpu, probability)| Level { cpu, probability }))
}

/// Adds copies of `load` for as long as they fit.
fn fill(capacity: Millicores, load: &Load, alpha: Alpha) -> SharedCpu {
    let mut cpu = SharedCpu::new(capacity);
    while cpu.fits(load, alpha) {
        let id = LoadId(cpu.loads().len() as u64);
        cpu.add(id, load.clone());
    }
    cpu
}

#[test]
fn a_node_takes_what_the_binomial_tail_allows() {
    assert_eq!(fill(8000, &bursty(0.1, 1000), alpha(0.01)).loads().len(), 37);
}

#[test]
fn steady_loads_fill_a_node_exactly_even_off_the_grid() {
    assert_eq!(fill(8000, &Profile::steady(1000).into(), alpha(0.01)).loads().len(), 8);
    assert_eq!(fill(95_904, &Profile::steady(333).into(), alpha(0.01)).loads().len(), 288);
}

#[test]
fn bursts_off_the_grid_fit_when_all_can_peak_at_once() {
    let cpu = fill(95_904, &bursty(0.999, 333), alpha(0.01));
    assert_eq!((cpu.loads().len(), cpu.risk()), (288, 0.0));
}

#[test]
fn a_node_that_rounding_would_overfill_still_takes_a_small_load() {
    let (mut cpu, small) = (fill(15_890, &bursty(0.8, 1986), alpha(0.01)), bursty(0.001, 100));
    let room: Room = cpu.room(alpha(0.01));
    assert!(cpu.loads().len() == 8 && cpu.fits(&small, alpha(0.01)) && room.may_fit(&(&small).into()));
    cpu.add(LoadId(8), small);
    assert_eq!(significant(cpu.risk()), significant(0.8f64.powi(8) * 0.001));
}

#[test]
fn a_risk_of_exactly_alpha_fits() {
    let cpu = fill(1000, &bursty(0.1, 1000), alpha(0.01));
    assert_eq!((cpu.loads().len(), significant(cpu.risk())), (2, 0.01));
}

#[test]
fn a_published_figure_does_not_depend_on_noise_at_a_tie() {
    let tie = 0.009_185_298_437_5_f64;
    assert_eq!([tie.next_down(), tie.next_up()].map(significant), [0.009_185_298_438; 2]);
}

#[test]
fn the_room_of_a_full_node_rules_out_one_more() {
    let room: Room = fill(8000, &bursty(0.1, 1000), alpha(0.01)).room(alpha(0.01));
    assert!(!room.may_fit(&(&bursty(0.1, 1000)).into()));
    assert!(room.may_fit(&(&bursty(0.001, 1000)).into()));
}

#[test]
fn a_burst_group_gains_nothing_from_sharing() {
    let member = Load { burst_group: Some(BurstGroup::new("shop", "checkout")), ..bursty(0.1, 1000) };
    assert_eq!(fill(8000, &member, alpha(0.01)).loads().len(), 8);
    assert_ne!(BurstGroup::new("shop", "checkout"), BurstGroup::new("other", "checkout"));
}

#[test]
fn comonotone_loads_add_their_quantiles() {
    let members = [levels(&[(100, 0.5), (300, 0.5)]).unwrap(), levels(&[(0, 0.75), (1000, 0.25)]).unwrap()];
    assert_eq!(Ok(Profile::comonotone_sum(&members)), levels(&[(100, 0.5), (300, 0.25), (1300, 0.25)]));
}

#[test]
fn the_strictest_alpha_holds_until_its_load_leaves() {
    let mut cpu = SharedCpu::new(8000);
    cpu.add(LoadId(1), Load { alpha: Some(alpha(0.001)), ..bursty(0.1, 1000) });
    cpu.add(LoadId(2), Load { alpha: Some(alpha(0.2)), ..bursty(0.1, 1000) });
    assert_eq!(cpu.alpha(alpha(0.01)), alpha(0.001));
    cpu.remove(LoadId(1));
    assert_eq!(cpu.alpha(alpha(0.01)), alpha(0.01));
}

#[test]
fn a_risk_too_small_for_a_float_is_still_above_zero() {
    let mut cpu = SharedCpu::new(199_000);
    (0..200).for_each(|id| cpu.add(LoadId(id), bursty(1e-6, 1000)));
    assert!(cpu.risk() < 1e-100, "{}", cpu.risk());
    assert!(cpu.fits(&bursty(1e-6, 1000), alpha(1e-9)));
}

#[test]
fn absurd_sizes_overflow_the_node_and_nothing_else() {
    let group = Some(BurstGroup::new("a", "b"));
    let mut cpu = SharedCpu::new(Millicores::MAX);
    (0..3).for_each(|id| cpu.add(LoadId(id), Load { burst_group: group, ..bursty(0.25, Millicores::MAX) }));
    assert!(cpu.risk() >= 0.25);
    (3..6).for_each(|id| cpu.add(LoadId(id), Profile::steady(Millicores::MAX).into()));
    assert_eq!(cpu.risk(), 1.0);
}

#[test]
fn probabilities_that_nearly_add_up_are_settled_against_the_pod() {
    let short = levels(&[(0, 0.333), (1000, 0.333), (2000, 0.333)]).unwrap();
    assert_eq!(significant(short.levels()[2].probability), 0.334);
    let over = levels(&[(0, 0.667), (1000, 0.334)]).unwrap();
    assert_eq!(over.levels()[1].probability, 0.334);
    assert_eq!(levels(&[(0, 0.5), (1000, 0.25)]), Err(ProfileError::Sum(0.75)));
}

#[test]
fn the_closed_form_bounds_reach_alpha_at_the_papers_thresholds() {
    let alpha = alpha(0.01);
    let sums = |p: f64, size, count| {
        let profile = Profile::bernoulli(p, size, 0).unwrap();
        (0..count).fold(Sums::default(), |sums, _| sums.with(&profile, false))
    };
    let minor = sums(mu_0(0.05, alpha) / (40.0 * 0.05), 500, 40);
    assert_eq!(significant(minor.minor_bound(10_000, 0.05)), 0.01);
    let standard = sums(-(-lambda_k(4, alpha) / 10.0).exp_m1(), 2500, 10);
    assert_eq!(significant(standard.standard_bound(10_000)), 0.01);
}

#[test]
fn the_closed_forms_claim_nothing_for_loads_that_burst_together() {
    let profile = Profile::bernoulli(0.001, 3000, 0).unwrap();
    let together = Sums::default().with(&profile, false).with(&profile, true);
    assert_eq!(together.best_bound(5000), 1.0);
}

#[test]
fn vector_instructions_give_the_bits_of_a_scalar_loop() {
    let jumps = [(0, 0.6), (1, 0.1), (31, 0.1), (33, 0.1), (1000, 0.1)];
    let before: Vec<_> = (0..4 * BLOCK).map(|cell| 0.9f64.powi(cell as i32 + 1)).collect();
    let mut tail = [&[1.0; BLOCK], &before[..]].concat();
    convolve(&mut tail, &jumps.map(|(cells, probability)| Jump { cells, probability }));
    for (x, cell) in tail[BLOCK..].iter().enumerate() {
        let terms = jumps.iter().map(|(cells, p)| p * x.checked_sub(*cells).map_or(1.0, |from| before[from]));
        assert_eq!(*cell, terms.sum::<f64>(), "at {x} on {}", instruction_set());
    }
}
