//! The route for any sum of terms.

use super::Running;
use super::best::Best;
use super::optimality::{Assessment, Scales, assess};
use super::solver::{Defaults, Findings, Occasion, Route, Stepped};
use super::timing::Proof;
use crate::engine::{Certificate, FixedPointMap, Step, StoppingRule};
use crate::error::Result;
use crate::numeric::{Precision, Real};

pub(super) struct SumRoute<T: Real> {
    pub running: Running<T>,
    pub scales: Scales,
}

impl<T: Real> Route for SumRoute<T> {
    type Point = Option<Assessment<T>>;

    fn defaults(&self) -> Defaults {
        let tolerance = if T::PRECISION == Precision::F32 { 1e-4 } else { 1e-6 };
        let relaxation = self.running.iteration.default_relaxation();
        Defaults { rule: StoppingRule::Stationarity, ..Defaults::new(tolerance, relaxation) }
    }

    fn averagedness(&self) -> f64 {
        self.running.iteration.averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.running.iteration.prepare(checked)
    }

    fn step(&mut self, step: &Step, _: &mut Best<Self::Point>) -> Result<Stepped> {
        let report = self.running.iteration.step(step)?;
        Ok(Stepped::new(report.with_resolution(1e3 * T::PRECISION.epsilon()), Proof::Periodically))
    }

    fn prove(&mut self, best: &mut Best<Self::Point>, occasion: Occasion) -> Result<Findings> {
        let assessment = best.point.insert(assess(&self.running, &mut self.scales)?);
        let gap = assessment.certificate.map(|certificate| certificate.relative_gap());
        // A gap that is closing as well is worth waiting for, since it is a proof.
        let is_closing = gap.is_some_and(|gap| gap < 1e3 * occasion.tolerance)
            && assessment.stationarity
                > (1e-3 * occasion.tolerance).max(1e3 * T::PRECISION.epsilon());
        Ok(Findings { gap, stationarity: (!is_closing).then_some(assessment.stationarity) })
    }

    fn certificate(&self, best: &Best<Self::Point>) -> Option<Certificate> {
        best.point.as_ref()?.certificate
    }
}
