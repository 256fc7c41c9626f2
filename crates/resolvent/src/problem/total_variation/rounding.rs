//! How much rounding may add to the gap. These estimates only steer; the proof has its own allowance.

use crate::numeric::Precision;
use crate::structures::total_variation::{Loss, Prior, Problem};

// With a blur, the proof needs the loss's multipliers to within a small share of the weight. Their
// rounding is taken to cost this factor times their ratio to the weight, up to a limit.
const MULTIPLIER_FACTOR: f64 = 4.0;
const GREATEST_MULTIPLIER_COST: f64 = 1e4;
/// The certificate's own allowance, for each sample along an axis, in units of rounding.
const PROOF_UNITS: f64 = 64.0;
/// The mean square of that rounding, in squared units of it.
const SQUARED_ROUNDING: f64 = 0.01;
// A run counts as stalled within these factors of the rounding of its iteration, and of its answer.
const ITERATION_MARGIN: f64 = 16.0;
const ANSWER_MARGIN: f64 = 4.0;

/// About how much the objective grows when every sample is off by `error`, in working units.
fn cost_of_error(problem: &Problem<'_>, objective: f64, error: f64) -> f64 {
    let lattice = &problem.lattice;
    let of_loss = if problem.loss == Loss::L1 { 1.0 } else { error };
    let slope = problem.weight * lattice.directions.len() as f64 + of_loss;
    error * (slope * lattice.field_len() as f64 + objective)
}

/// About what iterating in `precision` adds to the gap, in working units.
pub(super) fn of_iteration(problem: &Problem<'_>, objective: f64, precision: Precision) -> f64 {
    let samples = problem.lattice.field_len() as f64;
    let multiplier =
        if problem.loss == Loss::L1 { 1.0 } else { (2.0 * objective / samples).sqrt() };
    let is_blurred = problem.kernel.is_some() && problem.weight > 0.0;
    let share = if is_blurred {
        (MULTIPLIER_FACTOR * multiplier / problem.weight).min(GREATEST_MULTIPLIER_COST)
    } else {
        0.0
    };
    cost_of_error(problem, objective, precision.epsilon()) + precision.epsilon() * share * objective
}

/// The same for a differentiable regularizer. The rounding of the loss's slopes costs its square over the least curvature.
pub(super) fn of_smooth(problem: &Problem<'_>, precision: Precision) -> f64 {
    let curvature = match &problem.prior {
        Prior::Smooth(smooth) => problem.weight / smooth.reach,
        Prior::Adaptive(adaptive) => adaptive.stiffness,
        Prior::Variation => 0.0,
    };
    let is_routed = problem.kernel.is_some() || problem.is_censored();
    let cost = if is_routed { SQUARED_ROUNDING / curvature } else { 1.0 };
    cost * precision.epsilon().powi(2) * problem.lattice.field_len() as f64
}

/// The gap below which rounding may end progress: that of the iteration, the answer or the proof.
pub(super) fn resolution(problem: &Problem<'_>, objective: f64, precision: Precision) -> f64 {
    let offsets = (0..problem.channels.len()).map(|channel| problem.scene_offset(channel).abs());
    let offset = offsets.fold(0.0, f64::max) / problem.scale;
    let answer = cost_of_error(problem, objective, (1.0 + offset) * problem.precision().epsilon());
    let lengths: usize = problem.lattice.domain.iter().sum();
    let proof = PROOF_UNITS * lengths as f64 * of_iteration(problem, objective, Precision::F64);
    (ITERATION_MARGIN * of_iteration(problem, objective, precision).max(proof))
        .max(ANSWER_MARGIN * answer)
}
