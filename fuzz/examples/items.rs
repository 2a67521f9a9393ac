//! An item list is read or refused, without a panic.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = burstpack_fuzz::as_file(bytes, burstpack::internal::read_items);
});
