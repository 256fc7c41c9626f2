//! What holds for all parts of the data: its checks, and how each sample was taken.

use super::axes::Axes;
use super::defaults::saturation;
use super::options::Options;
use super::samples::{self, Samples};
use super::{Loss, Reading, Regularizer};
use crate::error::{Error, Result, require_positive};
use crate::numeric::Real;
use crate::problem::Algorithm;
use crate::problem::total_variation::is_general;
use ndarray::{ArrayD, ArrayViewD, Zip};

pub(super) const TGV_REFUSAL: &str =
    "tgv chooses its own method, and takes no penalty or warm start";

pub(super) struct Whole<'a, T> {
    data: ArrayViewD<'a, T>,
    axes: &'a Axes,
    are_counts: bool,
    /// `None` if no sample is masked.
    pub known: Option<ArrayD<bool>>,
    /// `None` if all samples are measured.
    pub readings: Option<ArrayD<Reading>>,
    pub chosen_saturation: Option<f64>,
}

impl<'a, T: Real> Whole<'a, T> {
    pub fn new(data: ArrayViewD<'a, T>, axes: &'a Axes, options: &Options) -> Result<Self> {
        let known = known_samples(&data, axes, options)?;
        let are_counts = options.loss == Loss::Poisson;
        samples::check("data", data.view(), known.as_ref().map(|own| own.view()), are_counts)?;
        let is_general = check_method(options)?;

        let mut chosen_saturation = None;
        let is_free = options.weights.is_empty() && options.saturation.is_none();
        // The L1 loss already gives outliers little say.
        if is_free && !options.psfs.is_empty() && options.loss != Loss::L1 && !is_general {
            chosen_saturation = saturation::detect(&data, known.as_ref(), axes);
        }
        let saturation = options.saturation.or(chosen_saturation).unwrap_or(f64::INFINITY);
        if saturation.is_nan() {
            return Err(Error::parameter("saturation", "it is NaN"));
        }

        let readings = classify(&data, known.as_ref(), saturation);
        Ok(Self { data, axes, are_counts, known, readings, chosen_saturation })
    }

    pub fn part(
        &self,
        part: usize,
        warnings: &mut Vec<String>,
    ) -> Result<(Samples<'_, T>, Option<ArrayViewD<'_, Reading>>)> {
        let readings =
            self.readings.as_ref().map(|readings| self.axes.select(readings.view(), part));
        let data = self.axes.select(self.data.view(), part);
        let mut samples = Samples::new(data, readings.as_ref(), self.axes.colour_in_part())?;
        if self.are_counts {
            samples.raise_negatives(warnings);
        }
        Ok((samples, readings))
    }
}

fn known_samples<T: Real>(
    data: &ArrayViewD<'_, T>,
    axes: &Axes,
    options: &Options,
) -> Result<Option<ArrayD<bool>>> {
    if options.mask.is_none() && !options.masks_nan {
        return Ok(None);
    }
    let mut known = data.mapv(|value| !(options.masks_nan && value.is_nan()));
    if let Some(mask) = &options.mask {
        let mask = axes.align_mask(mask)?;
        Zip::from(&mut known).and_broadcast(mask).for_each(|known, &is_set| *known &= is_set);
    }
    Ok(Some(known))
}

fn classify<T: Real>(
    data: &ArrayViewD<'_, T>,
    known: Option<&ArrayD<bool>>,
    saturation: f64,
) -> Option<ArrayD<Reading>> {
    if known.is_none() && saturation == f64::INFINITY {
        return None;
    }
    let mut readings =
        data.mapv(
            |value| {
                if value.wide() >= saturation { Reading::Saturated } else { Reading::Measured }
            },
        );
    if let Some(known) = known {
        readings.zip_mut_with(known, |reading, &is_known| {
            if !is_known {
                *reading = Reading::Missing;
            }
        });
    }
    readings.iter().any(|&reading| reading != Reading::Measured).then_some(readings)
}

/// Whether the method is a general one, if it takes the options at all.
fn check_method(options: &Options) -> Result<bool> {
    options.penalty.map(|penalty| require_positive("penalty", penalty)).transpose()?;
    let is_general = is_general(options.method, options.loss)?;
    let names_admm = options.method == Algorithm::Admm || options.penalty.is_some();
    let refusal = match options.regularizer {
        _ if is_general && options.penalty.is_some() => {
            format!("the method {} has its own steps; only admm takes a penalty", options.method)
        }
        Some(Regularizer::Tgv) if is_general || options.penalty.is_some() => TGV_REFUSAL.into(),
        Some(Regularizer::Smooth) if is_general => {
            "the smooth regularizer takes no method but admm".into()
        }
        Some(Regularizer::Adaptive) if is_general || names_admm => {
            "the adaptive regularizer chooses its own method, and takes no penalty".into()
        }
        _ => return Ok(is_general),
    };
    Err(Error::Unsupported(refusal))
}
