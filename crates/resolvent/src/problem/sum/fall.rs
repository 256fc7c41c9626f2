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
use crate::numeric::Precision;

// The penalties jump down, and then fall by a span of logarithms in as many steps as the run has taken. A
// problem that took long to solve takes long to prove, and a hasty fall freezes the dual.
const JUMP: f64 = 0.05;
const SPAN: f64 = 25.0;
const FASTEST_RATE: f64 = 0.4;
// The gap falls about as the penalties do. So a proof comes when their logarithm has fallen by what the last
// one lacked, within limits, and the first after the longest wait.
const SHORTEST_WAIT: f64 = 0.7;
const LONGEST_WAIT: f64 = 3.5;
// The fall ends when a proof leaves more than this share of the last one's gap, or at this depth.
const PROGRESS: f64 = 0.8;
const GREATEST_DEPTH: f64 = 14.0;

// A fall begins when the point's error seems below a share of the allowed gap, which shrinks with each fall. That
// error is about the point's slack, plus a share of the latest slope of the objective times the length of the run.
const PRIMAL_SHARE: f64 = 0.7;
const TIGHTENING: f64 = 0.6;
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
    pub fn is_watching(&self) -> bool {
        self.last_look.is_some()
    }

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
        let is_due = error <= PRIMAL_SHARE * TIGHTENING.powi(self.count) * allowed_gap;
        self.count += i32::from(is_due);
        is_due.then_some(steps)
    }
}

pub(super) struct Fall<'a> {
    pub stepper: Box<dyn Stepper + 'a>,
    pub pair: Pair,
    rate: f64,
    /// How far the logarithm of the penalties has fallen since the jump.
    depth: f64,
    next_proof: f64,
    last_gap: f64,
}

impl<'a> Fall<'a> {
    /// From a `pair` that ADMM has reached after so many `steps`, with these step sizes.
    pub fn new(plan: &Plan<'a>, pair: &Pair, step_sizes: &[f64], steps: usize) -> Result<Self> {
        let rate = (SPAN / steps as f64).min(FASTEST_RATE);
        let penalty =
            Penalty::Falling { steps: step_sizes.iter().map(|step| step / JUMP).collect(), rate };
        let stepper = plan.resume(pair, Precision::F64, penalty)?;
        Ok(Self {
            stepper,
            pair: pair.clone(),
            rate,
            depth: 0.0,
            next_proof: LONGEST_WAIT,
            last_gap: f64::INFINITY,
        })
    }

    /// Counts a step, and says whether a proof is due.
    pub fn advance(&mut self) -> bool {
        self.depth += self.rate;
        self.depth >= self.next_proof
    }

    /// Takes note of the gap that its dual has left, over the allowed one, and says whether to go on.
    pub fn is_gaining(&mut self, gap: f64) -> bool {
        self.next_proof = self.depth + gap.ln().clamp(SHORTEST_WAIT, LONGEST_WAIT);
        gap < PROGRESS * std::mem::replace(&mut self.last_gap, gap) && self.depth < GREATEST_DEPTH
    }
}
