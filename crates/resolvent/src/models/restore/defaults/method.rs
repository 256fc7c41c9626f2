//! When the usual ADMM gives way to PDHG.

use crate::models::restore::Loss;
use crate::models::restore::analysis::levels::Levels;
use crate::structures::total_variation::Problem;

/// A field is dark if its darkest part has at most this share of the typical light.
const DARK_SHARE: f64 = 0.003;

/// Whether the problem is one of blurred counts from lights on a dark field.
pub(in super::super) fn has_dark_field(problem: &Problem<'_>) -> bool {
    let is_dark = |levels: Levels| levels.darkest < DARK_SHARE * levels.typical_light;
    problem.loss == Loss::Poisson
        && problem.kernel.is_some()
        && problem.weight > 0.0
        && Levels::of(problem).is_some_and(is_dark)
}
