//! Progress on standard error: a spinner on a terminal, and a line now and then in a log.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;

const BETWEEN_LINES: Duration = Duration::from_secs(2);

/// One stage of the work. In a log, a quick stage leaves no trace.
pub struct Progress {
    stage: &'static str,
    spinner: ProgressBar,
    last_line: Mutex<Instant>,
}

impl Progress {
    pub fn new(stage: &'static str) -> Self {
        let spinner = ProgressBar::new_spinner().with_message(stage);
        if !spinner.is_hidden() {
            spinner.enable_steady_tick(Duration::from_millis(100));
        }
        Self { stage, spinner, last_line: Mutex::new(Instant::now()) }
    }

    /// Says what share of the stage is done.
    pub fn share(&self, done: f64) {
        self.say(format_args!("{:.0}%", done * 100.0));
    }

    pub fn say(&self, status: std::fmt::Arguments<'_>) {
        let mut last_line = self.last_line.lock();
        if !self.spinner.is_hidden() {
            self.spinner.set_message(format!("{}: {status}", self.stage));
        } else if last_line.elapsed() >= BETWEEN_LINES {
            *last_line = Instant::now();
            eprintln!("{}: {status}", self.stage);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.spinner.finish_and_clear();
    }
}

/// A bar on standard error, drawn only if that is a terminal.
pub fn progress_bar(steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} packings, {eta} left");
    ProgressBar::new(steps).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
