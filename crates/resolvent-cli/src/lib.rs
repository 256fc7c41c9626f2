//! The `resolvent` command, as a function for the programs that ship it.

mod commands;
mod formats;
mod output;
mod progress;
mod report;

use clap::{Parser, Subcommand};
use resolvent::engine::Status;
use std::ffi::OsString;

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
    /// Undo a known blur in a signal, an image or a volume
    Deblur(commands::restore::Deblur),
    /// Split a video into background and foreground, or a matrix into low-rank and sparse parts
    Separate(commands::separate::Separate),
    /// Fill the gaps in a table or a matrix
    Complete(commands::complete::Complete),
    /// Fit a sparse linear model for a quantity or for two classes
    Fit(commands::fit::Fit),
    /// Apply a fitted model to new rows
    Predict(commands::predict::Predict),
}

/// Runs the command line `arguments`, the program's name first, and returns the exit code.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let command = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments.command,
        Err(message) => {
            // There is nowhere left to report that the terminal is gone.
            let _ = message.print();
            return if message.use_stderr() { 2 } else { 0 };
        }
    };
    exit_code(match command {
        Command::Denoise(denoise) => denoise.run(),
        Command::Deblur(deblur) => deblur.run(),
        Command::Separate(separate) => separate.run(),
        Command::Complete(complete) => complete.run(),
        Command::Fit(fit) => fit.run(),
        Command::Predict(predict) => predict.run(),
    })
}

fn exit_code(outcome: anyhow::Result<Status>) -> u8 {
    match outcome {
        Ok(Status::Converged) => 0,
        Ok(Status::Diverged) => 1,
        Ok(_) => 3,
        Err(error) => {
            output::tell(format_args!("error: {error:#}"));
            let is_ours = error.is::<output::WriteFailed>()
                || matches!(error.downcast_ref(), Some(resolvent::Error::Threads(_)));
            if is_ours { 1 } else { 2 }
        }
    }
}
