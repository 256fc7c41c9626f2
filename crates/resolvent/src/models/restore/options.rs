//! What a user may choose.

use super::{Loss, Psf, TotalVariation};
use crate::Precision;
use crate::problem::Algorithm;

/// What a blur sees beyond the edge of the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Boundary {
    /// An unknown scene, which is solved for too: the right model for a photograph. The objective
    /// counts the total variation of every sample that the blur reaches.
    #[default]
    Open,
    /// The opposite edge. Differences wrap around as well.
    Periodic,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Options {
    pub psf: Option<Psf>,
    pub weight: Option<f64>,
    pub loss: Loss,
    pub variation: TotalVariation,
    pub boundary: Boundary,
    pub bounds: Option<(f64, f64)>,
    pub channel_axis: Option<usize>,
    pub spacing: Option<Vec<f64>>,
    pub penalty: Option<f64>,
    pub method: Algorithm,
    pub precision: Option<Precision>,
}
