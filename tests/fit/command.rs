//! Running the program.

use std::{fs, process::Command};

use serde_json::Value;
use tempfile::TempDir;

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
        let mut command = Command::new(env!("CARGO_BIN_EXE_burstpack"));
        command.args(line.split_whitespace().skip(variables.len())).env_clear().envs(variables).current_dir(&self.0);
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn text(&self) -> &str {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(self.text()).unwrap()
    }

    #[track_caller]
    pub fn assert_failed(&self, status: i32, message: &str) {
        assert!(self.status == Some(status) && self.stderr.contains(message), "expected {message:?}: {self:?}");
    }
}

/// A usage file with `steps` rows, five minutes apart, from the start of 2025.
pub fn usage_file(header: &str, steps: usize, cells: impl Fn(usize) -> String) -> String {
    let rows = (0..steps).map(|step| format!("{},{}\n", 1_735_689_600 + 300 * step, cells(step)));
    format!("timestamp,{header}\n{}", rows.collect::<String>())
}
