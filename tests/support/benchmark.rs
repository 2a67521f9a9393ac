//! The start of a benchmark that needs the end-to-end tests' programs.

use std::{env, process};

/// `cargo test --all-targets` runs the benchmarks too, and must need nothing but Rust.
pub fn exit_unless_benchmarking() {
    if !env::args().any(|argument| argument == "--bench") {
        println!("run this with `cargo bench --bench {}`", env!("CARGO_CRATE_NAME"));
        process::exit(0);
    }
}
