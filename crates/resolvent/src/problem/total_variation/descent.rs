//! When to give up on an optimum that seems to be zero.
//!
//! It has no relative gap, and the proof that it is zero needs residuals near rounding. Only linear
//! convergence gets there. A blur that all but removes some frequencies has none.

use super::certificate::Scene;
use crate::engine::Status;
use crate::problem::solver::Findings;

// A run with no bound above zero has stalled if its objective is below this share of the best
// constant's, and has not fallen by this factor in the latter half of the run and some steps more.
const VANISHING: f64 = 1e-10;
const STEADY_FALL: f64 = 1e-2;
const PATIENCE: usize = 200;
/// While the objective is that small, a proof is due whenever the run has grown by this factor.
const GROWTH: f64 = 1.25;

pub(super) struct Descent {
    constant_objective: f64,
    /// The objective when it last fell by that factor, and the step then.
    milestone: f64,
    milestone_step: usize,
    last_proof: usize,
}

impl Descent {
    pub fn new(constant_objective: f64) -> Self {
        Self { constant_objective, milestone: f64::INFINITY, milestone_step: 0, last_proof: 0 }
    }

    /// Then it is for this to say when the run has stalled.
    pub fn seems_zero(&self, best: &Scene, objective: f64) -> bool {
        best.lower_bound() <= 0.0 && objective <= VANISHING * self.constant_objective
    }

    /// `objective` is an estimate for the present iterate.
    pub fn wants_proof(&self, best: &Scene, objective: f64, steps: usize) -> bool {
        self.seems_zero(best, objective) && steps as f64 >= GROWTH * self.last_proof as f64
    }

    /// After a proof.
    pub fn observe(&mut self, best: &Scene, steps: usize) -> Findings {
        self.last_proof = steps;
        if best.objective() < STEADY_FALL * self.milestone {
            self.milestone = best.objective();
            self.milestone_step = steps;
        }
        let seems_zero = self.seems_zero(best, best.objective());
        let is_slow = steps >= 2 * self.milestone_step + PATIENCE;
        Findings {
            verdict: (seems_zero && is_slow).then_some(Status::Stalled),
            ..Findings::default()
        }
    }
}
