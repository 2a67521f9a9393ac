use crate::k8s::{Quantity, quantity::QuantityError};

fn millicores(text: &str) -> Result<u32, QuantityError> {
    text.parse().map(Quantity::millicores)
}

#[test]
fn every_form_that_kubernetes_accepts_is_read() {
    let forms = [
        ("2", 2000),
        ("+2", 2000),
        ("02.", 2000),
        (".5", 500),
        ("1.1", 1100),
        ("1500m", 1500),
        (" 250m ", 250),
        ("100000u", 100),
        ("1k", 1_000_000),
        ("1Ki", 1_024_000),
        ("1e3", 1_000_000),
        ("25E-2", 250),
        ("-0", 0),
        ("0e999999999", 0),
    ];
    for (text, expected) in forms {
        assert_eq!(millicores(text), Ok(expected), "{text}");
    }
    assert_eq!("1.5Gi".parse().map(Quantity::units), Ok(3 << 29));
}

#[test]
fn demand_rounds_up_and_supply_rounds_down() {
    for text in ["1n", "0.0001", "1e-999999", "0.000000000000000000000000000000000000000001"] {
        assert_eq!(millicores(text), Ok(1), "{text}");
    }
    assert_eq!(millicores("1.00000000000000000000000000001"), Ok(1001));
    assert_eq!("1999999u".parse().map(Quantity::whole_millicores), Ok(1999));
}

#[test]
fn huge_amounts_saturate() {
    for text in ["1E", "9999999999999999999999Ei", "1e2147483647"] {
        assert_eq!(millicores(text), Ok(u32::MAX), "{text}");
    }
}

#[test]
fn anything_else_is_refused() {
    for text in ["", "m", ".", "+", "1K", "1ki", "1e", "1e3m", "1e1.5", "1 m", "1.2.3", "1,5", "two", "１"] {
        assert_eq!(millicores(text), Err(QuantityError::Malformed), "{text}");
    }
    assert_eq!(millicores("-1m"), Err(QuantityError::Negative));
    assert_eq!(millicores(&"1".repeat(65)), Err(QuantityError::TooLong));
}

#[test]
fn json_may_hold_a_bare_number() {
    let read = |json| serde_json::from_str::<Quantity>(json).unwrap().to_string();
    assert_eq!([read("2"), read("0.1"), read("\"1.5\"")], ["2", "100m", "1500m"]);
}
