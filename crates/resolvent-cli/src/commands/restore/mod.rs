//! `denoise` and `deblur`.

mod batch;
mod findings;
mod input;
mod job;
mod options;
mod request;
mod tiles;

use super::solving::SolverOptions;
use crate::destination::Files;
use crate::formats::reader::Format;
use anyhow::Result;
use clap::Args;
use job::Job;
use options::{Blur, Model};
use resolvent::engine::{Status, Team};

#[derive(Args)]
pub struct Denoise {
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    solver: SolverOptions,
}

#[derive(Args)]
pub struct Deblur {
    #[command(flatten)]
    blur: Blur,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    solver: SolverOptions,
}

impl Denoise {
    pub fn run(&self, team: &Team) -> Result<Status> {
        run("Denoising", &self.model, &Blur::default(), &self.solver, team)
    }
}

impl Deblur {
    pub fn run(&self, team: &Team) -> Result<Status> {
        run("Deblurring", &self.model, &self.blur, &self.solver, team)
    }
}

fn run(
    action: &str,
    model: &Model,
    blur: &Blur,
    options: &SolverOptions,
    team: &Team,
) -> Result<Status> {
    let inputs = batch::inputs(model)?;
    let all = inputs.iter().flatten().chain(&model.input).chain(&blur.psf).chain(&model.mask);
    let mut files = Files::reading(all.map(|path| &**path));
    let destination = inputs
        .is_none()
        .then(|| Format::for_output(&model.output).and_then(|_| files.claim(&model.output)))
        .transpose()?;
    let solve = options.prepare(&mut files)?.across(team);

    let shows_progress = solve.shows_progress();
    let job = Job {
        action,
        model,
        blur,
        options,
        solve: &solve,
        team,
        neighbours: team.size(),
        shows_progress,
    };
    match &destination {
        Some(destination) => job
            .run(&model.input[0], destination, |outcome, results| solve.conclude(outcome, results)),
        None => batch::run(&job, &inputs.unwrap_or_default(), &mut files),
    }
}
