//! What the long-running commands share: logs, a runtime, listeners and signals.

use std::io::{self, IsTerminal};
use std::net::SocketAddr;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing_subscriber::EnvFilter;

/// How to log. Logs go to standard error.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct LogArgs {
    /// A level, or a filter such as `info,burstpack=debug`
    #[arg(long, env = "BURSTPACK_LOG_LEVEL", default_value = "info", value_parser = log_filter)]
    log_level: String,

    /// One JSON object a line, or text for people
    #[arg(long, env = "BURSTPACK_LOG_FORMAT", value_enum, default_value_t = LogFormat::Json)]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Json,
    Text,
}

impl LogArgs {
    /// Starts logging.
    pub fn init(&self) {
        // kube logs each failed request as an error, just before we log it with its context.
        let filter = format!("kube_client::client::builder=off,{}", self.log_level);
        let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
        match self.log_format {
            LogFormat::Json => logs.json().flatten_event(true).init(),
            LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        }
    }
}

fn log_filter(text: &str) -> Result<String, String> {
    // A filter takes any bare word as a module's name, so a misspelt level would silence everything.
    let misspelt =
        text.split(',').find(|part| !part.contains('=') && part.parse::<tracing::metadata::LevelFilter>().is_err());
    match (misspelt, EnvFilter::try_new(text)) {
        (Some(_), _) => Err("expected error, warn, info, debug or trace".to_owned()),
        (None, filter) => filter.map(|_| text.to_owned()).map_err(|error| error.to_string()),
    }
}

/// Runs `work` on a new runtime.
pub fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    // A thread for each core of a large node would only cost memory; with one, a sync would hold up the probes.
    let threads = std::thread::available_parallelism().map_or(2, usize::from).clamp(2, 4);
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build();
    runtime.context("cannot start the runtime")?.block_on(work)
}

/// Makes all threads allocate from one heap. Call it before a thread is started.
///
/// glibc gives each thread a heap of its own, and keeps what was freed there. Large work that moves between threads would
/// take its memory once on each.
pub fn share_one_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code, reason = "std cannot tune the allocator")]
    // SAFETY: this takes two plain numbers, and only sets a limit inside the allocator.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Listens on the `address` that `flag` gave.
pub async fn listen(address: SocketAddr, flag: &str) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}; choose another with {flag}"))
}

/// A token that SIGTERM or SIGINT cancels.
pub fn shutdown_signal() -> anyhow::Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let token = CancellationToken::new();
    let cancel = token.clone().drop_guard();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("shutting down");
        drop(cancel);
    });
    Ok(token)
}
