//! Deblurring counts on a dark field: PDHG with a step size for each sample.
//!
//! ADMM's Fourier solve needs one penalty for the whole picture. On a dark field no such penalty
//! suits both the lights and the dark, whose scales are orders of magnitude apart. PDHG needs no
//! solve, so its [steps](steps) can follow the scene:
//!
//! ```text
//! x⁺ = clamp(x − τ (Kᵀq + Dᵀp)),   x̄ = 2 x⁺ − x
//! q⁺ = prox of σ loss* at q + σ K x̄
//! p⁺ = projection of p + σ D x̄ onto the dual ball
//! ```
//!
//! The steps are refitted in each round of iterations, but only [`MOST_ROUNDS`] times, which keeps
//! convergence.

mod iteration;
mod steps;

use super::admm::Start;
use super::analysis::levels::Levels;
use super::certificate::Certifier;
use super::convolution::Convolution;
use super::problem::Problem;
use super::solver::DEFAULT_TOLERANCE;
use super::{Loss, rounding};
use crate::engine::{Certificate, FixedPointMap, Relaxation, Step, StepReport, StoppingRule};
use crate::error::Result;
use crate::numeric::Precision;
use iteration::Iteration;

/// The iterations between two certificates.
const ROUND: usize = 40;
const MOST_ROUNDS: usize = 400;
const RELAXATION: f64 = 1.8;

/// Long primal steps make the multipliers feasible sooner, on which the gap depends. So the balance
/// grows by this factor in each round that ends with the point's estimated error below this share
/// of the tolerance. It returns to one if the error is above the tolerance, or at this limit,
/// where the dual steps have become too short.
const BALANCE_GROWTH: f64 = 1.5;
const POINT_SHARE: f64 = 0.5;
const GREATEST_BALANCE: f64 = 30.0;
/// The share of the tolerance that the tilt of the gradient may cost.
const TILT_SHARE: f64 = 0.5;

/// A field is dark if its darkest part has at most this share of the typical light.
const DARK_SHARE: f64 = 0.003;

/// Whether the problem is one of counts from lights on a dark field.
pub(super) fn suits(problem: &Problem<'_>) -> bool {
    let is_dark = |levels: Levels| levels.darkest < DARK_SHARE * levels.typical_light;
    problem.loss == Loss::Poisson
        && problem.kernel.is_some()
        && problem.weight > 0.0
        && Levels::of(problem).is_some_and(is_dark)
}

pub(super) struct Pdhg<'a> {
    problem: &'a Problem<'a>,
    pub certifier: Certifier<'a>,
    iteration: Iteration<'a>,
    iterations: usize,
    balance: f64,
    /// An estimate of the point's relative error at the last certificate.
    error: f64,
}

impl<'a> Pdhg<'a> {
    pub fn new(problem: &'a Problem<'a>, start: &Start) -> Result<Self> {
        let certifier = Certifier::new(problem)?;
        let convolution =
            Convolution::new(&problem.lattice, problem.kernel.as_ref().expect("a blur"));
        let mut iteration = Iteration::new(problem, convolution, start);
        iteration.fit_steps(1.0, 0.0);
        Ok(Self { problem, certifier, iteration, iterations: 0, balance: 1.0, error: 1.0 })
    }

    /// Ends the solve, and returns the multipliers for a warm start.
    pub fn finish(&mut self) -> Vec<f32> {
        self.certifier.retire();
        self.iteration.multipliers()
    }

    fn begin_round(&mut self, tolerance: f64) {
        if self.error > tolerance || self.balance > GREATEST_BALANCE {
            self.balance = 1.0;
        } else if self.error < POINT_SHARE * tolerance {
            self.balance *= BALANCE_GROWTH;
        }
        self.iteration.fit_steps(self.balance, TILT_SHARE * tolerance * self.certifier.objective());
    }
}

impl FixedPointMap for Pdhg<'_> {
    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let round = self.iterations / ROUND;
        if self.iterations.is_multiple_of(ROUND) && (1..=MOST_ROUNDS).contains(&round) {
            self.begin_round(step.tolerance);
        }
        self.iterations += 1;

        let unit = self.problem.objective_unit();
        let squared_residual = self.iteration.step(step.relaxation);
        let resolution =
            rounding::resolution(self.problem, self.certifier.objective(), Precision::F64);
        Ok(StepReport::new((unit * squared_residual).sqrt())
            .with_scale((unit * self.certifier.objective()).sqrt())
            .with_estimated_error(self.error)
            .with_resolution(unit * resolution))
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    /// A round ends with a plain step, whose result is feasible.
    fn default_relaxation(&self) -> Relaxation {
        Relaxation::schedule(|index, _| if (index + 1) % ROUND == 0 { 1.0 } else { RELAXATION })
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeGap
    }

    fn default_tolerance(&self) -> f64 {
        DEFAULT_TOLERANCE
    }

    fn wants_certificate(&self, _: f64) -> bool {
        self.iterations.is_multiple_of(ROUND)
    }

    fn certify(&mut self, tolerance: f64) -> Result<Option<Certificate>> {
        if self.certifier.certificate().relative_gap() > tolerance {
            self.iteration.offer(&mut self.certifier);
            self.error = self.iteration.complementarity() / self.certifier.objective();
        }
        Ok(Some(self.certifier.certificate()))
    }
}
