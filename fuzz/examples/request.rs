//! Any filter request that decodes can be decided, and leaves nothing behind once its pod is gone.

#![no_main]

use std::time::Instant;

use burstpack::internal::{ExtenderArgs, Ledger, LedgerSettings, ObjectKind, Offer, PodRecord, Totals};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(args) = serde_json::from_str::<ExtenderArgs<'_>>(text) else { return };
    let now = Instant::now();
    let ledger = Ledger::new(LedgerSettings::default());
    ledger.apply_node("a", 4000);
    ledger.apply_node("b", 96_000);
    ObjectKind::ALL.into_iter().for_each(|kind| ledger.caught_up(kind, now));

    let record = PodRecord::from(&args.pod);
    let offers: Vec<_> = args.node_names.iter().flatten().map(|name| Offer { name: &name.0, capacity: None }).collect();
    let verdict = ledger.filter(record.clone(), &offers, now).expect("the ledger is ready");
    if let Some((best, _)) = verdict.accepted.first() {
        assert_eq!(ledger.commit(&record.pod().uid, offers[*best].name, now), Ok(()));
    }
    ledger.apply_pod(record.clone());
    ledger.remove_pod(&record.pod().uid);
    assert_eq!(ledger.totals(), Totals::default());
});
