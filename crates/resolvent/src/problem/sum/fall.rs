//! Finishing ADMM's dual with falling penalties.
//!
//! A bound must scale the whole dual into its ball, so it pays for the worst entry. A small penalty evens
//! that out in a few steps, but spoils the point. So a copy of the iteration takes those steps, in `f64`,
//! and offers only its duals. The iteration itself waits, and its convergence is untouched.

use super::certifier::Pair;
use super::plan::Plan;
use super::stepper::Stepper;
use crate::error::Result;
use crate::methods::Penalty;
use crate::numeric::Precision;

// The penalties jump down, and then fall by a span of logarithms in as many steps as the run has taken. A
// problem that took long to solve takes long to prove, and a hasty fall freezes the dual.
const JUMP: f64 = 0.1;
const SPAN: f64 = 25.0;
const FASTEST_RATE: f64 = 0.4;
/// A proof comes each time that their logarithm has fallen by this.
const FALL_BETWEEN_PROOFS: f64 = 1.5;
// The fall ends when a proof leaves more than this share of the last one's gap, or after so many.
const PROGRESS: f64 = 0.8;
const MOST_PROOFS: usize = 8;

pub(super) struct Fall<'a> {
    pub stepper: Box<dyn Stepper + 'a>,
    pub pair: Pair,
    interval: usize,
    steps: usize,
    last_gap: f64,
}

impl<'a> Fall<'a> {
    /// From a `pair` that ADMM has reached after so many `steps`, with these step sizes.
    pub fn new(plan: &Plan<'a>, pair: &Pair, step_sizes: &[f64], steps: usize) -> Result<Self> {
        let rate = (crate::knob("SPAN", SPAN) / steps as f64).min(FASTEST_RATE);
        let penalty = Penalty::Falling {
            steps: step_sizes.iter().map(|step| step / crate::knob("JUMP", JUMP)).collect(),
            rate,
        };
        let stepper = plan.resume(pair, Precision::F64, penalty)?;
        Ok(Self {
            stepper,
            pair: pair.clone(),
            interval: (FALL_BETWEEN_PROOFS / rate).ceil() as usize,
            steps: 0,
            last_gap: f64::INFINITY,
        })
    }

    /// Counts a step, and says whether a proof is due.
    pub fn advance(&mut self) -> bool {
        self.steps += 1;
        self.steps.is_multiple_of(self.interval)
    }

    /// Takes note of the gap that its dual has left, and says whether to go on.
    pub fn is_gaining(&mut self, gap: f64) -> bool {
        gap < PROGRESS * std::mem::replace(&mut self.last_gap, gap)
            && self.steps < MOST_PROOFS * self.interval
    }
}
