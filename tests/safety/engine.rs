//! The engine against brute-force enumeration.

use burstpack::internal::{
    Algorithm, Alpha, BurstGroup, Grouping, Level, Load, LoadId, Need, NodeState, Packing, Policy, Profile, SharedCpu,
};
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

use crate::oracle;

/// Probabilities are whole tenths, so that enumeration can count outcomes in integers.
#[derive(Clone, Debug)]
struct Pod {
    /// The demand in each tenth of the time, ascending.
    tenths: Vec<u32>,
    group: Option<u8>,
}

#[derive(Clone, Debug)]
enum Change {
    Add(Pod),
    Remove(prop::sample::Index),
    Resize(u32),
}

impl Pod {
    fn load(&self) -> Load {
        let levels = self.tenths.iter().map(|&cpu| Level { cpu, probability: 0.1 });
        let burst_group = self.group.map(|group| BurstGroup::new("test", &group.to_string()));
        Load { burst_group, ..Profile::from_levels(levels).unwrap().into() }
    }

    fn for_oracle(&self) -> oracle::Load {
        let load = oracle::Load::new(self.tenths.iter().map(|&cpu| (u64::from(cpu), 0.1)));
        oracle::Load { group: self.group.map(|group| group.to_string()), ..load }
    }
}

/// Tries every combination of tenths, with one choice for all the members of a group.
fn enumerate(pods: &[&Pod], room: i64) -> f64 {
    let Some((first, rest)) = pods.split_first() else { return f64::from(room < 0) };
    let (together, others): (Vec<&Pod>, Vec<&Pod>) =
        rest.iter().partition(|pod| pod.group.is_some() && pod.group == first.group);
    let demand = |tenth: usize| together.iter().chain([first]).map(|pod| i64::from(pod.tenths[tenth])).sum::<i64>();
    let demands: Vec<_> = (0..10).map(demand).collect();
    demands.chunk_by(i64::eq).map(|run| run.len() as f64 / 10.0 * enumerate(&others, room - run[0])).sum()
}

fn pods(unit: u32, largest: u32) -> impl Strategy<Value = Pod> {
    let levels = vec(0..=largest / unit, 3);
    (levels, 0..=10usize, 0..=10usize, prop::option::weighted(0.4, 0..2u8)).prop_map(move |(cpus, a, b, group)| {
        let level = |tenth| usize::from(tenth >= a) + usize::from(tenth >= b);
        let mut tenths: Vec<_> = (0..10).map(|tenth| cpus[level(tenth)] * unit).collect();
        tenths.sort_unstable();
        Pod { tenths, group }
    })
}

fn changes(unit: u32) -> impl Strategy<Value = Vec<Change>> {
    let change = prop_oneof![
        6 => pods(unit, 24_000).prop_map(Change::Add),
        3 => any::<prop::sample::Index>().prop_map(Change::Remove),
        1 => (0..120_000u32).prop_map(Change::Resize),
    ];
    vec(change, 1..24)
}

/// Calls `check` with the node and the enumerated risk after each change.
fn replay(capacity: u32, changes: Vec<Change>, check: impl Fn(&SharedCpu, f64)) {
    let mut cpu = SharedCpu::new(capacity);
    let mut present: Vec<(LoadId, Pod)> = Vec::new();
    for (id, change) in (0..).map(LoadId).zip(changes) {
        match change {
            Change::Add(pod) if present.len() < 7 => {
                let predicted = cpu.risk_with(&pod.load());
                cpu.add(id, pod.load());
                assert!(
                    cpu.risk() - 1e-12 < predicted && predicted < 1.05 * cpu.risk() + 2e-12,
                    "foretold {predicted}, then found {}",
                    cpu.risk()
                );
                present.push((id, pod));
            }
            Change::Remove(index) if !present.is_empty() => {
                assert!(cpu.remove(present.remove(index.index(present.len())).0).is_some());
            }
            Change::Resize(capacity) => cpu.resize(capacity),
            _ => {}
        }
        check(&cpu, enumerate(&present.iter().map(|(_, pod)| pod).collect::<Vec<_>>(), cpu.capacity().into()));
    }
}

fn policies() -> impl Strategy<Value = Policy> {
    let algorithm = prop::sample::select(&[Algorithm::Rpapc, Algorithm::Rpap, Algorithm::Ffr]);
    (algorithm, 0.001..0.5, 0.05..1.0, 0.001..1.0).prop_map(|(algorithm, alpha, p_max, s_min)| {
        let grouping = Grouping::fixed(p_max, s_min);
        Policy { algorithm, alpha: Alpha::new(alpha).unwrap(), grouping, ..Policy::default() }
    })
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn risk_is_never_understated_after_any_changes(capacity in 0..120_000u32, changes in changes(1)) {
        replay(capacity, changes, |cpu, exact| assert!(cpu.risk() >= exact - 1e-12, "{} < {exact}", cpu.risk()));
    }

    #[test]
    fn at_a_cliff_rounding_overstates_risk_by_at_most_half(pods in vec(pods(1, 24_000), 1..7), chosen: u8, offset in 0..12u32) {
        // The node is just about as large as the peaks of some of the pods, which is where rounding does most harm.
        let size = |(index, pod): (usize, &Pod)| if chosen >> index & 1 == 1 { pod.load().profile.peak() } else { pod.load().profile.floor() };
        let capacity = (pods.iter().enumerate().map(size).sum::<u32>() + offset).saturating_sub(2);
        let exact = enumerate(&pods.iter().collect::<Vec<_>>(), capacity.into());
        let (last, earlier) = pods.split_last().unwrap();
        let mut cpu = SharedCpu::new(capacity);
        earlier.iter().zip(0..).for_each(|(pod, id)| cpu.add(LoadId(id), pod.load()));
        let has_company = last.load().burst_group.is_some() && cpu.loads().any(|other| other.burst_group == last.load().burst_group);
        if let Ok(alpha) = Alpha::new(1.501 * exact + 1e-9) {
            prop_assert!(cpu.fits(&last.load(), alpha));
            prop_assert!(has_company || cpu.room::<7, 50>(alpha).may_fit(&Need::from(&last.load())));
        }
        prop_assert!(Alpha::new(0.999 * exact).into_iter().all(|alpha| !cpu.fits(&last.load(), alpha)));
        cpu.add(LoadId(99), last.load());
        prop_assert!(exact - 1e-12 <= cpu.risk() && cpu.risk() <= 1.5 * exact + 1e-12, "{} for {}", cpu.risk(), exact);
    }

    #[test]
    fn risk_is_exact_on_round_numbers(capacity in 0..120_000u32, changes in changes(50)) {
        replay(capacity, changes, |cpu, exact| assert!((cpu.risk() - exact).abs() < 1e-12, "{} != {exact}", cpu.risk()));
    }

    #[test]
    fn the_shortcuts_of_the_fit_test_agree_with_enumeration(
        capacity in 20_000..80_000u32,
        pods in vec(pods(50, 24_000), 1..7),
        alpha in 0.0011..0.5,
    ) {
        let (last, earlier) = pods.split_last().unwrap();
        let mut cpu = SharedCpu::new(capacity);
        earlier.iter().zip(0..).for_each(|(pod, id)| cpu.add(LoadId(id), pod.load()));
        let exact = enumerate(&pods.iter().collect::<Vec<_>>(), capacity.into());
        prop_assert_eq!(cpu.fits(&last.load(), Alpha::new(alpha).unwrap()), exact <= alpha);
    }

    #[test]
    fn headroom_never_rules_out_a_load_that_fits(
        capacity in 10_000..80_000u32,
        residents in vec(pods(1, 24_000), 0..5),
        newcomers in vec(pods(1, 24_000), 20),
        alpha in prop::sample::select(&[0.001, 0.01, 0.1, 0.5]),
    ) {
        let (mut cpu, alpha) = (SharedCpu::new(capacity), Alpha::new(alpha).unwrap());
        residents.iter().zip(0..).for_each(|(pod, id)| cpu.add(LoadId(id), pod.load()));
        let has_company = |load: &Load| load.burst_group.is_some() && cpu.loads().any(|other| other.burst_group == load.burst_group);
        for load in newcomers.iter().map(Pod::load).filter(|load| !has_company(load) && cpu.fits(load, alpha)) {
            prop_assert!(cpu.room::<7, 50>(alpha).may_fit(&Need::from(&load)), "{:?}", load);
        }
    }

    #[test]
    fn no_policy_takes_a_node_above_alpha(policy in policies(), capacity in 2_000..14_000u32, pods in vec(pods(1, 1_500), 1..40)) {
        let mut packing = Packing::new(policy.clone(), NodeState::new(capacity));
        let placement: Vec<_> = pods.iter().map(|pod| packing.place(pod.load()).unwrap()).collect();
        for (index, node) in packing.nodes().iter().enumerate() {
            let here = pods.iter().zip(&placement).filter(|(_, node)| **node == index);
            let risk = oracle::overflow(&here.map(|(pod, _)| pod.for_oracle()).collect::<Vec<_>>(), capacity.into());
            prop_assert!(oracle::within(risk, policy.alpha.get()), "node {} is at {}", index, risk);
            prop_assert!(oracle::within(node.cpu().risk(), policy.alpha.get()), "node {} is reported above alpha", index);
        }
    }
}
