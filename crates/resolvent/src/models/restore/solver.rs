//! The map that the driver runs: ADMM, steered by the penalty schedule and checked by the certifier.

use super::admm::{Admm, Splitting, Start, folds_loss};
use super::certificate::{Certifier, DualBound};
use super::options::Options;
use super::penalty::{Need, Schedule, Verdict};
use super::problem::Problem;
use super::rounding;
use crate::engine::{Certificate, FixedPointMap, Relaxation, Step, StepReport, StoppingRule};
use crate::error::Result;
use crate::numeric::Precision;

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-4;

/// The iteration moves on to `f64` once the gap is within this factor of `f32`'s rounding, or after
/// so many cycles of the penalty.
const ROUNDING_MARGIN: f64 = 8.0;
const MOST_SINGLE_CYCLES: i32 = 3;

pub(super) struct Solver<'a> {
    problem: &'a Problem<'a>,
    pub certifier: Certifier<'a>,
    pub schedule: Schedule,
    /// Built for the first step, which a problem with a closed form never takes.
    splitting: Option<Box<dyn Splitting<'a> + 'a>>,
    start: Start,
    pub precision: Precision,
    may_widen: bool,
    certificate_is_due: bool,
}

impl<'a> Solver<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        options: &Options,
        start: Start,
        tolerance: f64,
    ) -> Result<Self> {
        let certifier = Certifier::new(problem)?;
        // A long line is too ill-conditioned for `f32`, and is cheap anyway.
        let needs_double = tolerance < 1e-5 || problem.lattice.directions.len() < 2;
        let penalty_unit = problem.weight_unit() / problem.scale * problem.lattice.finest_spacing;
        let fixed = options.penalty.map(|penalty| penalty / penalty_unit);
        Ok(Self {
            problem,
            certifier,
            schedule: Schedule::new(problem, folds_loss(problem), fixed, start.rise),
            splitting: None,
            start,
            precision: options.precision.unwrap_or(if needs_double {
                Precision::F64
            } else {
                Precision::F32
            }),
            may_widen: options.precision.is_none(),
            certificate_is_due: false,
        })
    }

    /// Ends the solve, and returns the multipliers for a warm start.
    pub fn finish(&mut self) -> Vec<f32> {
        self.certifier.retire();
        self.splitting.take().map_or_else(Vec::new, Splitting::into_multipliers)
    }

    fn build(&mut self) -> Box<dyn Splitting<'a> + 'a> {
        let start = std::mem::take(&mut self.start);
        let penalties = self.schedule.penalties();
        match self.precision {
            Precision::F32 => {
                Box::new(Admm::<f32>::new(self.problem, &self.certifier, penalties, &start))
            }
            Precision::F64 => {
                Box::new(Admm::<f64>::new(self.problem, &self.certifier, penalties, &start))
            }
        }
    }

    /// The gap below which rounding may end progress.
    fn resolution(&self) -> f64 {
        let precision = if self.may_widen { Precision::F64 } else { self.precision };
        rounding::resolution(self.problem, self.certifier.objective(), precision)
    }

    /// The tolerance to steer by. One beyond the precision would keep a cycle from ending.
    fn reachable(&self, tolerance: f64, objective: f64) -> f64 {
        tolerance.max(rounding::of_iteration(self.problem, objective, self.precision) / objective)
    }

    fn is_within(&self, tolerance: f64) -> bool {
        self.certifier.certificate().relative_gap() <= tolerance
    }

    /// Whether `f32` is what keeps the gap from closing, and the precision is ours to choose.
    fn needs_widening(&self) -> bool {
        let gap = self.certifier.certificate().gap() / self.problem.objective_unit();
        let rounding =
            rounding::of_iteration(self.problem, self.certifier.objective(), Precision::F32);
        let is_held_back =
            gap < ROUNDING_MARGIN * rounding || self.schedule.cycle >= MOST_SINGLE_CYCLES;
        self.may_widen && self.precision == Precision::F32 && is_held_back
    }

    /// Acts on a certificate that fell short of the tolerance.
    fn learn(&mut self, bound: DualBound, tolerance: f64) {
        let objective = self.certifier.objective();
        let verdict = self.schedule.judge(bound, objective, self.reachable(tolerance, objective));
        if verdict == Verdict::GoOn {
            return;
        }
        if self.needs_widening() {
            self.precision = Precision::F64;
            self.splitting = self.splitting.take().map(|single| single.widened(&self.certifier));
            // Only rounding may have stopped the fall, so it gets another chance.
            return self.schedule.resume_fall();
        }
        self.schedule.begin_cycle(bound, objective, self.reachable(tolerance, objective));
        if let Some(splitting) = &mut self.splitting {
            splitting.restart(&self.certifier, self.schedule.penalties());
        }
    }
}

impl FixedPointMap for Solver<'_> {
    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let mut splitting = self.splitting.take().unwrap_or_else(|| self.build());
        let measures = self.schedule.advance();
        let measurement = splitting.step(step.relaxation, self.schedule.penalties(), measures);
        let unit = self.problem.objective_unit();
        let mut report = StepReport::new((unit * measurement.squared_residual).sqrt());
        if measures {
            let best = self.certifier.objective();
            let objective =
                if self.schedule.is_falling() { best } else { measurement.objective.min(best) };
            let objective = objective.max(self.certifier.least_scale());
            match self.schedule.observe(
                &measurement,
                objective,
                self.reachable(step.tolerance, objective),
            ) {
                Need::Nothing => {}
                Need::Point => {
                    splitting.offer_point(&mut self.certifier);
                    // An earlier cycle's lower bound may be enough.
                    self.certificate_is_due = self.is_within(step.tolerance);
                }
                Need::Certificate => self.certificate_is_due = true,
            }
            // A new cycle's estimates start high again, but what is proved is never lost.
            let proved_gap = self.certifier.certificate().relative_gap();
            let estimated_gap =
                (self.schedule.primal_error + self.schedule.dual_error).min(proved_gap);
            report = report
                .with_estimated_error(self.schedule.primal_error)
                .with_estimated_gap(estimated_gap);
        }
        self.splitting = Some(splitting);
        Ok(report.with_resolution(unit * self.resolution()))
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(self.schedule.relaxation())
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeGap
    }

    fn default_tolerance(&self) -> f64 {
        DEFAULT_TOLERANCE
    }

    fn wants_certificate(&self, tolerance: f64) -> bool {
        self.certificate_is_due || (self.splitting.is_none() && self.is_within(tolerance))
    }

    fn certify(&mut self, tolerance: f64) -> Result<Option<Certificate>> {
        let is_within = self.is_within(tolerance);
        let was_due = std::mem::take(&mut self.certificate_is_due);
        match &mut self.splitting {
            _ if is_within => {}
            None => self.certifier.offer_data(),
            Some(splitting) => {
                if !self.schedule.is_falling() {
                    splitting.offer_point(&mut self.certifier);
                }
                let bound = splitting.offer_dual(&mut self.certifier);
                if was_due && !self.is_within(tolerance) {
                    self.learn(bound, tolerance);
                }
            }
        }
        Ok(Some(self.certifier.certificate()))
    }
}
