//! Finishing ADMM's dual with falling penalties.
//!
//! A bound must scale the whole dual into its ball, so it pays for the worst entry. A small penalty evens
//! that out in a few steps, but spoils the point. So a copy of the iteration takes those steps, in `f64`,
//! and offers only its duals. The iteration itself waits, and its convergence is untouched.

use super::instance::Pair;
use super::plan::Plan;
use super::stepper::Stepper;
use crate::error::Result;
use crate::methods::Penalty;
use std::f64::consts::LN_2;

/// The penalties' logarithm drops by this at once, and by no more between two proofs.
const DROP: f64 = 3.0;
/// It then falls by this in as many steps as the run has taken, since a problem that took long to solve takes
/// long to prove. The fall ends there at the latest.
const SPAN: f64 = 25.0;
/// A faster fall freezes the dual.
const FASTEST_RATE: f64 = 0.4;
/// A fall begins when the point's error seems below this share of the allowed gap, and the next below its square.
const PRIMAL_SHARE: f64 = 0.6;
/// That error is about the point's slack, plus this share of the objective's latest slope times the run's length.
const REMAINING_DESCENT: f64 = 0.3;

/// When to begin a fall.
#[derive(Default)]
pub(super) struct Falls {
    count: i32,
    /// Those that the falls have taken.
    pub steps: usize,
    /// The iteration's own steps at the last look, and the objective then.
    last_look: Option<(usize, f64)>,
}

impl Falls {
    /// If a fall is due after so many steps in all, counts it and returns the iteration's own.
    pub fn is_due(
        &mut self,
        steps: usize,
        objective: f64,
        lagrangian: f64,
        allowed_gap: f64,
    ) -> Option<usize> {
        let steps = steps - self.steps;
        let slope = match self.last_look.replace((steps, objective)) {
            Some((step, earlier)) => (earlier - objective).abs() / (steps - step) as f64,
            None => f64::INFINITY,
        };
        let error = (objective - lagrangian).abs() + REMAINING_DESCENT * slope * steps as f64;
        let is_due = error <= PRIMAL_SHARE.powi(self.count + 1) * allowed_gap;
        self.count += i32::from(is_due);
        is_due.then_some(steps)
    }
}

pub(super) struct Fall<'a> {
    pub stepper: Box<dyn Stepper + 'a>,
    pub pair: Pair,
    rate: f64,
    /// How far the logarithm of the penalties has fallen since the drop.
    depth: f64,
    next_proof: f64,
    last_gap: f64,
}

impl<'a> Fall<'a> {
    /// From a `pair` that ADMM has reached after so many `steps`, with these step sizes.
    pub fn new(plan: &Plan<'a>, pair: &Pair, step_sizes: &[f64], steps: usize) -> Result<Self> {
        let rate = (SPAN / steps as f64).min(FASTEST_RATE);
        let steps = step_sizes.iter().map(|step| step * DROP.exp()).collect();
        let stepper = plan.resume(pair, Penalty::Falling { steps, rate })?;
        let pair = pair.clone();
        Ok(Self { stepper, pair, rate, depth: 0.0, next_proof: DROP, last_gap: f64::INFINITY })
    }

    /// Counts a step, and says whether a proof is due.
    pub fn advance(&mut self) -> bool {
        self.depth += self.rate;
        self.depth >= self.next_proof
    }

    /// Takes note of the gap that its dual has left, over the allowed one, and says whether to go on. The gap
    /// falls about as the penalties do, so the next proof comes when they have made up for what it lacks.
    pub fn is_gaining(&mut self, gap: f64) -> bool {
        self.next_proof = self.depth + gap.ln().clamp(LN_2, DROP);
        gap < std::mem::replace(&mut self.last_gap, gap) && self.depth < SPAN
    }
}
