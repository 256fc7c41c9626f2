//! An optimum of zero, which has no relative gap.
//!
//! No term of the objective is negative. So the optimum is zero to rounding if some point's residuals
//! are, in every term. The level of rounding comes from the data alone.

use super::Certifier;
use super::primal::Predicted;
use crate::numeric::Precision;
use crate::numeric::vector::sum;
use crate::structures::total_variation::Problem;

/// An iteration in `f64` leaves residuals of up to this share of the data's range.
const NEAR_ROUNDING: f64 = 1e-12;

/// The largest residual that counts as rounding, in working units.
fn negligible_residual(problem: &Problem<'_>) -> f64 {
    // A coarse answer excuses a misfit, but not the lack of a balance between misfit and variation.
    let precision = if problem.weight == 0.0 { problem.precision() } else { Precision::F64 };
    let mut level = 0.0_f64;
    for (index, channel) in problem.channels.iter().enumerate() {
        let [low, high] = problem.scene_range(index);
        let size = [channel.least, channel.greatest, low, high].map(f64::abs).into_iter();
        let rounding = precision.epsilon() * problem.kernel_size() * size.fold(0.0, f64::max);
        level = level.max(NEAR_ROUNDING * (channel.greatest - channel.least) + rounding);
    }
    level / problem.scale
}

impl Certifier<'_> {
    /// Whether each misfit of a point is negligible and, if they count, its differences on average.
    pub(super) fn is_exact(&self, predicted: Predicted<'_>, loss: f64, variation: f64) -> bool {
        let problem = self.problem;
        let level = negligible_residual(problem);
        let samples = (problem.lattice.frame_len() * problem.lattice.channels) as f64;
        let is_flat = variation <= level * samples * problem.lattice.directions.len() as f64;
        // A larger loss has a larger misfit somewhere, which saves the pass.
        if !(loss <= level * samples && (is_flat || problem.weight == 0.0)) {
            return false;
        }

        let misses = self.sum_over_misfits(predicted, |predicted, data| {
            sum([predicted, data], |[m, y]| if (m - y).abs() <= level { 0.0 } else { 1.0 })
        });
        misses == 0.0
    }
}
