//! A cluster dump, in JSON or YAML, is read or refused, without a panic.

#![no_main]

use burstpack::internal::{Rules, read_dump};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = burstpack_fuzz::as_file(bytes, |source| read_dump(source, Default::default(), Rules::new(10)));
});
