//! Medians, and ratios against the targets.

use std::collections::BTreeMap;

use crate::trial::{Contender, PROCESSES, Sample};

/// The least that our rate should be, as a multiple of a rival's.
fn target(ours: Contender, rival: Contender) -> Option<f64> {
    match (ours, rival) {
        (Contender::Burstpack, Contender::Echo16 | Contender::EchoNone) => Some(0.8),
        (Contender::WithReserves, Contender::Echo16 | Contender::EchoAmongReserves) => Some(0.6),
        _ => None,
    }
}

pub fn print(title: &str, samples: &BTreeMap<Contender, Vec<Sample>>) {
    let rates = |contender| sorted(samples[&contender].iter().map(|sample| sample.pods_per_second));

    println!("\n{title:<48}{:>36}", "CPU milliseconds a pod");
    println!("{:<20}{:>8}{:>14}{}", "", "pods/s", "range", PROCESSES.map(|name| format!("{name:>12}")).concat());
    for (&contender, trials) in samples {
        let rates = rates(contender);
        let range = format!("{:.0} to {:.0}", rates[0], rates[rates.len() - 1]);
        print!("{:<20}{:>8.0}{range:>14}", contender.name(), median(&rates));
        for process in 0..PROCESSES.len() {
            match &sorted(trials.iter().filter_map(|sample| sample.cpu_seconds_per_pod[process]))[..] {
                [] => print!("{:>12}", "-"),
                seconds => print!("{:>12.2}", median(seconds) * 1e3),
            }
        }
        println!();
    }

    println!();
    for &ours in samples.keys().filter(|contender| **contender >= Contender::Burstpack) {
        for &rival in samples.keys().filter(|contender| **contender < Contender::Burstpack) {
            let ratio = median(&rates(ours)) / median(&rates(rival));
            let verdict = target(ours, rival)
                .map(|least| format!("  target {least}: {}", if ratio >= least { "met" } else { "MISSED" }));
            println!("{:<13} / {:<20}{ratio:>6.2}{}", ours.name(), rival.name(), verdict.unwrap_or_default());
        }
        let density = sorted(samples[&ours].iter().filter_map(|sample| sample.pods_per_node));
        if !density.is_empty() {
            println!("{}: {:.1} pods on each node used", ours.name(), median(&density));
        }
    }
    let writes = sorted(samples.values().flatten().filter_map(|sample| sample.writes_per_pod));
    if !writes.is_empty() {
        println!("writes to reserves for each pod: {:.2}", median(&writes));
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

fn median(sorted: &[f64]) -> f64 {
    f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])
}
