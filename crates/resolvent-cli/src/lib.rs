//! The `resolvent` command, as a function for the programs that ship it.

mod commands;
mod destination;
mod formats;
mod job;
mod output;
mod progress;
mod report;
mod signals;

use clap::{CommandFactory, Parser, Subcommand};
use resolvent::engine::{Status, Team};
use std::ffi::OsString;
use std::time::Duration;

/// Fast, certified solvers for large nonsmooth convex problems.
#[derive(Parser)]
#[command(name = "resolvent", version, max_term_width = 100, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

const EXIT_CODES: &str = "Exit codes: 0 converged, 3 stopped early with the best result written, 2 bad input, 1 any other failure.";

#[derive(Subcommand)]
enum Command {
    /// Remove noise from a signal, an image or a volume
    Denoise(commands::restore::Denoise),
    /// Undo a blur, known or not, in a signal, an image or a volume
    Deblur(commands::restore::Deblur),
    /// Split a video into background and foreground, or a matrix into low-rank and sparse parts
    Separate(commands::separate::Separate),
    /// Fill the gaps in a table or a matrix
    Complete(commands::complete::Complete),
    /// Fit a sparse linear model for a quantity or for classes
    Fit(commands::fit::Fit),
    /// Apply a fitted model to new rows
    Predict(commands::predict::Predict),
    /// Print a script with which a shell completes the commands and their options
    Completions(commands::describe::Completions),
    // For those who package the command.
    #[command(hide = true)]
    ManPage(commands::describe::ManPage),
}

/// Resolvent across the ranks of an MPI job. Start it with mpirun or srun.
#[derive(Parser)]
#[command(name = "resolvent-mpi", version, max_term_width = 100, after_help = EXIT_CODES)]
enum SharedCommand {
    /// Remove noise from many files or from the tiles of one, divided among the ranks
    Denoise(commands::restore::Denoise),
    /// Undo a blur in many files or in the tiles of one, divided among the ranks
    Deblur(commands::restore::Deblur),
    /// Split a .npy video or matrix, of which each rank reads and writes some rows
    Separate(commands::separate::Separate),
    /// Fit a sparse linear model to files that are divided among the ranks
    Fit(commands::fit::Fit),
}

/// Runs the command line `arguments`, the program's name first, and returns the exit code.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    output::forget_warnings(None);
    signals::listen();
    let alone = &Team::default();
    exit_code(match Arguments::try_parse_from(arguments).map(|arguments| arguments.command) {
        Ok(Command::Denoise(denoise)) => denoise.run(alone),
        Ok(Command::Deblur(deblur)) => deblur.run(alone),
        Ok(Command::Separate(separate)) => separate.run(alone),
        Ok(Command::Complete(complete)) => complete.run(),
        Ok(Command::Fit(fit)) => fit.run(alone),
        Ok(Command::Predict(predict)) => predict.run(),
        Ok(Command::Completions(completions)) => completions.run(Arguments::command()),
        Ok(Command::ManPage(page)) => page.run(Arguments::command()),
        Err(message) => return explain(&message, alone),
    })
}

/// As [`run`], as one rank of `team`. After a code of 1 or 2, the caller must end the whole job.
pub fn run_across(arguments: impl IntoIterator<Item = OsString>, team: &Team) -> u8 {
    signals::listen();
    let outcome = match SharedCommand::try_parse_from(arguments) {
        Ok(SharedCommand::Denoise(denoise)) => denoise.run(team),
        Ok(SharedCommand::Deblur(deblur)) => deblur.run(team),
        Ok(SharedCommand::Separate(separate)) => separate.run(team),
        Ok(SharedCommand::Fit(fit)) => fit.run(team),
        Err(message) => return explain(&message, team),
    };
    if outcome.is_ok() {
        job::wait_for_all(team);
    } else if !job::is_leader(team) {
        // Most errors meet every rank, and then the leader's message is enough.
        std::thread::sleep(Duration::from_secs(1));
    }
    exit_code(outcome.map_err(|error| error.context(format!("rank {}", team.rank()))))
}

fn explain(message: &clap::Error, team: &Team) -> u8 {
    if job::is_leader(team) {
        // There is nowhere left to report that the terminal is gone.
        let _ = message.print();
    }
    job::wait_for_all(team);
    if message.use_stderr() { 2 } else { 0 }
}

fn exit_code(outcome: anyhow::Result<Status>) -> u8 {
    formats::source::forget();
    output::reserve_standard_output(false);
    match outcome {
        Ok(Status::Converged) => 0,
        Ok(Status::Diverged) => 1,
        Ok(_) => 3,
        Err(error) => {
            output::tell(format_args!("error: {error:#}"));
            let is_ours = error.is::<output::WriteFailed>()
                || matches!(
                    error.downcast_ref(),
                    Some(resolvent::Error::Threads(_) | resolvent::Error::Contradiction { .. })
                );
            if is_ours { 1 } else { 2 }
        }
    }
}
