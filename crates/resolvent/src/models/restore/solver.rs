//! The map that the driver runs: ADMM, steered by the penalty schedule and checked by the certifier.

use super::Loss;
use super::admm::{Admm, Splitting, Start, folds_loss};
use super::certificate::Certifier;
use super::options::Options;
use super::penalty::{Need, Schedule};
use super::problem::Problem;
use crate::engine::{Certificate, FixedPointMap, Relaxation, Step, StepReport, StoppingRule};
use crate::error::Result;
use crate::numeric::Precision;

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-4;

pub(super) struct Solver<'a> {
    problem: &'a Problem<'a>,
    pub certifier: Certifier<'a>,
    pub schedule: Schedule,
    /// Built for the first step, which a problem with a closed form never takes.
    splitting: Option<Box<dyn Splitting + 'a>>,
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

    fn build(&mut self) -> Box<dyn Splitting + 'a> {
        let (start, penalties) = (std::mem::take(&mut self.start), self.schedule.penalties());
        match self.precision {
            Precision::F32 => {
                Box::new(Admm::<f32>::new(self.problem, &self.certifier, penalties, &start))
            }
            Precision::F64 => {
                Box::new(Admm::<f64>::new(self.problem, &self.certifier, penalties, &start))
            }
        }
    }

    /// About how much the objective grows when every sample is off by one, in working units.
    fn sensitivity(&self, objective: f64) -> f64 {
        let lattice = &self.problem.lattice;
        let slope = self.problem.weight * lattice.directions.len() as f64
            + f64::from(self.problem.loss == Loss::L1);
        slope * lattice.field_len() as f64 + objective
    }

    /// About what rounding in `precision` adds to the gap, in working units.
    fn rounding(&self, precision: Precision) -> f64 {
        self.rounding_at(precision, self.certifier.objective())
    }

    fn rounding_at(&self, precision: Precision, objective: f64) -> f64 {
        let samples = self.problem.lattice.field_len() as f64;
        // With a blur, the proof needs the loss's multipliers to within a small share of the weight.
        let multiplier =
            if self.problem.loss == Loss::L1 { 1.0 } else { (2.0 * objective / samples).sqrt() };
        let is_blurred = self.problem.kernel.is_some() && self.problem.weight > 0.0;
        let share =
            if is_blurred { (4.0 * multiplier / self.problem.weight).min(1e4) } else { 0.0 };
        precision.epsilon() * (self.sensitivity(objective) + share * objective)
    }

    /// The gap below which rounding may end progress: that of the iteration, or of the answer.
    fn resolution(&self) -> f64 {
        let offset = self
            .problem
            .channels
            .iter()
            .map(|channel| channel.offset.abs() / self.problem.scale)
            .fold(0.0, f64::max);
        let iteration = if self.may_widen { Precision::F64 } else { self.precision };
        let answer = (1.0 + offset)
            * self.problem.precision().epsilon()
            * self.sensitivity(self.certifier.objective());
        // The certificate's own allowance for rounding grows with the length of an axis.
        let proof = 64.0
            * self.problem.lattice.domain.iter().sum::<usize>() as f64
            * self.rounding(Precision::F64);
        (16.0 * self.rounding(iteration)).max(4.0 * answer).max(16.0 * proof)
    }

    /// The tolerance to steer by. One beyond the precision would keep a cycle from ending.
    fn reachable(&self, tolerance: f64, objective: f64) -> f64 {
        tolerance.max(self.rounding_at(self.precision, objective) / objective)
    }

    fn is_within(&self, tolerance: f64) -> bool {
        self.certifier.certificate().relative_gap() <= tolerance
    }

    fn restart(&mut self) {
        let gap = self.certifier.certificate().gap() / self.problem.objective_unit();
        if self.may_widen
            && self.precision == Precision::F32
            && (gap < 8.0 * self.rounding(Precision::F32) || self.schedule.cycle >= 4)
        {
            self.precision = Precision::F64;
            let multipliers =
                self.splitting.take().map_or_else(Vec::new, Splitting::into_multipliers);
            let mut x: Vec<f64> = (0..self.problem.lattice.strips())
                .flat_map(|strip| self.certifier.best(strip))
                .copied()
                .collect();
            x.chunks_mut(self.problem.lattice.strip_len())
                .for_each(|strip| self.problem.strip_to_working(strip));
            self.start = Start { x, multipliers, rise: None };
        } else if let Some(splitting) = &mut self.splitting {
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
            report = report
                .with_estimated_error(self.schedule.error)
                .with_estimated_gap(self.schedule.error + self.schedule.looseness);
        }
        self.splitting = Some(splitting);
        Ok(report.with_resolution(unit * self.resolution()))
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(self.schedule.temper.relaxation)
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
                let objective = self.certifier.objective();
                if was_due
                    && !self.is_within(tolerance)
                    && self.schedule.learn(bound, objective, self.reachable(tolerance, objective))
                {
                    self.restart();
                }
            }
        }
        Ok(Some(self.certifier.certificate()))
    }
}
