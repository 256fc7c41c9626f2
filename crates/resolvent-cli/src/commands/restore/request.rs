//! From the options to the library's restoration.

use super::findings::Findings;
use super::input::Input;
use super::job::Job;
use crate::formats::picture::{Values, with_array};
use anyhow::{Context, Result};
use ndarray::{ArrayD, ArrayViewD, IxDyn};
use resolvent::engine::Driver;
use resolvent::models::restore::{Boundary, Footprint, Psf, Regularizer, Restore, Survey};
use resolvent::{Error, Real};

/// The model, as far as it is settled. Tiles settle the rest first.
#[derive(Clone)]
pub struct Stated<'a> {
    job: &'a Job<'a>,
    pub input: &'a Input,
    pub psfs: Vec<Psf>,
    pub regularizer: Regularizer,
    pub surveys: Vec<Survey>,
    pub weights: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    pub backgrounds: Vec<f64>,
    pub saturation: Option<f64>,
    pub boundary: Option<Boundary>,
}

impl<'a> Stated<'a> {
    pub fn new(job: &'a Job<'a>, input: &'a Input) -> Self {
        Self {
            job,
            input,
            psfs: input.psfs.clone(),
            regularizer: job.model.regularizer.into(),
            surveys: Vec::new(),
            weights: job.model.weight.clone(),
            bounds: job.model.bounds.clone(),
            backgrounds: job.model.background.clone(),
            saturation: job.model.saturation,
            boundary: job.blur.boundary.map(Into::into),
        }
    }

    fn request<'v, T: Real>(
        &self,
        values: ArrayViewD<'v, T>,
        mask: Option<&ArrayD<bool>>,
    ) -> Restore<'v, T, IxDyn> {
        let Job { model, options, .. } = self.job;
        let mut request = resolvent::denoise(values)
            .psfs(&self.psfs)
            .method(model.method)
            .loss(model.loss.into())
            .regularizer(self.regularizer)
            .surveys(&self.surveys)
            .forget_data()
            .total_variation(model.tv.into())
            .weights(&self.weights)
            .bounds_of_parts(&self.bounds)
            .backgrounds(&self.backgrounds);
        if let Some(boundary) = self.boundary {
            request = request.boundary(boundary);
        }
        if let Some(level) = self.saturation {
            request = request.saturation(level);
        }
        if let Some(known) = mask {
            request = request.mask(known);
        }
        if self.input.masks_nan {
            request = request.mask_nan();
        }
        if let Some(spacing) = &self.input.spacing {
            request = request.spacing(spacing);
        }
        if let Some(letters) = &self.input.axes {
            request = request.axes(letters);
        }
        if let Some(precision) = options.precision() {
            request = request.precision(precision);
        }
        request
    }

    pub fn footprint(&self, shape: &[usize]) -> Result<Footprint> {
        let zero = ndarray::arr0(0.0_f32);
        let request =
            self.request(zero.broadcast(shape).context("the picture is too large")?, None);
        let request = if self.input.mask.is_some() { request.mask_nan() } else { request };
        Ok(request.footprint(self.job.options.tol)?)
    }

    pub fn solve(
        &self,
        values: Values,
        mask: Option<&ArrayD<bool>>,
        driver: Driver<'_>,
    ) -> Result<(Values, Findings)> {
        let values =
            if self.job.options.wants_double() { Values::F64(values.into_f64()) } else { values };
        with_array!(values, values => {
            let result = self.request(values.view(), mask).solve_with(driver).map_err(with_advice)?;
            let findings = Findings::of(&result);
            Ok((result.into_x().into(), findings))
        })
    }
}

fn with_advice(error: Error) -> anyhow::Error {
    match error {
        Error::InvalidValue { array: "data", value, .. } if value.is_nan() => {
            anyhow::anyhow!("{error}; --mask nan takes such samples as missing")
        }
        _ => error.into(),
    }
}
