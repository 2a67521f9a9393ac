//! The command line.

mod demo;
mod explain;
mod fit;
mod lifecycle;
mod options;
mod plan;
mod replay;
mod serve;
mod simulate;
mod tune;
mod webhook;

use std::{io, process::ExitCode};

use clap::Parser;

use crate::k8s::client::install_tls;

/// Packs bursty Kubernetes pods onto few nodes, with a bound on each node's chance of CPU overload
#[derive(Parser)]
#[command(name = "burstpack", version, max_term_width = 110)]
enum Command {
    Serve(serve::Args),
    Demo(demo::Args),
    Explain(explain::Args),
    Webhook(webhook::Args),
    Plan(plan::Args),
    Fit(fit::Args),
    Replay(replay::Args),
    Simulate(simulate::Args),
    Tune(tune::Args),
}

/// Runs the command that the process was started with. The status is 0, 1 for a failure, or 2 for bad usage.
pub fn run() -> ExitCode {
    install_tls();
    let result = match Command::parse() {
        Command::Serve(args) => args.run(),
        Command::Demo(args) => args.run(),
        Command::Explain(args) => args.run(),
        Command::Webhook(args) => args.run(),
        Command::Plan(args) => args.run(),
        Command::Fit(args) => args.run(),
        Command::Replay(args) => args.run(),
        Command::Simulate(args) => args.run(),
        Command::Tune(args) => args.run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<options::UsageError>() { 2 } else { 1 })
        }
    }
}

/// `burstpack plan ... | head` is no failure.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
