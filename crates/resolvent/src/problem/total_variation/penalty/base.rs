//! The penalties at a level of one, and the other settings that follow from the problem.

use crate::kernels::total_variation::admm::Penalties;
use crate::kernels::total_variation::problem::Problem;
use crate::kernels::total_variation::{Loss, TotalVariation};

// The penalty on the differences puts their prox's threshold at twice the typical difference. For
// an L2 loss it is limited, since beyond that a step would smooth over more than the whole domain.
const EDGE_FACTOR: f64 = 0.5;
const GREATEST_EDGE_PENALTY_PER_SAMPLE: f64 = 0.1;
// Floors for flat data, a weight of zero and black data, in working units.
const LEAST_ROUGHNESS: f64 = 1e-4;
const LEAST_WEIGHT: f64 = 1e-6;
const LEAST_BRIGHTNESS: f64 = 1e-9;
// A smooth loss wants a penalty between its own curvature and that on the differences.
const L2_FACTOR: f64 = 0.35;
const POISSON_FACTOR: f64 = 1.2;
// The bounds' penalty follows that on the differences, unless the loss is far more curved.
const BOUND_FACTOR: f64 = 0.8;
const CURVED_BOUND_FACTOR: f64 = 0.1;

/// How the penalty rises for a kind of problem.
#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// The ratio of the primal slack to the remaining descent that the rise aims at.
    pub balance: f64,
    /// The fastest growth of the level's logarithm, and the imbalance that calls for it.
    pub fastest_rise: f64,
    pub full_imbalance: f64,
    /// An L1 loss's penalty, over that of the differences per unit of weight.
    loss_ratio: f64,
    pub relaxation: f64,
}

impl Tuning {
    const CURVED: Self = Self {
        balance: 2.0,
        fastest_rise: 0.2,
        full_imbalance: 0.5,
        loss_ratio: 1.0,
        relaxation: 1.75,
    };
    /// On a linear program the iterates spiral, and a quick response only follows the swings.
    const POLYHEDRAL: Self = Self {
        balance: 0.35,
        fastest_rise: 0.08,
        full_imbalance: 3.0,
        loss_ratio: 2.5,
        relaxation: 1.6,
    };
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
        let is_polyhedral =
            problem.loss == Loss::L1 && problem.variation == TotalVariation::Anisotropic;
        let tuning = if blurred && is_polyhedral { Tuning::POLYHEDRAL } else { Tuning::CURVED };

        let roughness = problem.roughness().max(LEAST_ROUGHNESS);
        let weight_unit = if problem.loss == Loss::L2 { roughness } else { 1.0 };
        let weight = problem.weight.max(LEAST_WEIGHT * weight_unit);
        let mut edges = EDGE_FACTOR * weight / roughness;
        if problem.loss == Loss::L2 {
            let longest = problem.lattice.domain.into_iter().max().unwrap_or(1) as f64;
            edges = edges.min(GREATEST_EDGE_PENALTY_PER_SAMPLE * longest + 1.0);
        }

        let means = problem.channels.iter().map(|channel| channel.mean / problem.scale);
        let curvature = match problem.loss {
            Loss::L2 => 1.0,
            Loss::L1 => edges / weight,
            Loss::Poisson => means.fold(LEAST_BRIGHTNESS, f64::max).recip(),
        };
        let loss = match problem.loss {
            _ if folded => 1.0,
            Loss::L2 => L2_FACTOR * edges.cbrt(),
            Loss::L1 => tuning.loss_ratio * curvature,
            Loss::Poisson => POISSON_FACTOR * (edges * curvature * curvature).cbrt(),
        };
        let bounds = if problem.bounds_matter() {
            (BOUND_FACTOR * edges).max(CURVED_BOUND_FACTOR * (edges * curvature).sqrt())
        } else {
            0.0
        };

        let violation_cost = match (blurred, problem.lattice.periodic, problem.loss) {
            (true, true, _) => 1.0,
            (true, false, Loss::L1) => 10.0,
            (true, false, _) => 3.0,
            (false, _, Loss::L1) => 2000.0,
            (false, _, _) => 1.0,
        };
        Self { penalties: Penalties { edges, loss, bounds }, tuning, weight, violation_cost }
    }
}
