//! The usual route: ADMM with a Fourier solve, steered by the penalty schedule.

use super::certificate::{Certifier, DualBound, Point, Scene};
use super::descent::Descent;
use super::penalty::{Need, Schedule, Verdict};
use super::{DEFAULT_TOLERANCE, Settings, rounding};
use crate::engine::{Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::total_variation::Start;
use crate::kernels::total_variation::admm::{Admm, Measurement, folds_loss};
use crate::numeric::{LEAST_SINGLE_TOLERANCE, Precision};
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;
use crate::structures::total_variation::Problem;

/// An iteration in `f32` moves on to `f64` once the gap is within this factor of `f32`'s rounding, or after so many
/// cycles of the penalty.
pub(super) const ROUNDING_MARGIN: f64 = 8.0;
const MOST_SINGLE_CYCLES: i32 = 3;

enum Kernel<'a> {
    /// Built for the first step, which a problem with a closed form never takes.
    Waiting(Start),
    F32(Admm<'a, f32>),
    F64(Admm<'a, f64>),
}

/// Evaluates an expression for a kernel of either precision, or another if there is none yet.
macro_rules! with_kernel {
    ($kernel:expr, $admm:ident => $body:expr, $otherwise:expr) => {
        match $kernel {
            Kernel::F32($admm) => $body,
            Kernel::F64($admm) => $body,
            Kernel::Waiting(_) => $otherwise,
        }
    };
}

pub(super) struct FourierAdmm<'a> {
    problem: &'a Problem<'a>,
    certifier: Certifier<'a>,
    kernel: Kernel<'a>,
    pub schedule: Schedule,
    pub precision: Precision,
    may_widen: bool,
    /// Whether the schedule has asked for the coming proof.
    awaits_proof: bool,
    descent: Descent,
}

impl<'a> FourierAdmm<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        certifier: Certifier<'a>,
        settings: Settings,
        start: Start,
        tolerance: f64,
    ) -> Self {
        // A long line is too ill-conditioned for `f32`, and is cheap anyway.
        let needs_double =
            tolerance < LEAST_SINGLE_TOLERANCE || problem.lattice.directions.len() < 2;
        let precision = if needs_double { Precision::F64 } else { Precision::F32 };
        let fixed = settings.working_penalty(problem);
        let descent = Descent::new(certifier.constant_objective);
        Self {
            problem,
            certifier,
            kernel: Kernel::Waiting(start),
            schedule: Schedule::new(problem, folds_loss(problem), fixed, settings.rise),
            precision: settings.precision.unwrap_or(precision),
            may_widen: settings.precision.is_none(),
            awaits_proof: false,
            descent,
        }
    }

    /// For a warm start.
    pub fn into_multipliers(self) -> Vec<f32> {
        drop(self.certifier);
        with_kernel!(self.kernel, admm => admm.into_multipliers(), Vec::new())
    }

    fn build(&mut self) {
        let Kernel::Waiting(start) = &self.kernel else { return };
        let penalties = self.schedule.penalties();
        self.kernel = match self.precision {
            Precision::F32 => Kernel::F32(Admm::new(self.problem, penalties, start)),
            Precision::F64 => Kernel::F64(Admm::new(self.problem, penalties, start)),
        };
    }

    /// The tolerance to steer by. One beyond the precision would keep a cycle from ending.
    fn reachable(&self, tolerance: f64, objective: f64) -> f64 {
        tolerance.max(rounding::of_iteration(self.problem, objective, self.precision) / objective)
    }

    /// Whether `f32` is what keeps the gap from closing, and the precision is ours to choose.
    fn needs_widening(&self, best: &Scene) -> bool {
        let gap = best.objective() - best.lower_bound();
        let rounding = rounding::of_iteration(self.problem, best.objective(), Precision::F32);
        let is_held_back =
            gap < ROUNDING_MARGIN * rounding || self.schedule.cycle >= MOST_SINGLE_CYCLES;
        self.may_widen && self.precision == Precision::F32 && is_held_back
    }

    /// Lets the schedule see a measurement, and does what it needs.
    fn steer(&mut self, measurement: &Measurement, best: &mut Scene, tolerance: f64) {
        let mut objective = best.objective();
        if !self.schedule.is_falling() {
            objective = measurement.objective.min(objective);
        }

        match self.schedule.observe(measurement, objective, self.reachable(tolerance, objective)) {
            Need::Nothing => {}
            Need::Point => {
                self.offer_point(best);
                // An earlier cycle's lower bound may be enough.
                self.awaits_proof = best.is_within(tolerance);
            }
            Need::Certificate => self.awaits_proof = true,
        }
    }

    fn offer_point(&mut self, best: &mut Scene) {
        let certifier = &mut self.certifier;
        with_kernel!(&mut self.kernel, admm => certifier.offer_point(best, admm.point()), certifier.offer_data(best));
    }

    /// Acts on a certificate that fell short of the tolerance.
    fn learn(&mut self, best: &Scene, bound: DualBound, tolerance: f64) {
        let objective = best.objective();
        let tolerance = self.reachable(tolerance, objective);
        if self.schedule.judge(bound, objective, tolerance) == Verdict::GoOn {
            return;
        }

        if self.needs_widening(best) {
            self.precision = Precision::F64;
            let single = std::mem::replace(&mut self.kernel, Kernel::Waiting(Start::default()));
            if let Kernel::F32(single) = single {
                self.kernel = Kernel::F64(single.widened());
            }
            // Only rounding may have stopped the fall, so it gets another chance.
            return self.schedule.resume_fall();
        }

        self.schedule.begin_cycle();
        let Point { scene, slopes } = &best.point;
        with_kernel!(&mut self.kernel, admm => admm.restart(scene, slopes, self.schedule.penalties()), ());
    }
}

impl Route for FourierAdmm<'_> {
    type Point = Point;

    fn defaults(&self) -> Defaults {
        Defaults::new(DEFAULT_TOLERANCE, Relaxation::constant(self.schedule.relaxation()))
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn step(&mut self, step: &Step, best: &mut Scene) -> Result<Stepped> {
        self.build();
        let measures = self.schedule.advance();
        let penalties = self.schedule.penalties();
        let measurement = with_kernel!(&mut self.kernel, admm => admm.step(step.relaxation, penalties, measures), unreachable!("it is built"));

        let mut report = StepReport::new((best.unit * measurement.squared_residual).sqrt());
        if measures {
            self.steer(&measurement, best, step.tolerance);
            // A new cycle's estimates start high again, but what is proved is never lost.
            let estimated_gap = self.schedule.primal_error + self.schedule.dual_error;
            report = report
                .with_estimated_error(self.schedule.primal_error)
                .with_estimated_gap(estimated_gap.min(best.certificate().relative_gap()));
        }

        let precision = if self.may_widen { Precision::F64 } else { self.precision };
        let resolution = if self.descent.seems_zero(best, best.objective()) {
            0.0
        } else {
            rounding::resolution(self.problem, best.objective(), precision)
        };
        let is_vanishing = measures
            && !self.schedule.is_falling()
            && self.descent.wants_proof(best, measurement.objective, step.index);
        let proof = if self.awaits_proof || is_vanishing { Proof::Now } else { Proof::Later };
        Ok(Stepped::new(report.with_resolution(best.unit * resolution), proof))
    }

    /// A field in working units. While the penalty falls for the dual, it is the best one.
    fn current_point(&mut self, best: &Scene) -> Result<Vec<f64>> {
        if self.schedule.is_falling() {
            let lattice = &self.problem.lattice;
            let mut field = best.point.scene.to_field(lattice);
            field
                .chunks_mut(lattice.strip_len())
                .for_each(|strip| self.problem.strip_to_working(strip));
            return Ok(field);
        }
        Ok(
            with_kernel!(&mut self.kernel, admm => crate::numeric::vector::cast(admm.point()), self.problem.field()),
        )
    }

    fn prove(&mut self, best: &mut Scene, occasion: Occasion) -> Result<Findings> {
        let was_awaited = std::mem::take(&mut self.awaits_proof);
        if best.is_within(occasion.tolerance) {
            return Ok(Findings::default());
        }

        if !self.schedule.is_falling() {
            self.offer_point(best);
        }
        let certifier = &mut self.certifier;
        let bound = with_kernel!(&mut self.kernel, admm => Some(admm.with_dual(|dual| certifier.offer_dual(best, dual))), None);
        if let Some(bound) = bound
            && was_awaited
            && !best.is_within(occasion.tolerance)
        {
            self.learn(best, bound, occasion.tolerance);
        }
        Ok(self.descent.observe(best, occasion.steps))
    }
}
