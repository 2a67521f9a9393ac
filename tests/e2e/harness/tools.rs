//! The programs under test and around it, and how to run one to its end.

use std::{
    io::{Seek, Write},
    path::PathBuf,
    process::{Command, Stdio},
    sync::LazyLock,
};

static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/build.sh");
    run(Command::new(script).stderr(Stdio::inherit())).trim().into()
});

/// A program that tests/tools/build.sh builds, or else one on the `PATH`.
pub fn tool(name: &str) -> Command {
    let built = BUILT.join(name);
    isolated(if built.exists() { built } else { name.into() })
}

pub fn burstpack() -> Command {
    isolated(env!("CARGO_BIN_EXE_burstpack").into())
}

/// Nothing of the developer's may reach a child: least of all the kubeconfig of a real cluster.
fn isolated(program: PathBuf) -> Command {
    let mut command = Command::new(program);
    command.env_clear().env("HOME", env!("CARGO_TARGET_TMPDIR"));
    command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

/// The standard output of `command`, which must succeed.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?} ended with {}\n{stdout}{stderr}", output.status);
    stdout.into_owned()
}

#[track_caller]
pub fn run_with_input(command: &mut Command, input: impl AsRef<[u8]>) -> String {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_ref()).unwrap();
    file.rewind().unwrap();
    run(command.stdin(file))
}

/// The one object that a template of the chart gives with these `--set` values.
pub fn rendered(template: &str, values: &[&str]) -> serde_json::Value {
    let mut helm = tool("helm");
    helm.args(["template", "burstpack", concat!(env!("CARGO_MANIFEST_DIR"), "/charts/burstpack")]);
    helm.arg(format!("--show-only=templates/{template}")).args(values.iter().map(|value| format!("--set={value}")));
    serde_saphyr::from_str(&run(&mut helm)).unwrap()
}
