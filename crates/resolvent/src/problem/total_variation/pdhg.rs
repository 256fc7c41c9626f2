//! The route for counts on a dark field: PDHG with a step size for each sample.
//!
//! ADMM's Fourier solve needs one penalty for the whole picture. On a dark field no such penalty
//! suits both the lights and the dark, whose scales are orders of magnitude apart. PDHG needs no
//! solve, so its steps can follow the scene. They are refitted in each round of iterations, but only
//! [`MOST_ROUNDS`] times, which keeps convergence.

use super::certificate::{Certifier, Scene};
use super::descent::Descent;
use super::{DEFAULT_TOLERANCE, rounding};
use crate::engine::{Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::total_variation::Start;
use crate::kernels::total_variation::pdhg::Pdhg;
use crate::numeric::Precision;
use crate::numeric::fourier::Convolution;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;
use crate::structures::total_variation::Problem;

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

pub(super) struct DarkField<'a> {
    problem: &'a Problem<'a>,
    certifier: Certifier<'a>,
    kernel: Pdhg<'a>,
    balance: f64,
    /// An estimate of the point's relative error at the last certificate.
    error: f64,
    descent: Descent,
}

impl<'a> DarkField<'a> {
    pub fn new(problem: &'a Problem<'a>, certifier: Certifier<'a>, start: &Start) -> Self {
        let transfer = problem.transfer().expect("a blur");
        let mut kernel =
            Pdhg::new(problem, Convolution::new(problem.lattice.grid, &transfer), start);
        kernel.fit_steps(1.0, 0.0);
        let descent = Descent::new(certifier.constant_objective);
        Self { problem, certifier, kernel, balance: 1.0, error: 1.0, descent }
    }

    /// For a warm start.
    pub fn into_multipliers(mut self) -> Vec<f32> {
        drop(self.certifier);
        self.kernel.multipliers()
    }

    fn begin_round(&mut self, objective: f64, tolerance: f64) {
        if self.error > tolerance || self.balance > GREATEST_BALANCE {
            self.balance = 1.0;
        } else if self.error < POINT_SHARE * tolerance {
            self.balance *= BALANCE_GROWTH;
        }
        self.kernel.fit_steps(self.balance, TILT_SHARE * tolerance * objective);
    }
}

impl Route for DarkField<'_> {
    type Point = super::certificate::Point;

    /// A round ends with a plain step, whose result is feasible.
    fn defaults(&self) -> Defaults {
        let relaxation =
            Relaxation::schedule(
                |index, _| if (index + 1) % ROUND == 0 { 1.0 } else { RELAXATION },
            );
        Defaults { proves_start: true, ..Defaults::new(DEFAULT_TOLERANCE, relaxation) }
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn step(&mut self, step: &Step, best: &mut Scene) -> Result<Stepped> {
        if step.index.is_multiple_of(ROUND) && (1..=MOST_ROUNDS).contains(&(step.index / ROUND)) {
            self.begin_round(best.objective(), step.tolerance);
        }
        let squared_residual = self.kernel.step(step.relaxation);

        let resolution = rounding::resolution(self.problem, best.objective(), Precision::F64);
        let report = StepReport::new((best.unit * squared_residual).sqrt())
            .with_scale((best.unit * best.objective()).sqrt())
            .with_estimated_error(self.error)
            .with_resolution(best.unit * resolution);
        Ok(Stepped::new(
            report,
            if (step.index + 1).is_multiple_of(ROUND) { Proof::Now } else { Proof::Later },
        ))
    }

    fn prove(&mut self, best: &mut Scene, occasion: Occasion) -> Result<Findings> {
        if !best.is_within(occasion.tolerance) {
            self.certifier.offer_point(best, self.kernel.point());
            self.kernel.with_dual(|dual| self.certifier.offer_dual(best, dual));
            self.error = self.kernel.complementarity() / best.objective();
        }
        Ok(self.descent.observe(best, occasion.steps))
    }
}
