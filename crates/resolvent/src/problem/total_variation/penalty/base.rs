//! The penalties at a level of one, and the other settings that follow from the problem.

use super::rules::Balance;
use crate::kernels::total_variation::admm::{Penalties, folds_loss};
use crate::structures::total_variation::{Loss, Prior, Problem, TotalVariation};

// For an L2 loss the penalty on the differences is limited, since beyond that a step would smooth over more than the
// whole domain.
const GREATEST_EDGE_PENALTY_PER_SAMPLE: f64 = 0.1;
// Floors for flat data, a weight of zero and black data, in working units.
const LEAST_ROUGHNESS: f64 = 1e-4;
const LEAST_WEIGHT: f64 = 1e-6;
const LEAST_BRIGHTNESS: f64 = 1e-9;
// A smooth loss wants a penalty between its own curvature and that on the differences.
// Under a blur it must be nearer the latter, or it holds back the scene beyond the edge.
const L2_FACTOR: f64 = 0.35;
const BLURRED_L2_FACTOR: f64 = 1.6;
const POISSON_FACTOR: f64 = 1.2;
// The bounds' penalty follows that on the differences, unless the loss is far more curved.
const BOUND_FACTOR: f64 = 0.8;
const CURVED_BOUND_FACTOR: f64 = 0.1;
const SMOOTH_FACTOR: f64 = 1.3;

/// How the penalty rises for a kind of problem.
#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// The penalty on the differences, over the weight per typical difference.
    edge_factor: f64,
    /// The factor on the estimate of the point's error.
    pub caution: f64,
    /// The ratio of the primal slack to the remaining descent that the rise aims at.
    pub balance: f64,
    /// The fastest growth of the level's logarithm, and the imbalance that calls for it.
    pub fastest_rise: f64,
    pub full_imbalance: f64,
    /// An L1 loss's penalty, over that of the differences per unit of weight.
    loss_ratio: f64,
    /// How the loss's penalty is balanced against that of the differences.
    pub loss_balance: Balance,
    pub relaxation: f64,
}

impl Tuning {
    const CURVED: Self = Self {
        edge_factor: 0.5,
        caution: 1.0,
        balance: 2.0,
        fastest_rise: 0.2,
        full_imbalance: 0.5,
        loss_ratio: 1.0,
        loss_balance: Balance { gain: 0.05, bias: 2.0 },
        relaxation: 1.75,
    };
    /// The objective is strongly convex, so little descent hides behind a small slope.
    const DENOISING: Self = Self { edge_factor: 1.5, caution: 0.5, balance: 1.2, ..Self::CURVED };
    const PERIODIC: Self = Self { edge_factor: 0.4, balance: 4.0, ..Self::CURVED };
    const OPEN: Self = Self { relaxation: 1.83, ..Self::CURVED };
    /// Where bounds bind, their slack overstates the error.
    const BOUNDED: Self = Self { balance: 3.0, ..Self::OPEN };
    const ROBUST: Self = Self { loss_balance: Balance { gain: 0.12, bias: 0.0 }, ..Self::CURVED };
    /// Slopes leave far less in the differences than the data has.
    const SLOPES: Self = Self { edge_factor: 1.2, ..Self::OPEN };
    const ROBUST_SLOPES: Self = Self { loss_balance: Self::ROBUST.loss_balance, ..Self::SLOPES };
    /// On a linear program the iterates spiral, and a quick response only follows the swings.
    const POLYHEDRAL: Self = Self {
        balance: 0.35,
        fastest_rise: 0.08,
        full_imbalance: 3.0,
        loss_ratio: 2.5,
        relaxation: 1.6,
        ..Self::ROBUST
    };

    fn of(problem: &Problem<'_>, folded: bool) -> Self {
        match (problem.kernel.is_some(), problem.loss, problem.variation) {
            (_, Loss::L1, _) if problem.has_slopes => Self::ROBUST_SLOPES,
            _ if problem.has_slopes => Self::SLOPES,
            (false, _, _) if folded => Self::DENOISING,
            (false, _, _) => Self::CURVED,
            (true, Loss::L1, TotalVariation::Anisotropic) => Self::POLYHEDRAL,
            (true, Loss::L1, TotalVariation::Isotropic) => Self::ROBUST,
            _ if problem.bounds_matter() => Self::BOUNDED,
            _ if folded => Self::PERIODIC,
            _ => Self::OPEN,
        }
    }
}

pub(super) struct Base {
    pub penalties: Penalties,
    pub tuning: Tuning,
    /// The problem's weight, kept away from zero.
    pub weight: f64,
    /// A first guess of what the dual's measured violation costs in the gap.
    pub violation_cost: f64,
}

impl Base {
    pub fn new(problem: &Problem<'_>, folded: bool) -> Self {
        let blurred = problem.kernel.is_some();
        let tuning = Tuning::of(problem, folded);

        let roughness = problem.roughness().max(LEAST_ROUGHNESS);
        let weight_unit = if problem.loss == Loss::L2 { roughness } else { 1.0 };
        let weight = problem.weight.max(LEAST_WEIGHT * weight_unit);
        let mut edges = tuning.edge_factor * weight / roughness;
        if problem.loss == Loss::L2 {
            let longest = problem.lattice.domain.into_iter().max().unwrap_or(1) as f64;
            edges = edges.min(GREATEST_EDGE_PENALTY_PER_SAMPLE * longest + 1.0);
        }

        let violation_cost = match (blurred, problem.lattice.periodic, problem.loss) {
            _ if problem.has_slopes => 1.5,
            (true, true, Loss::L2) => 0.5,
            (true, true, _) => 1.0,
            (true, false, Loss::L1) => 10.0,
            (true, false, _) => 1.5,
            (false, _, Loss::L1) => 2000.0,
            (false, _, _) => 1.0,
        };
        let penalties = others_beside(problem, edges, weight, folded);
        Self { penalties, tuning, weight, violation_cost }
    }
}

/// Those for the smooth variation, unless that on the differences is `given`.
pub(in super::super) fn fixed_penalties(problem: &Problem<'_>, given: Option<f64>) -> Penalties {
    let Prior::Smooth(smooth) = problem.prior else { unreachable!("the others change theirs") };
    // The geometric mean of the least and the greatest curvature is best for a quadratic.
    let edges =
        given.unwrap_or(SMOOTH_FACTOR * problem.weight / (smooth.knee * smooth.reach).sqrt());
    others_beside(problem, edges, problem.weight, folds_loss(problem))
}

/// The penalties that go with that on the differences.
fn others_beside(problem: &Problem<'_>, edges: f64, weight: f64, folded: bool) -> Penalties {
    let means = problem.channels.iter().map(|channel| channel.mean / problem.scale);
    let curvature = match problem.loss {
        Loss::L2 => 1.0,
        Loss::L1 => edges / weight,
        Loss::Poisson => means.fold(LEAST_BRIGHTNESS, f64::max).recip(),
    };
    let loss = match problem.loss {
        _ if folded => 1.0,
        Loss::L2 if problem.kernel.is_some() => {
            edges.cbrt() * (BLURRED_L2_FACTOR * edges.cbrt()).min(1.0)
        }
        Loss::L2 => L2_FACTOR * edges.cbrt(),
        Loss::L1 => Tuning::of(problem, folded).loss_ratio * curvature,
        Loss::Poisson => POISSON_FACTOR * (edges * curvature * curvature).cbrt(),
    };
    let bounds = if problem.bounds_matter() {
        (BOUND_FACTOR * edges).max(CURVED_BOUND_FACTOR * (edges * curvature).sqrt())
    } else {
        0.0
    };
    Penalties { edges, loss, bounds }
}
