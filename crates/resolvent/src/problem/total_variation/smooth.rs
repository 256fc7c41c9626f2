//! The route for a differentiable regularizer. Its dual needs no schedule: a proof comes when the residual promises it.

use super::certificate::{Certifier, Scene};
use super::penalty::fixed_penalties;
use super::{DEFAULT_TOLERANCE, Settings, rounding};
use crate::engine::{Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::total_variation::Start;
use crate::kernels::total_variation::admm::{Admm, Penalties};
use crate::kernels::total_variation::conjugate_gradients::{ConjugateGradients, Progress};
use crate::numeric::memory::Aligned;
use crate::numeric::vector::cast;
use crate::numeric::{LEAST_SINGLE_TOLERANCE, Precision, Real};
use crate::problem::Algorithm;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::{FIRST_MULTIPLE, Proof};
use crate::structures::total_variation::{Loss, Prior, Problem};

const RELAXATION: f64 = 1.8;
/// A rough solution ends at this relative decrement, or after so many steps.
const ROUGH_DECREMENT: f64 = 2e-2;
const MOST_ROUGH_STEPS: usize = 50;
/// The gap is usually below so many times the decrement. A proof that fails costs about five steps.
const GAP_PER_DECREMENT: f64 = 7.0;
/// Where the loss takes up all that the dual lacks, it is far nearer.
const DIRECT_GAP_PER_DECREMENT: f64 = 2.0;
/// An iteration in `f32` moves on to `f64` if its rounding would take this share of the tolerance, or if a proof
/// leaves this share of the gap that the last one did.
const ROUNDING_SHARE: f64 = 0.1;
const CLEAR_IMPROVEMENT: f64 = 0.7;

/// A kernel in either precision.
trait Kernel {
    fn step(&mut self, relaxation: f64) -> Progress;
    fn point(&mut self) -> Vec<f64>;
    fn offer(&mut self, certifier: &mut Certifier<'_>, best: &mut Scene);
    fn into_multipliers(self: Box<Self>) -> Vec<f32>;
}

struct FixedAdmm<'a, T> {
    admm: Admm<'a, T>,
    penalties: Penalties,
}

impl<T: Real> Kernel for FixedAdmm<'_, T> {
    fn step(&mut self, relaxation: f64) -> Progress {
        let measurement = self.admm.step(relaxation, self.penalties, true);
        Progress { decrement: measurement.squared_residual, objective: measurement.objective }
    }

    fn point(&mut self) -> Vec<f64> {
        cast(self.admm.point())
    }

    fn offer(&mut self, certifier: &mut Certifier<'_>, best: &mut Scene) {
        self.admm.with_dual(|dual| certifier.offer_dual(best, dual));
        certifier.offer_point(best, self.admm.point());
    }

    fn into_multipliers(self: Box<Self>) -> Vec<f32> {
        self.admm.into_multipliers()
    }
}

impl<T: Real> Kernel for ConjugateGradients<'_, T> {
    fn step(&mut self, _: f64) -> Progress {
        self.step()
    }

    fn point(&mut self) -> Vec<f64> {
        cast(Self::point(self))
    }

    fn offer(&mut self, certifier: &mut Certifier<'_>, best: &mut Scene) {
        self.with_dual(|dual, anchor| certifier.offer_dual_at(best, dual, anchor));
        certifier.offer_point(best, Self::point(self));
    }

    fn into_multipliers(self: Box<Self>) -> Vec<f32> {
        Vec::new()
    }
}

pub(super) struct Smoothed<'a> {
    problem: &'a Problem<'a>,
    certifier: Certifier<'a>,
    /// Built for the first step, from the `start`.
    kernel: Option<Box<dyn Kernel + 'a>>,
    start: Start,
    pub method: Algorithm,
    /// A hand-picked one for ADMM, in working units.
    penalty: Option<f64>,
    pub precision: Precision,
    may_widen: bool,
    last_gap: f64,
}

impl<'a> Smoothed<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        certifier: Certifier<'a>,
        settings: Settings,
        start: Start,
        tolerance: f64,
    ) -> Self {
        let takes_admm = matches!(problem.prior, Prior::Smooth(_))
            && (problem.loss != Loss::Poisson
                || settings.method == Algorithm::Admm
                || settings.penalty.is_some());
        let needs_double =
            tolerance < LEAST_SINGLE_TOLERANCE || problem.lattice.directions.len() < 2;
        let precision = if needs_double { Precision::F64 } else { Precision::F32 };
        Self {
            problem,
            certifier,
            kernel: None,
            start,
            method: if takes_admm { Algorithm::Admm } else { Algorithm::ConjugateGradients },
            penalty: settings.working_penalty(problem),
            precision: settings.precision.unwrap_or(precision),
            may_widen: settings.precision.is_none(),
            last_gap: f64::INFINITY,
        }
    }

    /// For a warm start.
    pub fn into_multipliers(self) -> Vec<f32> {
        drop(self.certifier);
        self.kernel.map_or_else(Vec::new, Kernel::into_multipliers)
    }

    fn build<T: Real>(&self, start: &Start) -> Box<dyn Kernel + 'a> {
        if self.method == Algorithm::ConjugateGradients {
            return Box::new(ConjugateGradients::<T>::new(self.problem, start));
        }
        let penalties = fixed_penalties(self.problem, self.penalty);
        Box::new(FixedAdmm { admm: Admm::<T>::new(self.problem, penalties, start), penalties })
    }

    fn kernel(&mut self) -> &mut (dyn Kernel + 'a) {
        if self.kernel.is_none() {
            let start = std::mem::take(&mut self.start);
            self.kernel = Some(match self.precision {
                Precision::F32 => self.build::<f32>(&start),
                Precision::F64 => self.build::<f64>(&start),
            });
        }
        self.kernel.as_deref_mut().expect("it is built")
    }

    fn widen(&mut self) {
        if self.may_widen
            && self.precision == Precision::F32
            && let Some(mut single) = self.kernel.take()
        {
            self.start = Start { x: single.point(), multipliers: single.into_multipliers() };
            self.precision = Precision::F64;
        }
    }
}

impl Route for Smoothed<'_> {
    type Point = super::certificate::Point;

    fn defaults(&self) -> Defaults {
        let relaxation = if self.method == Algorithm::Admm { RELAXATION } else { 1.0 };
        Defaults::new(DEFAULT_TOLERANCE, Relaxation::constant(relaxation))
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn step(&mut self, step: &Step, best: &mut Scene) -> Result<Stepped> {
        let Progress { decrement, objective } = self.kernel().step(step.relaxation);
        if rounding::of_smooth(self.problem, Precision::F32)
            > ROUNDING_SHARE * step.tolerance * objective
        {
            self.widen();
        }

        let precision = if self.may_widen { Precision::F64 } else { self.precision };
        let resolution = rounding::resolution(self.problem, best.objective(), precision)
            .max(rounding::of_smooth(self.problem, precision));
        let report =
            StepReport::new((best.unit * decrement).sqrt()).with_resolution(best.unit * resolution);

        let is_direct =
            self.problem.kernel.is_none() && self.method == Algorithm::ConjugateGradients;
        let factor = if is_direct { DIRECT_GAP_PER_DECREMENT } else { GAP_PER_DECREMENT };
        let relative_residual =
            Some(factor / FIRST_MULTIPLE * decrement / objective.max(f64::MIN_POSITIVE));
        Ok(Stepped { report, proof: Proof::ByEstimate, relative_residual })
    }

    fn current_point(&mut self, _: &Scene) -> Result<Vec<f64>> {
        Ok(self.kernel().point())
    }

    fn prove(&mut self, best: &mut Scene, occasion: Occasion) -> Result<Findings> {
        if best.is_within(occasion.tolerance) {
            return Ok(Findings::default());
        }
        self.kernel();
        self.kernel.as_mut().expect("it is built").offer(&mut self.certifier, best);
        self.certifier.release();

        let gap = best.certificate().relative_gap();
        if occasion.was_promised && gap > occasion.tolerance {
            if gap > CLEAR_IMPROVEMENT * self.last_gap {
                self.widen();
            }
            self.last_gap = gap;
        }
        Ok(Findings { gap: Some(gap), ..Findings::default() })
    }
}

/// A few steps of ADMM from the data, with no proof. The result is a field in working units.
pub(crate) fn rough_solution(problem: &Problem<'_>) -> Aligned<f32> {
    let penalties = fixed_penalties(problem, None);
    let mut admm = Admm::<f32>::new(problem, penalties, &Start::default());
    for _ in 0..MOST_ROUGH_STEPS {
        let measurement = admm.step(RELAXATION, penalties, true);
        if measurement.squared_residual <= ROUGH_DECREMENT * measurement.objective {
            break;
        }
    }
    admm.into_point()
}
