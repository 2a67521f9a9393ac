//! The `burstpack` command.

fn main() -> std::process::ExitCode {
    burstpack::run()
}
