//! From past usage to profiles, and from profiles to reports, patches and annotated pods.
//!
//! [`learn`] is pure. The functions here run it for a person, with progress and warnings on standard error.

pub mod apply;
pub mod learn;
pub mod patch;
pub mod report;
pub mod usage;

use learn::{History, Learned, Pod, Settings};
use usage::{Usage, file};

use crate::files::{
    input::{InputError, Source},
    progress::Progress,
    quoted,
};

/// How many workloads a warning names.
const NAMED: usize = 3;

/// What becomes of a workload with no reading, in commands that must place it.
pub const STOOD_IN: &str = "counted as steady at the median of the others' peaks";

/// Reads a usage file, with progress on standard error.
pub fn read_file(source: &Source) -> Result<Usage, InputError> {
    let progress = Progress::new("reading");
    file::read(source, |rows| progress.say(format_args!("{rows} rows")))
}

/// Learns each workload of `usage`, with progress on standard error.
pub fn learn_with_progress(usage: &Usage, settings: Settings) -> Vec<Learned> {
    let progress = Progress::new("learning");
    learn::learn(usage, settings, &|done| progress.share(done))
}

/// A pod for each replica in the usage file `source`, with the profile and request that `fit` would give it.
pub fn pods_in_file(source: &Source, settings: Settings) -> Result<Vec<Pod>, InputError> {
    let learned = learn_with_progress(&read_file(source)?, settings);
    warn_of_history(&learned, STOOD_IN);
    Ok(learn::pods(&learned))
}

/// Says which workloads had too little history. `without_readings` is what became of those that had none.
pub fn warn_of_history(learned: &[Learned], without_readings: &str) {
    for (history, lack, remedy) in [
        (History::None, "no reading to learn from", without_readings),
        (History::Short, "too little history", "a cautious profile, steady above the highest reading"),
        (History::Partial, "less than a day of history", "extra headroom"),
    ] {
        let lacking: Vec<_> = learned.iter().filter(|workload| workload.history == history).collect();
        let names: Vec<_> = lacking.iter().take(NAMED).map(|workload| quoted(&workload.id.to_string())).collect();
        let more = if lacking.len() > NAMED { format!(" and {} more", lacking.len() - NAMED) } else { String::new() };
        if !lacking.is_empty() {
            eprintln!("warning: {lack} for {}{more}: {remedy}", names.join(", "));
        }
    }
}
