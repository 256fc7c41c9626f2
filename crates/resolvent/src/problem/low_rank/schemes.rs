//! The tuned kernels, each with its policy.

use super::certificate::{Certifier, Check};
use super::estimated;
use super::steps::Steps;
use crate::engine::{Step, StepReport};
use crate::error::Result;
use crate::kernels::low_rank::{Accelerated, DouglasRachford, Relief};
use crate::methods::{NO_OVERRELAXATION, OVERRELAXATION};
use crate::numeric::Real;
use crate::numeric::vector::{update, vectorized};
use crate::problem::solver::Stepped;
use crate::problem::timing::Proof;

/// Continuation: the weight starts high and falls by this factor, which keeps the early ranks low.
const WEIGHT_FALL: f64 = 0.8;
/// The step is only tried longer in this many iterations, so that it settles.
const GROWING_STEPS: usize = 2000;
// The relief's share of the threshold goes as the root of what each singular value may add to the
// gap, up to a limit.
const RELIEF_FACTOR: f64 = 0.1;
const GREATEST_RELIEF: f64 = 0.02;

/// An iteration for a low-rank model.
pub(super) trait Scheme {
    /// The present point, if it is at hand.
    fn point(&self) -> Option<&crate::structures::low_rank::Factors> {
        None
    }

    /// `slack` is the share of the objective that may be given up for a quicker proof.
    fn step(&mut self, step: &Step, slack: f64) -> Result<Stepped>;

    fn averagedness(&self) -> f64;

    fn relaxation(&self) -> f64;

    fn prepare(&mut self, _checked: bool) -> Result<()> {
        Ok(())
    }

    /// Hands its point and its dual to the certifier.
    fn check(&self, certifier: &Certifier<'_>, margin: f64) -> Result<Check>;

    /// Whether the step still swings on purpose, so that a gap at rest is no stall.
    fn is_cycling(&self) -> bool {
        false
    }

    /// Called when a check falls short of what the residual promised.
    fn widen(&mut self) {}
}

pub(super) struct Continuation<'a> {
    kernel: Accelerated<'a>,
    weight: f64,
    present_weight: f64,
}

impl<'a> Continuation<'a> {
    pub fn new(kernel: Accelerated<'a>, weight: f64, first_weight: f64) -> Self {
        Self { kernel, weight, present_weight: first_weight.max(weight) }
    }
}

impl Scheme for Continuation<'_> {
    fn point(&self) -> Option<&crate::structures::low_rank::Factors> {
        Some(self.kernel.point())
    }

    fn step(&mut self, step: &Step, slack: f64) -> Result<Stepped> {
        // The objective is at least its nuclear term, and that at least the weight times the norm.
        let allowance = slack * self.kernel.norm() / (self.kernel.point().rank() + 1) as f64;
        let share = (RELIEF_FACTOR * (allowance / self.weight).sqrt()).min(GREATEST_RELIEF);
        self.kernel.thresholder.relief = Relief { share, allowance };

        let may_grow = step.index < GROWING_STEPS;
        let (report, relative_residual) =
            self.kernel.step(self.present_weight, may_grow, step.accuracy)?;
        let is_falling = self.present_weight > self.weight;
        self.present_weight = (WEIGHT_FALL * self.present_weight).max(self.weight);
        Ok(estimated(report, if is_falling { f64::INFINITY } else { relative_residual }))
    }

    fn averagedness(&self) -> f64 {
        NO_OVERRELAXATION
    }

    fn relaxation(&self) -> f64 {
        1.0
    }

    fn check(&self, certifier: &Certifier<'_>, margin: f64) -> Result<Check> {
        certifier.check(self.kernel.point(), margin, &|_, data, block| {
            vectorized!(update(block, [data], |low, [data]| data - low));
        })
    }

    fn widen(&mut self) {
        self.kernel.thresholder.widen();
    }
}

pub(super) struct Cycling<'a, T> {
    pub kernel: DouglasRachford<'a, T>,
    pub steps: Steps,
    /// The Frobenius norm of the data.
    pub scale: f64,
}

impl<T: Real> Scheme for Cycling<'_, T> {
    fn step(&mut self, step: &Step, _: f64) -> Result<Stepped> {
        let moves = self.kernel.step(self.steps.step, step.relaxation, step.accuracy)?;
        self.steps.advance(step.index, moves.squares, step.tolerance);

        let report = StepReport::new(moves.residual).with_error(moves.error).with_scale(self.scale);
        let mut stepped = estimated(report, moves.residual / moves.level);
        // At a turn, the point or the multiplier is about to get worse.
        if self.steps.has_turned {
            stepped.proof = Proof::Now;
        }
        Ok(stepped)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn relaxation(&self) -> f64 {
        OVERRELAXATION
    }

    fn check(&self, certifier: &Certifier<'_>, margin: f64) -> Result<Check> {
        let offer =
            |place, data: &[f64], block: &mut [f64]| self.kernel.write_dual(place, data, block);
        certifier.check(self.kernel.point(), margin, &offer)
    }

    fn is_cycling(&self) -> bool {
        self.steps.is_cycling()
    }

    fn widen(&mut self) {
        self.kernel.thresholder.widen();
    }
}
