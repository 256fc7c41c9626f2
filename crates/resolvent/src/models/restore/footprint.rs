//! The memory that a restoration needs. The figures are measured peaks, a little rounded up.

use super::options::Options;
use super::{Boundary, Loss, Regularizer};
use crate::numeric::fourier::fast_length;
use crate::numeric::{LEAST_SINGLE_TOLERANCE, Precision};
use crate::problem::Algorithm;

// The bytes for each sample of the solver's grid: a base, and more for each axis, a blur, and censored samples.
const BASE: f64 = 45.0;
const PER_AXIS: f64 = 10.0;
const BLUR: f64 = 35.0;
const CENSORING: f64 = 30.0;
// The factors for an iteration in `f64`, and for counts under a blur, which may need that and more splits.
const DOUBLE: f64 = 1.55;
const BLURRED_COUNTS: f64 = 1.9;
/// For each axis and one more, with the methods that are there for comparison.
const GENERAL: f64 = 130.0;
/// In all, with total generalized variation.
const TGV: f64 = 700.0;

/// The memory of a restoration, for data of any size with the same model.
#[derive(Clone, Debug)]
pub struct Footprint {
    blur: Vec<usize>,
    is_periodic: bool,
    /// With its colours.
    bytes_per_place: f64,
}

impl Footprint {
    /// `blur` is the greatest length of the blurs on each spatial axis.
    pub(super) fn new(
        options: &Options,
        blur: Vec<usize>,
        colours: usize,
        tolerance: Option<f64>,
    ) -> Self {
        let axes = blur.len() as f64;
        let has_blur = !options.psfs.is_empty();
        let is_tgv = options.regularizer == Some(Regularizer::Tgv);
        let is_double = options
            .precision
            .map_or(tolerance.is_some_and(|own| own < LEAST_SINGLE_TOLERANCE), |own| {
                own == Precision::F64
            });

        let mut bytes = BASE + PER_AXIS * axes + if has_blur { BLUR } else { 0.0 };
        if has_blur && options.loss == Loss::Poisson {
            bytes *= BLURRED_COUNTS;
        } else if is_double {
            bytes *= DOUBLE;
        }
        if options.mask.is_some()
            || options.masks_nan
            || options.saturation.is_some_and(f64::is_finite)
        {
            bytes += CENSORING;
        }
        if is_tgv {
            bytes = TGV;
        } else if !matches!(options.method, Algorithm::Auto | Algorithm::Admm) {
            bytes = GENERAL * (axes + 1.0);
        }
        Self {
            blur,
            is_periodic: options.boundary == Some(Boundary::Periodic),
            bytes_per_place: bytes * colours as f64,
        }
    }

    /// The greatest length of the blurs on each spatial axis. For an unknown blur it is a guess.
    pub fn blur_shape(&self) -> &[usize] {
        &self.blur
    }

    /// An estimate of the bytes to solve one channel at one time, with this spatial shape.
    pub fn bytes_for(&self, shape: &[usize]) -> f64 {
        let grid = |(&length, &blur): (&usize, &usize)| {
            if blur == 1 || self.is_periodic {
                length as f64
            } else {
                fast_length(length + blur - 1) as f64
            }
        };
        let places: f64 = shape.iter().zip(&self.blur).map(grid).product();
        // A general method keeps a periodic blur whole.
        self.bytes_per_place * places.max(self.blur.iter().map(|&length| length as f64).product())
    }
}
