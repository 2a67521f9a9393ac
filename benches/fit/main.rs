//! The time and peak memory of `burstpack fit` on 14 days at 5-minute steps, from a file and from the query API.
//!
//! `cargo bench --bench fit [-- SERIES...]`. Every series is a workload of its own, which is the worst case: learning
//! compares each pair. Memory is read from /proc, so this runs on Linux.

mod history;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::{
    env,
    fs::{self, File},
    process::Stdio,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use history::{END, History, STEPS};
use serde_json::Value;
use support::{burstpack, peak_mib};

const DEFAULT_SIZES: [usize; 2] = [500, 5000];
const TARGET_MIB: f64 = 1024.0;

fn main() -> anyhow::Result<()> {
    let sizes: Vec<usize> = env::args().filter_map(|argument| argument.parse().ok()).collect();
    let (runtime, directory) = (tokio::runtime::Runtime::new()?, tempfile::tempdir()?);
    println!("{STEPS} steps, {} threads\n", thread::available_parallelism()?);
    println!("SERIES  SOURCE      SECONDS  PEAK MiB  OF 1 GiB");
    for &series in if sizes.is_empty() { &DEFAULT_SIZES[..] } else { &sizes } {
        let (history, path) = (History::new(series), directory.path().join("usage.csv"));
        history.write_csv(File::create(&path)?)?;
        let url = runtime.block_on(history.serve())?;
        for (source, flags) in [
            ("file", vec![format!("--usage={}", path.display())]),
            ("Prometheus", vec![format!("--prometheus={url}"), format!("--end={END}"), "--pause=0s".to_owned()]),
        ] {
            let (seconds, mib) = fit(&flags, series)?;
            println!("{series:6}  {source:10}  {seconds:7.1}  {mib:8.0}  {:7.0}%", 100.0 * mib / TARGET_MIB);
        }
    }
    Ok(())
}

/// Runs `fit`, checks that it learnt every workload, and returns its seconds and its peak resident MiB.
fn fit(flags: &[String], series: usize) -> anyhow::Result<(f64, f64)> {
    let (report, started) = (tempfile::NamedTempFile::new()?, Instant::now());
    let mut command = burstpack();
    command.args(["fit", "-ojson"]).args(flags).stdin(Stdio::null()).stdout(report.reopen()?);
    let (mut child, mut mib) = (command.spawn()?, None);
    while child.try_wait()?.is_none() {
        mib = peak_mib(child.id()).or(mib);
        thread::sleep(Duration::from_millis(5));
    }
    let seconds = started.elapsed().as_secs_f64();
    ensure!(child.wait()?.success(), "fit failed");
    let report: Value = serde_json::from_slice(&fs::read(report)?)?;
    ensure!(report["workloads"].as_array().map(Vec::len) == Some(series), "fit lost workloads");
    Ok((seconds, mib.context("cannot read the process's memory from /proc")?))
}
