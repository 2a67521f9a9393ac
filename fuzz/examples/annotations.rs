//! Whatever the annotations accept is a distribution that the engine can use. The input is lines of `key=value`.

#![no_main]

use burstpack::internal::{
    BurstGroup, Load, LoadId, SharedCpu,
    annotations::{PREFIX, format_levels, parse, parse_levels},
};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let annotations = pairs.map(|(key, value)| (format!("{PREFIX}{key}"), value.to_owned())).collect();
    let Some(profile) = parse(&annotations, Some(6000)).ok().and_then(|declaration| declaration.profile) else {
        return;
    };

    assert!((profile.levels().iter().map(|level| level.probability).sum::<f64>() - 1.0).abs() < 1e-9);
    let again = parse_levels(&format_levels(&profile)).expect("what is written can be read");
    assert!((again.mean() - profile.mean()).abs() < 1e-3);

    let mut cpu = SharedCpu::new(8000);
    for (id, group) in (0..).zip([None, Some(BurstGroup::new("a", "b")), Some(BurstGroup::new("a", "b"))]) {
        let before = cpu.risk();
        cpu.add(LoadId(id), Load { burst_group: group, ..profile.clone().into() });
        assert!((before - 1e-9..=1.0 + 1e-9).contains(&cpu.risk()));
    }
});
