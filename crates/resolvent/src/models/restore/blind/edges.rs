//! The steepest edges of an image, which a blur cannot leave very steep.

use crate::numeric::statistics::quantile;
use ndarray::ArrayView3;

/// About so many places are looked at.
const PLACES: usize = 250_000;
/// The steepest slope is this quantile of all, so that a few hot pixels do not count.
const STEEPEST: f64 = 0.999;

pub(super) struct Edges {
    /// The gradient at each place, down and across, over the image's range.
    gradients: Vec<[f64; 2]>,
}

impl Edges {
    pub fn of(image: ArrayView3<'_, f32>) -> Self {
        let (rows, _, columns) = image.dim();
        let step = (rows * columns / PLACES).isqrt().max(1);
        let low = image.fold(f32::INFINITY, |low, &value| low.min(value));
        let high = image.fold(f32::NEG_INFINITY, |high, &value| high.max(value));
        let range = f64::from(high - low).max(f64::MIN_POSITIVE);

        let mut gradients = Vec::new();
        for row in (0..rows - 2).step_by(step) {
            for column in (0..columns - 2).step_by(step) {
                // Prewitt's operator, which averages some of the noise away.
                let at = |i: usize, j: usize| f64::from(image[[row + i, 0, column + j]]);
                let down: f64 = (0..3).map(|j| at(2, j) - at(0, j)).sum();
                let across: f64 = (0..3).map(|i| at(i, 2) - at(i, 0)).sum();
                gradients.push([down, across].map(|sum| sum / (6.0 * range)));
            }
        }
        Self { gradients }
    }

    /// The steepest slope in a direction, anticlockwise from the horizontal.
    pub fn steepest(&self, degrees: f64) -> f64 {
        let (rise, run) = degrees.to_radians().sin_cos();
        let slope = |[down, across]: &[f64; 2]| (across * run - down * rise).abs();
        quantile(&mut self.gradients.iter().map(slope).collect::<Vec<_>>(), STEEPEST)
    }
}
