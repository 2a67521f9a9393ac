//! Linux namespaces, for programs that cannot be told to stay on loopback or which host they are on.

use std::{env, io, os::unix::process::CommandExt, process::Command, thread};

use super::{run, tool};

const INSIDE: &str = "BURSTPACK_E2E_OWN_NETWORK";

pub fn is_in_own_network() -> bool {
    env::var_os(INSIDE).is_some()
}

/// Runs the calling test again where there is no network but loopback, and runs `test` there.
pub fn in_own_network(test: impl FnOnce()) {
    if is_in_own_network() {
        return test();
    }
    let arguments =
        ["--exact", "--include-ignored", "--nocapture", thread::current().name().unwrap()].map(str::to_owned);
    let output = this_program_in_own_network().args(arguments).output().expect("unshare runs");
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    print!("{stdout}");
    // The first panic is the cause. It is said again, because a long log is read from its end.
    let cause = stderr.lines().skip_while(|line| !line.contains("panicked at")).take(4).collect::<Vec<_>>().join("\n");
    assert!(output.status.success() && stdout.contains("1 passed"), "{stderr}\nThe first failure:\n{cause}");
}

/// Gives the test's own network an address for a Service's endpoint, which may not be a loopback address.
pub fn add_endpoint_address() -> &'static str {
    const ADDRESS: &str = "192.0.2.1";
    run(Command::new("ip").args(["address", "add", ADDRESS, "dev", "lo"]));
    ADDRESS
}

/// The command that runs this program where there is no network but loopback.
pub fn this_program_in_own_network() -> Command {
    // Building the tools needs the network.
    tool("kwok");
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--net", "sh", "-c", r#"ip link set lo up && exec "$@""#, "sh"]);
    // These control planes are the busiest, and need more than one thread.
    command.arg(env::current_exe().unwrap()).env(INSIDE, "1").env_remove("GOMAXPROCS");
    command
}

/// Gives the program a hostname of its own, as a pod has. This needs the rights that [`in_own_network`] brings.
#[allow(unsafe_code, reason = "std has no namespaces")]
pub fn set_hostname(command: &mut Command, hostname: String) {
    // SAFETY: both are bare system calls, so they may run between fork and exec, and the closure owns the name.
    unsafe {
        command.pre_exec(move || {
            let is_set = libc::unshare(libc::CLONE_NEWUTS) == 0
                && libc::sethostname(hostname.as_ptr().cast(), hostname.len()) == 0;
            if is_set { Ok(()) } else { Err(io::Error::last_os_error()) }
        });
    }
}
