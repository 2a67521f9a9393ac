//! A quantity survives being written out, and agrees with the standard library wherever both can read it.

#![no_main]

use burstpack::internal::Quantity;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(quantity) = text.parse::<Quantity>() else { return };
    assert_eq!(quantity.to_string().parse().map(Quantity::millicores), Ok(quantity.millicores()));
    if let Ok(cores @ ..1e6) = text.trim().parse::<f64>() {
        assert!((-1e-3..=1.0).contains(&(f64::from(quantity.millicores()) - cores * 1000.0)));
    }
});
