//! A lower bound for lights on a dark field.
//!
//! Deblurring a light digs a dark ring around it, unless the scene may not fall below the field.
//! The bound also does much to sharpen the lights.

use crate::models::restore::Loss;
use crate::models::restore::analysis::levels::Levels;
use crate::models::restore::analysis::white_noise;
use crate::numeric::scalar::to_digits;
use crate::structures::total_variation::Problem;

/// An even field's block means spread over at most this many deviations of a sample's noise, plus
/// this share of the way to the brightest.
const EVEN_NOISE: f64 = 0.6;
const EVEN_SHARE: f64 = 0.002;

/// The level of the field in the scene's units, if the data shows lights on a dark field.
pub(in super::super) fn choose(problem: &Problem<'_>, levels: Option<&Levels>) -> Option<f64> {
    // Counts above a background that is given have their bound already.
    let is_bounded = problem.loss == Loss::Poisson && problem.background != 0.0;
    if problem.kernel.is_none() || problem.loss == Loss::L1 || is_bounded {
        return None;
    }
    let levels = levels.filter(|own| own.is_mostly_dark())?;

    let range = levels.brightest - levels.dark;
    let spread = EVEN_NOISE * white_noise::estimate(problem) + EVEN_SHARE * range;
    let field = if levels.dim - levels.dark <= spread && levels.dark - levels.darkest <= spread {
        levels.dark
    } else if problem.lattice.directions.len() == 3 {
        // In a volume, the haze from other planes hides the field.
        levels.darkest
    } else {
        return None;
    };
    let floor = to_digits(field - problem.background, super::DIGITS);
    (floor > problem.bounds.0).then_some(floor)
}
