//! What a user may choose.

use super::{Boundary, Loss, Psf, Survey, TotalVariation};
use crate::Precision;
use crate::problem::Algorithm;
use ndarray::ArrayD;
use std::fmt;

/// What makes a restoration smooth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Regularizer {
    /// Total variation. It keeps edges, and turns shading into steps.
    #[default]
    Tv,
    /// Total generalized variation of the second order. It keeps edges and smooth shading, and is slower.
    Tgv,
    /// Total variation with a rounded tip, on decorrelated colours. It is as good or better, and several times as fast.
    Smooth,
    /// A quadratic penalty on the cosines of small windows, which is light where a first, rough answer has detail. It
    /// keeps textures and shading, and needs the L2 loss.
    Adaptive,
    /// Total variation if a weight is given, and else whichever suits the data. A restoration takes this unless it is told.
    Auto,
}

impl fmt::Display for Regularizer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Tv => "tv",
            Self::Tgv => "tgv",
            Self::Smooth => "smooth",
            Self::Adaptive => "adaptive",
            Self::Auto => "auto",
        })
    }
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
    /// `None` for the automatic one.
    pub regularizer: Option<Regularizer>,
    /// Those of other data, which stand in for its own.
    pub surveys: Vec<Survey>,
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
