//! The command's own description, for shells and for `man`.

use crate::output;
use anyhow::{Context, Result};
use clap::{Args, Command};
use clap_complete::Shell;
use resolvent::engine::Status;

#[derive(Args)]
pub struct Completions {
    /// The shell that is to complete the commands and their options
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut program: Command) -> Result<Status> {
        let mut script = Vec::new();
        let name = program.get_name().to_string();
        clap_complete::generate(self.shell, &mut program, name, &mut script);
        output::print(String::from_utf8(script)?)?;
        Ok(Status::Converged)
    }
}

#[derive(Args)]
pub struct ManPage {
    /// The command to describe [default: the program as a whole]
    command: Option<String>,
}

impl ManPage {
    pub fn run(self, program: Command) -> Result<Status> {
        let mut program = program.disable_help_subcommand(true);
        program.build();
        let subject = match &self.command {
            Some(name) => program
                .find_subcommand(name)
                .with_context(|| format!("there is no command `{name}`"))?,
            None => &program,
        };

        let source = format!("resolvent {}", env!("CARGO_PKG_VERSION"));
        let mut page = Vec::new();
        clap_mangen::Man::new(subject.clone()).source(source).render(&mut page)?;
        output::print(String::from_utf8(page)?)?;
        Ok(Status::Converged)
    }
}
