//! The `resolvent` command.

fn main() -> std::process::ExitCode {
    resolvent_cli::run(std::env::args_os()).into()
}
