//! Files for a command to read.

use std::fs;

use tempfile::TempDir;

use super::{Ran, burstpack};

/// A directory to run in.
pub struct Workspace(pub TempDir);

impl Workspace {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let directory = TempDir::new().unwrap();
        files.iter().for_each(|(name, text)| fs::write(directory.path().join(name), text).unwrap());
        Self(directory)
    }

    /// Runs burstpack with the words of `line`. As in a shell, leading `NAME=value` words are its environment.
    pub fn run(&self, line: &str) -> Ran {
        let variables: Vec<_> = line.split(' ').map_while(|word| word.split_once('=')).collect();
        Ran::of(burstpack().args(line.split_whitespace().skip(variables.len())).envs(variables).current_dir(&self.0))
    }
}

/// A usage file with `steps` rows, five minutes apart, from the start of 2025.
pub fn usage_file(header: &str, steps: usize, cells: impl Fn(usize) -> String) -> String {
    let rows = (0..steps).map(|step| format!("{},{}\n", 1_735_689_600 + 300 * step, cells(step)));
    format!("timestamp,{header}\n{}", rows.collect::<String>())
}
