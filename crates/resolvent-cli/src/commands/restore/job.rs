//! The restoration of one file.

use super::findings::Findings;
use super::input::Input;
use super::options::{Blur, Model};
use super::request::Stated;
use super::tiles;
use crate::commands::solving::{Outcome, Solve, SolverOptions, Tiles};
use crate::destination::{Destination, Staged};
use crate::formats::picture::{Picture, Values};
use crate::formats::reader::Format;
use crate::formats::reading;
use crate::formats::writer::PictureWriter;
use crate::report::Report;
use crate::{job, output};
use anyhow::{Context, Result};
use resolvent::engine::Team;
use resolvent::memory;
use std::path::Path;
use std::time::Duration;

/// The picture's own values may take this share of the memory. More stay in a file.
const VALUES_SHARE: f64 = 0.1;
/// The estimate of a solve's need may take this share of the memory that is left.
const SAFE_SHARE: f64 = 0.9;

/// What all files of a command share.
pub struct Job<'a> {
    pub action: &'a str,
    pub model: &'a Model,
    pub blur: &'a Blur,
    pub options: &'a SolverOptions,
    pub solve: &'a Solve<'a>,
    /// The ranks that share this file's tiles.
    pub team: &'a Team,
    /// How many ranks may be on this machine.
    pub neighbours: usize,
    pub shows_progress: bool,
}

/// A result, with how it was found.
pub struct Solved {
    pub picture: Picture,
    pub findings: Findings,
    /// For the report: the data and the result, or those of one tile.
    pub shown: Option<[Picture; 2]>,
    pub tiles: Option<Tiles>,
}

impl Job<'_> {
    /// The bytes that are left for a solve. The program's own count against `--memory`, up to half of it.
    fn budget(&self) -> f64 {
        let stated = self
            .model
            .memory
            .map_or(f64::INFINITY, |all| (all - memory::resident()).max(0.5 * all));
        let own = SAFE_SHARE * stated.min(memory::available() / self.neighbours as f64);
        self.team.gather(&[own.min(f64::MAX)]).into_iter().fold(own, f64::min)
    }

    /// Hands the outcome and the leader's draft to `conclude`.
    pub fn run<'d, R>(
        &self,
        path: &Path,
        destination: &'d Destination,
        conclude: impl FnOnce(Outcome<'_>, Vec<Staged<'d>>) -> Result<R>,
    ) -> Result<R> {
        let Self { model, options, .. } = self;
        let name = destination.name();
        let format = Format::for_output(name)?;
        let (picture, input) =
            Input::open(path, model, self.blur, options.max_samples, VALUES_SHARE * self.budget())?;
        let writer = match model.output_type {
            Some(name) => PictureWriter::with_depth(format, &picture, name.into()),
            None => PictureWriter::new(format, &picture),
        };
        let writer =
            writer.with_context(|| format!("cannot write {}", name.display()))?.named(name);
        destination.require_room(writer.least_bytes(&picture))?;

        let stated = Stated::new(self, &input);
        let Solved { mut picture, findings, shown, tiles } =
            if tiles::are_needed(self, &picture, &stated, self.budget())? {
                tiles::solve(self, picture, stated, destination, self.budget())?
            } else {
                self.solve_whole(reading(path, || picture.loaded())?, &stated)?
            };

        let mut outcome = Outcome {
            summary: &findings.summary,
            method: findings.method.to_string(),
            precision: findings.precision,
            fields: findings.to_json(&input),
            lines: findings.lines(&picture, &input),
            report: None,
            tiles,
        };
        if !job::is_leader(self.team) {
            return conclude(outcome, Vec::new());
        }

        let (clipped, warning) = writer.clipping(&picture)?;
        findings.warnings.iter().chain(&warning).for_each(output::warn);
        outcome.fields["clipped"] = clipped.into();
        if clipped > 0 {
            outcome.lines[0] += &format!("; {clipped} values clipped on writing");
        }
        if let Some([before, after]) = &shown {
            if let Some(tiles) = tiles {
                outcome.lines[0] += &format!(
                    "; of {} tiles, the gap and the pictures are those of one",
                    tiles.count
                );
            }
            outcome.report = Some(Report::of_restoration(
                self.action,
                path,
                [before, after],
                &findings.pictures(before, &input),
            )?);
        }
        if let Some(name) = model.output_type {
            picture.rescale_alpha(name.into());
        }
        let result = destination.stage(|file| writer.write(file, &picture))?;
        conclude(outcome, vec![result])
    }

    fn solve_whole(&self, mut picture: Picture, stated: &Stated<'_>) -> Result<Solved> {
        let before = self.solve.wants_report().then(|| picture.clone());
        let driver = if self.shows_progress {
            self.solve.driver()
        } else {
            self.solve.silent_driver(Duration::ZERO)
        }?;
        let values = std::mem::replace(&mut picture.values, Values::F32(Default::default()));
        let findings;
        (picture.values, findings) = stated.solve(values, stated.input.mask.as_ref(), driver)?;
        Ok(Solved {
            shown: before.map(|before| [before, picture.clone()]),
            picture,
            findings,
            tiles: None,
        })
    }
}
