use clap::ValueEnum;

use super::*;
use crate::profiles::usage::GAP;
use crate::profiles::usage::fixtures::{DAY, bursts, tidal, usage};

const WEEK: usize = 7 * DAY;

/// Learns on the first half of `usage`, and replays the second.
fn halves(usage: &Usage, node_cpu: Millicores) -> Replay {
    let steps = usage.grid.steps;
    Replay::new(usage, (0..steps / 2, steps / 2..steps), node_cpu, Policy::default(), LearnSettings::default(), &|_| ())
}

fn placement(replay: &Replay, rule: Rule) -> Vec<usize> {
    replay.place(rule, replay.default_setting(rule))
}

fn outcome(replay: &Replay, rule: Rule) -> Score {
    replay.outcome(&placement(replay, rule))
}

fn many(count: u64, readings: impl Fn(u64) -> Vec<f32>) -> Usage {
    usage((0..count).map(|seed| (format!("w{seed}"), readings(seed))))
}

#[test]
fn overflow_is_the_share_of_steps_above_the_nodes_cpu() {
    let then = |future: [f32; 4]| [[0.1; 4], future].concat();
    let usage = usage([("a", then([0.7, 0.7, 0.7, GAP])), ("b", then([0.3, 0.4, 0.5, 0.9])), ("c", then([0.1; 4]))]);
    assert_eq!(halves(&usage, 1000).outcome(&[0, 0, 1]), Score { nodes: 2, mean_overflow: 0.25, worst_overflow: 0.5 });
}

#[test]
fn only_the_clairvoyant_sees_the_replayed_part() {
    let with_future = |scale: f32| {
        let scaled = |(step, cores): (usize, f32)| if step < DAY { cores } else { cores * scale };
        halves(&many(40, |seed| tidal(seed, 2 * DAY).into_iter().enumerate().map(scaled).collect()), 4000)
    };
    let (calm, wild) = (with_future(1.0), with_future(3.0));
    assert_eq!(calm.learnt(), wild.learnt());
    for &rule in Rule::value_variants() {
        assert_eq!(placement(&calm, rule) == placement(&wild, rule), rule != Rule::Clairvoyant, "{rule:?}");
    }
    assert!(outcome(&wild, Rule::Burstpack).mean_overflow > 0.5, "a jump in load is reported, not hidden");
}

#[test]
fn on_a_shared_tide_burstpack_keeps_alpha_with_fewer_nodes_than_vpa_and_the_papers_fit_does_not() {
    let replay = halves(&many(150, |seed| tidal(seed, 2 * WEEK)), 8000);
    let [ours, vpa, paper] = [Rule::Burstpack, Rule::Vpa, Rule::Bernoulli].map(|rule| outcome(&replay, rule));
    assert!(ours.mean_overflow <= 0.01 && ours.nodes * 10 <= vpa.nodes * 9, "{ours:?} {vpa:?}");
    assert!(paper.mean_overflow > 0.1, "{paper:?}");
}

#[test]
fn alpha_is_kept_when_teams_burst_together_in_one_namespace_or_across_many() {
    for namespaces in [1, 7] {
        let column = |index: u64| (format!("n{}/w{index}", index % namespaces), bursts(index / 10, 0.05, 2 * WEEK));
        let ours = outcome(&halves(&usage((0..60).map(column)), 8000), Rule::Burstpack);
        assert!(ours.mean_overflow <= 0.01, "{namespaces}: {ours:?}");
    }
}

#[test]
fn each_rival_fills_a_node_as_its_rule_says() {
    // The mean is 0.294, the deviation 0.347, p90 is 0.2, p95 is 1 and the peak is 2.
    let cycle: Vec<_> = [vec![0.2; 92], vec![1.0; 5], vec![2.0; 3]].concat();
    let replay = halves(&many(60, |_| cycle.repeat(6)), 10_000);
    for (rule, pods) in [
        (Rule::Peak, 5),
        (Rule::Vpa, 43),
        (Rule::Krr, 10),
        (Rule::Trimaran, 13),
        (Rule::Koordinator, 22),
        (Rule::NSigma, 4),
        (Rule::Clairvoyant, 5),
    ] {
        assert_eq!(placement(&replay, rule).iter().filter(|node| **node == 0).count(), pods, "{rule:?}");
    }
}

#[test]
fn a_pod_too_large_for_any_node_is_placed_alone_and_its_overflow_counts() {
    let replay = halves(&usage([("large", vec![3.0; 2 * DAY]), ("small", vec![0.1; 2 * DAY])]), 2000);
    for &rule in Rule::value_variants() {
        assert_eq!(outcome(&replay, rule), Score { nodes: 2, mean_overflow: 0.5, worst_overflow: 1.0 }, "{rule:?}");
    }
}

#[test]
fn demand_that_appears_after_learning_still_counts() {
    let late = [vec![GAP; DAY], vec![0.4; DAY]].concat();
    let usage = usage([("a", vec![0.4; 2 * DAY]), ("a", late.clone()), ("new", late)]);
    assert_eq!(outcome(&halves(&usage, 1000), Rule::Burstpack).mean_overflow, 1.0);
}

#[test]
fn a_full_node_shares_its_cpu_by_requests_among_the_pods_that_want_more() {
    assert_eq!(adapt::shared_out(8.0, &[0.5, 9.0, 9.0], &[1.0, 1.0, 2.0]), [0.5, 2.5, 5.0]);
}
