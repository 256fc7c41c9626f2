//! The default regularizer.

use super::survey::Survey;
use crate::kernels::total_variation::system::has_border;
use crate::models::restore::options::Options;
use crate::models::restore::{Loss, Reading, Regularizer, TotalVariation};
use crate::problem::Algorithm;
use crate::structures::total_variation::Problem;

/// A sample that is missing or clipped holds nothing in place. A hole this wide is filled faster by total variation, whose
/// penalties adapt to it.
const WIDE_HOLE: usize = 20;
/// Blurred points that stand out by so many times the contrast are sharpened best by total variation, unless a bound helps.
const HIGH_PEAK: f64 = 1.5;
/// With more of the samples missing, the pilot of the adaptive regularizer is too rough.
const MOST_MISSING: f64 = 0.02;

/// For a user who gives no weight.
pub(in super::super) fn choose(
    problem: &Problem<'_>,
    options: &Options,
    survey: &Survey,
) -> Regularizer {
    let lattice = &problem.lattice;
    let speaks_of_variation = options.variation == TotalVariation::Anisotropic
        || options.method != Algorithm::Auto
        || options.penalty.is_some();
    // Signals, tiny pictures and clean drawings are mostly steps. Lights on a blank field have few patches too.
    let has_lights = survey.choice.is_dark_field && lattice.directions.len() > 1;
    let has_noise = (survey.has_patches || has_lights) && survey.choice.weight > 0.0;
    if speaks_of_variation || !has_noise || problem.loss == Loss::L1 || has_wide_hole(problem) {
        return Regularizer::Tv;
    }

    if problem.kernel.is_some() && !has_lights && survey.peak > HIGH_PEAK {
        return Regularizer::Tv;
    }

    let missing: usize =
        (0..lattice.channels).map(|own| problem.count(own, Reading::Missing)).sum();
    let has_holes = missing as f64 > MOST_MISSING * (lattice.channels * lattice.frame_len()) as f64;
    // Conjugate gradients need a preconditioner that knows the edge.
    let is_preconditioned = problem.kernel.is_none() || lattice.periodic || has_border(problem);
    if problem.loss == Loss::Poisson || has_lights || has_holes || !is_preconditioned {
        return Regularizer::Smooth;
    }
    Regularizer::Adaptive
}

/// Whether some square in some channel has no measured sample.
fn has_wide_hole(problem: &Problem<'_>) -> bool {
    let lattice = &problem.lattice;
    let in_channel = |channel: usize| {
        // How many rows each column has been unmeasured for.
        let mut depths = vec![0; lattice.frame[2].len()];
        (0..lattice.strips()).any(|strip| {
            for (depth, &reading) in depths.iter_mut().zip(problem.readings(strip, channel)) {
                *depth = if reading == Reading::Measured { 0 } else { *depth + 1 };
            }
            depths.split(|&depth| depth < WIDE_HOLE).any(|run| run.len() >= WIDE_HOLE)
        })
    };
    problem.is_censored() && (0..lattice.channels).any(in_channel)
}
