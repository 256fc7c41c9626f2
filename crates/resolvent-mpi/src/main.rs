//! The `resolvent-mpi` command.

fn main() -> std::process::ExitCode {
    resolvent_mpi::run(|team| match resolvent_cli::run_across(std::env::args_os(), team) {
        code @ (1 | 2) => Err(code),
        code => Ok(code),
    })
}
