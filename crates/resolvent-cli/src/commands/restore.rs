//! `denoise` and `deblur`.

use super::solving::{Outcome, SolverOptions, method_among};
use crate::formats::picture::{self, Picture, PictureWriter, Values};
use crate::formats::{self, SizeLimit};
use crate::output::{Files, rounded};
use crate::report::{Report, Snapshot};
use anyhow::{Context, Result, bail, ensure};
use clap::{Args, ValueEnum};
use ndarray::{ArrayD, IxDyn};
use resolvent::engine::{Driver, Status, Summary};
use resolvent::models::restore::{Boundary, Loss, Psf, Restoration, TotalVariation};
use resolvent::problem::Algorithm;
use resolvent::{Precision, Real};
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct Denoise {
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    solver: SolverOptions,
}

#[derive(Args)]
pub struct Deblur {
    /// The blur: gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES, or a file (an image, .npy or
    /// a text grid)
    #[arg(long)]
    psf: PathBuf,
    /// What lies beyond the edge: an unknown scene, or the opposite edge
    #[arg(long, default_value = "open")]
    boundary: BoundaryName,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    solver: SolverOptions,
}

#[derive(Args)]
struct Model {
    /// A PNG, TIFF, JPEG or .npy file
    input: PathBuf,
    /// Where to write the result; the extension gives the format
    #[arg(long, short)]
    output: PathBuf,
    /// The weight of the total variation, in the data's units; more is smoother [default: from
    /// the estimated noise]
    #[arg(long, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// The kind of noise: Gaussian, outliers, or photon counts
    #[arg(long, default_value = "l2")]
    loss: LossName,
    /// Whether edges cost the same in all directions
    #[arg(long, default_value = "iso")]
    tv: VariationName,
    /// Keep all values in this range; either end may be inf or left out
    #[arg(long, value_name = "LO,HI", value_parser = parse_bounds, allow_hyphen_values = true)]
    bounds: Option<(f64, f64)>,
    /// The distance between samples on each axis, such as Z,Y,X for a volume
    #[arg(long, value_name = "D,..", value_delimiter = ',', allow_hyphen_values = true)]
    spacing: Option<Vec<f64>>,
    /// The axis of a .npy array that holds channels, or `none` [default: a last axis of length 3
    /// or 4, after two or more others]
    #[arg(long, value_name = "AXIS", allow_hyphen_values = true)]
    channel_axis: Option<String>,
    /// The splitting method; auto is a tuned ADMM, and the fastest
    #[arg(long, default_value = "auto", value_parser = method_among(&["auto", "admm", "linearized-admm", "pdhg", "condat-vu", "gfb", "theta"]))]
    method: Algorithm,
}

#[derive(Clone, Copy, ValueEnum)]
enum LossName {
    L2,
    L1,
    Poisson,
}

#[derive(Clone, Copy, ValueEnum)]
enum VariationName {
    Iso,
    Aniso,
}

#[derive(Clone, Copy, ValueEnum)]
enum BoundaryName {
    Open,
    Periodic,
}

/// A [`Restoration`] without its array.
struct Findings {
    summary: Summary,
    weight: f64,
    noise: Option<f64>,
    precision: Precision,
    method: Algorithm,
}

impl Denoise {
    pub fn run(&self) -> Result<Status> {
        self.model.run(&self.solver, None)
    }
}

impl Deblur {
    pub fn run(&self) -> Result<Status> {
        self.model.run(&self.solver, Some(self))
    }
}

impl Model {
    fn run(&self, options: &SolverOptions, blur: Option<&Deblur>) -> Result<Status> {
        let mut files =
            Files::reading([Some(&*self.input), blur.map(|blur| &*blur.psf)].into_iter().flatten());
        let format = picture::Format::for_output(&self.output)?;
        let destination = files.claim(&self.output)?;
        let solve = options.prepare(&mut files)?;
        let blur = blur
            .map(|blur| anyhow::Ok((read_psf(&blur.psf, options.max_samples)?, blur.boundary)))
            .transpose()?;
        let mut picture = picture::read(&self.input, options.max_samples)?;
        self.settle_channels(&mut picture)?;
        let writer = PictureWriter::new(format, &picture)
            .with_context(|| format!("cannot write {}", self.output.display()))?;
        if options.wants_double() {
            picture.values = Values::F64(picture.values.into_f64());
        }

        let before = solve.wants_report().then(|| Snapshot::of(&picture));
        let subject = match blur {
            Some(_) => "Deblurring",
            None => "Denoising",
        };
        let (driver, channel_axis) = (solve.driver()?, picture.channel_axis);
        let findings = match &mut picture.values {
            Values::F32(values) => self.restore(values, channel_axis, blur, options, driver),
            Values::F64(values) => self.restore(values, channel_axis, blur, options, driver),
        }?;
        let result = destination.stage(|file| writer.write(file, &picture))?;

        let mut line = format!("{}; weight {}", picture.describe(), rounded(findings.weight, 4));
        if let Some(noise) = findings.noise {
            line += &format!(", chosen for an estimated noise of {}", rounded(noise, 3));
        }
        let outcome = Outcome {
            summary: &findings.summary,
            method: findings.method.to_string(),
            precision: findings.precision,
            fields: json!({ "weight": findings.weight, "estimated_noise": findings.noise }),
            lines: vec![line],
            report: before
                .map(|before| {
                    Report::of_restoration(subject, &self.input, &before, &Snapshot::of(&picture))
                })
                .transpose()?,
        };
        solve.conclude(outcome, vec![result])
    }

    /// Replaces `values` by their restoration.
    fn restore<T: Real>(
        &self,
        values: &mut ArrayD<T>,
        channel_axis: Option<usize>,
        blur: Option<(Psf, BoundaryName)>,
        options: &SolverOptions,
        driver: Driver<'_>,
    ) -> Result<Findings> {
        let mut request = match blur {
            None => resolvent::denoise(&*values),
            Some((psf, BoundaryName::Open)) => resolvent::deblur(&*values, psf),
            Some((psf, BoundaryName::Periodic)) => {
                resolvent::deblur(&*values, psf).boundary(Boundary::Periodic)
            }
        };
        request = request.method(self.method).loss(match self.loss {
            LossName::L2 => Loss::L2,
            LossName::L1 => Loss::L1,
            LossName::Poisson => Loss::Poisson,
        });
        request = request.total_variation(match self.tv {
            VariationName::Iso => TotalVariation::Isotropic,
            VariationName::Aniso => TotalVariation::Anisotropic,
        });
        if let Some(weight) = self.weight {
            request = request.weight(weight);
        }
        if let Some((low, high)) = self.bounds {
            request = request.bounds(low, high);
        }
        if let Some(spacing) = &self.spacing {
            request = request.spacing(spacing);
        }
        if let Some(axis) = channel_axis {
            request = request.channel_axis(axis);
        }
        if let Some(precision) = options.precision() {
            request = request.precision(precision);
        }
        let result: Restoration<T, IxDyn> = request.solve_with(driver)?;
        let findings = Findings {
            summary: result.summary().clone(),
            weight: result.weight(),
            noise: result.estimated_noise(),
            precision: result.precision(),
            method: result.method(),
        };
        *values = result.into_x();
        Ok(findings)
    }

    /// An image file says whether it has colour. A bare array is guessed at, unless the options tell.
    fn settle_channels(&self, picture: &mut Picture) -> Result<()> {
        let axes = picture.values.shape().len();
        match self.channel_axis.as_deref() {
            None if picture.is_bare
                && self.spacing.as_ref().is_some_and(|spacing| spacing.len() == axes) =>
            {
                picture.channel_axis = None
            }
            None => {}
            Some(_) if !picture.is_bare => {
                bail!("--channel-axis is for .npy input; an image file names its own channels")
            }
            Some("none") => picture.channel_axis = None,
            Some(text) => {
                let axis: isize = text.parse().with_context(|| {
                    format!("--channel-axis takes a number or `none`, not `{text}`")
                })?;
                ensure!(
                    (-(axes as isize)..axes as isize).contains(&axis),
                    "an array with {axes} axes has no channel axis {axis}"
                );
                picture.channel_axis = Some(axis.rem_euclid(axes as isize) as usize);
            }
        }
        Ok(())
    }
}

fn read_psf(source: &Path, limit: SizeLimit) -> Result<Psf> {
    if let Some(text) = source
        .to_str()
        .filter(|text| !source.exists() && text.contains(':') && !text.contains(['/', '\\']))
    {
        return Ok(text.parse()?);
    }
    let values = formats::kernel::read(source, limit)?;
    Psf::from_array(&values).with_context(|| format!("cannot use {}", source.display()))
}

fn parse_bounds(text: &str) -> Result<(f64, f64)> {
    let (low, high) = text.split_once(',').context("give two numbers with a comma between them")?;
    let end =
        |text: &str, open: f64| if text.trim().is_empty() { Ok(open) } else { text.trim().parse() };
    Ok((end(low, f64::NEG_INFINITY)?, end(high, f64::INFINITY)?))
}
