//! `denoise` and `deblur`.

mod findings;
mod input;
mod options;

use super::solving::{Outcome, SolverOptions};
use crate::formats::picture::Values;
use crate::formats::reader::Format;
use crate::formats::writer::PictureWriter;
use crate::output::{self, Files};
use crate::report::Report;
use anyhow::{Context, Result};
use clap::Args;
use findings::Findings;
use input::Input;
use ndarray::ArrayD;
use options::{Blur, Model};
use resolvent::Real;
use resolvent::engine::{Driver, Status};
use resolvent::models::restore::Clipping;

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
    pub fn run(&self) -> Result<Status> {
        run("Denoising", &self.model, &Blur::default(), &self.solver)
    }
}

impl Deblur {
    pub fn run(&self) -> Result<Status> {
        run("Deblurring", &self.model, &self.blur, &self.solver)
    }
}

fn run(action: &str, model: &Model, blur: &Blur, options: &SolverOptions) -> Result<Status> {
    let inputs = [&model.input].into_iter().chain(&blur.psf).chain(&model.mask);
    let mut files = Files::reading(inputs.map(|path| &**path));
    let format = Format::for_output(&model.output)?;
    let destination = files.claim(&model.output)?;
    let solve = options.prepare(&mut files)?;

    let (mut picture, input) = Input::read(model, blur, options.max_samples)?;
    let writer = match model.output_type {
        Some(name) => PictureWriter::with_depth(format, &picture, name.into()),
        None => PictureWriter::new(format, &picture),
    };
    let writer = writer.with_context(|| format!("cannot write {}", model.output.display()))?;
    if options.wants_double() {
        picture.values = Values::F64(picture.values.into_f64());
    }

    let before = solve.wants_report().then(|| picture.clone());
    let driver = solve.driver()?;
    let findings = match &mut picture.values {
        Values::F32(values) => restore(values, model, blur, &input, options, driver),
        Values::F64(values) => restore(values, model, blur, &input, options, driver),
    }?;
    findings.warnings.iter().for_each(output::warn);

    let clipping = writer.clipping(&picture);
    clipping.iter().flat_map(Clipping::warning).for_each(output::warn);
    let clipped = clipping.map_or(0, |clipping| clipping.count());

    let report = before.map(|before| {
        let extras = findings.pictures(&before, &input);
        Report::of_restoration(action, &model.input, [&before, &picture], &extras)
    });
    if let Some(name) = model.output_type {
        picture.rescale_alpha(name.into());
    }
    let result = destination.stage(|file| writer.write(file, &picture))?;

    let mut fields = findings.to_json(&input);
    fields["clipped"] = clipped.into();
    let mut lines = findings.lines(&picture, &input);
    if clipped > 0 {
        lines[0] += &format!("; {clipped} values clipped on writing");
    }
    let outcome = Outcome {
        summary: &findings.summary,
        method: findings.method.to_string(),
        precision: findings.precision,
        fields,
        lines,
        report: report.transpose()?,
    };
    solve.conclude(outcome, vec![result])
}

/// Replaces `values` by their restoration.
fn restore<T: Real>(
    values: &mut ArrayD<T>,
    model: &Model,
    blur: &Blur,
    input: &Input,
    options: &SolverOptions,
    driver: Driver<'_>,
) -> Result<Findings> {
    let mut request = resolvent::denoise(&*values)
        .psfs(&input.psfs)
        .method(model.method)
        .loss(model.loss.into())
        .regularizer(model.regularizer.into())
        .total_variation(model.tv.into())
        .weights(&model.weight)
        .bounds_of_parts(&model.bounds)
        .backgrounds(&model.background);
    if let Some(boundary) = blur.boundary {
        request = request.boundary(boundary.into());
    }
    if let Some(level) = model.saturation {
        request = request.saturation(level);
    }
    if let Some(known) = &input.mask {
        request = request.mask(known);
    }
    if input.masks_nan {
        request = request.mask_nan();
    }
    if let Some(spacing) = &input.spacing {
        request = request.spacing(spacing);
    }
    if let Some(letters) = &input.axes {
        request = request.axes(letters);
    }
    if let Some(precision) = options.precision() {
        request = request.precision(precision);
    }

    let result = request.solve_with(driver)?;
    let findings = Findings::of(&result);
    *values = result.into_x();
    Ok(findings)
}
