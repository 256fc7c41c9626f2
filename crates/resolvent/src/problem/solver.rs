//! A method together with the checks that decide when a problem is solved.

use super::optimality::{Assessment, Scales, assess};
use super::{Running, Solution};
use crate::engine::{
    Certificate, ErrorBudget, FixedPointMap, Relaxation, Step, StepReport, StoppingRule, Summary,
};
use crate::error::Result;
use crate::numeric::{Precision, Real};

pub(super) struct Solver<T: Real> {
    running: Running<T>,
    scales: Scales,
    /// Of the present iterate, if it has been assessed.
    assessment: Option<Assessment<T>>,
    next_check: usize,
}

impl<T: Real> Solver<T> {
    pub fn new(running: Running<T>) -> Self {
        Self { running, scales: Scales::default(), assessment: None, next_check: 0 }
    }

    fn assessment(&mut self) -> Result<&Assessment<T>> {
        let assessment =
            self.assessment.take().map_or_else(|| assess(&self.running, &mut self.scales), Ok)?;
        Ok(self.assessment.insert(assessment))
    }

    pub fn into_solution(mut self, summary: Summary) -> Result<Solution<T>> {
        let assessment =
            self.assessment.take().map_or_else(|| assess(&self.running, &mut self.scales), Ok)?;
        Ok(Solution {
            assessment,
            summary,
            algorithm: self.running.algorithm,
            reason: self.running.reason,
        })
    }
}

impl<T: Real> FixedPointMap for Solver<T> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.running.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let report =
            self.running.iteration.step(step)?.with_resolution(1e3 * T::PRECISION.epsilon());
        self.assessment = None;
        if step.index < self.next_check {
            return Ok(report);
        }
        // A check costs a few steps, so checks thin out as the run grows.
        self.next_check = step.index + (2 + step.index).min(8 + step.index / 10).min(100);
        let assessment = self.assessment()?;
        let gap = assessment.certificate.map(|certificate| certificate.relative_gap());
        // A gap that is closing as well is worth waiting for, since it is a proof.
        let is_closing = gap.is_some_and(|gap| gap < 1e3 * step.tolerance)
            && assessment.stationarity > (1e-3 * step.tolerance).max(1e3 * T::PRECISION.epsilon());
        Ok(if is_closing { report } else { report.with_stationarity(assessment.stationarity) })
    }

    fn averagedness(&self) -> f64 {
        self.running.iteration.averagedness()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.running.iteration.default_relaxation()
    }

    fn default_error_budget(&self) -> ErrorBudget {
        // The library's inner loops make far less error than they can prove.
        ErrorBudget::relative(8.0, 1.1)
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::Stationarity
    }

    fn default_tolerance(&self) -> f64 {
        if T::PRECISION == Precision::F32 { 1e-4 } else { 1e-6 }
    }

    fn wants_certificate(&self, _: f64) -> bool {
        self.assessment.is_some()
    }

    fn certify(&mut self, _: f64) -> Result<Option<Certificate>> {
        Ok(self.assessment()?.certificate)
    }
}
