//! What a user may choose.

use super::{Boundary, Loss, Psf, TotalVariation};
use crate::Precision;
use crate::problem::Algorithm;
use ndarray::ArrayD;

/// What makes a restoration smooth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regularizer {
    /// Total variation. It keeps edges, and turns shading into steps.
    #[default]
    Tv,
    /// Total generalized variation of the second order. It keeps edges and smooth shading, and is slower.
    Tgv,
}

/// A list has one value for all parts of the data, for each channel, or for each part. It is empty
/// for the default.
#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub psfs: Vec<Psf>,
    pub weights: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    pub backgrounds: Vec<f64>,
    pub loss: Loss,
    pub regularizer: Regularizer,
    pub variation: TotalVariation,
    pub boundary: Option<Boundary>,
    /// True where a sample is known.
    pub mask: Option<ArrayD<bool>>,
    pub masks_nan: bool,
    pub saturation: Option<f64>,
    pub axes: Option<String>,
    pub channel_axis: Option<usize>,
    pub spacing: Option<Vec<f64>>,
    pub penalty: Option<f64>,
    pub method: Algorithm,
    pub precision: Option<Precision>,
}
