//! `plan`, `tune` and `simulate`, run as a user runs them.

mod cluster;
mod experiments;
mod items;
#[path = "../oracle/mod.rs"]
mod oracle;

use std::{
    io::Write,
    process::{Command, Stdio},
};

use serde_json::Value;

/// What a run left behind.
struct Run {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

/// Runs burstpack with `input` as the file `-`.
fn burstpack(arguments: &str, input: &str) -> Run {
    let mut command = Command::new(env!("CARGO_BIN_EXE_burstpack"));
    command.args(arguments.split(' ')).env_clear().stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("burstpack starts");
    // A run that is refused may never read its input.
    let _ = child.stdin.take().expect("the input is piped").write_all(input.as_bytes());
    let output = child.wait_with_output().expect("burstpack ends");
    let text = |bytes| String::from_utf8(bytes).expect("the output is UTF-8");
    Run { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

impl Run {
    #[track_caller]
    fn json(&self) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).expect("the output is JSON")
    }

    #[track_caller]
    fn assert_fails(&self, status: i32, words: &str) {
        assert!(self.status == Some(status) && self.stderr.contains(words), "{:?}: {}", self.status, self.stderr);
    }
}

/// The first line of a plan's comparison that packs `by` this.
fn line<'a>(plan: &'a Value, by: &str) -> &'a Value {
    plan["comparison"].as_array().into_iter().flatten().find(|line| line["by"] == by).unwrap_or(&Value::Null)
}
