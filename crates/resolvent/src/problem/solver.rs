//! The one solver. It owns the best point and the timing of proofs, and runs a [`Route`].

use super::best::Best;
use super::timing::{Proof, Timing};
use crate::engine::{
    Certificate, ErrorBudget, FixedPointMap, Relaxation, Status, Step, StepReport, StoppingRule,
    Team,
};
use crate::error::Result;

/// The library's inner loops make far less error than they can prove, so they may prove this many
/// times the last residual.
const INNER_ERROR_SHARE: f64 = 8.0;

/// A way to solve one structure: a kernel, the policy for its steps, and a certifier.
pub(crate) trait Route {
    type Point;

    fn defaults(&self) -> Defaults;

    /// That of the kernel's map.
    fn averagedness(&self) -> f64;

    /// As [`FixedPointMap::prepare`].
    fn prepare(&mut self, _checked: bool) -> Result<()> {
        Ok(())
    }

    fn step(&mut self, step: &Step, best: &mut Best<Self::Point>) -> Result<Stepped>;

    /// Has the certifier evaluate the kernel's candidate, and offer the outcome to `best`.
    fn prove(&mut self, best: &mut Best<Self::Point>, occasion: Occasion) -> Result<Findings>;

    /// As [`FixedPointMap::current_point`].
    fn current_point(&mut self, _best: &Best<Self::Point>) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// `None` if the problem has no gap at all.
    fn certificate(&self, best: &Best<Self::Point>) -> Option<Certificate> {
        Some(best.certificate())
    }
}

/// What holds unless the user's driver says otherwise.
pub(crate) struct Defaults {
    pub tolerance: f64,
    pub relaxation: Relaxation,
    pub rule: StoppingRule,
    pub team: Team,
    /// Whether the start may already be good enough, so that a proof comes before the first step.
    pub proves_start: bool,
}

impl Defaults {
    /// For a route on one process that the gap decides.
    pub fn new(tolerance: f64, relaxation: Relaxation) -> Self {
        let rule = StoppingRule::RelativeGap;
        Self { tolerance, relaxation, rule, team: Team::default(), proves_start: false }
    }
}

pub(crate) struct Stepped {
    pub report: StepReport,
    pub proof: Proof,
    /// A cheap measure that is about proportional to the gap.
    pub relative_residual: Option<f64>,
}

impl Stepped {
    pub fn new(report: StepReport, proof: Proof) -> Self {
        Self { report, proof, relative_residual: None }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Occasion {
    pub tolerance: f64,
    /// Whether the relative residual has promised that this proof will do.
    pub was_promised: bool,
    pub steps: usize,
    /// Whether the driver wants it, as at the end of a run, and not the route.
    pub is_forced: bool,
}

#[derive(Default)]
pub(crate) struct Findings {
    /// The relative gap that this candidate's own bound leaves.
    pub gap: Option<f64>,
    /// For a run that the optimality conditions may end.
    pub stationarity: Option<f64>,
    /// How the run must end, short of a solution.
    pub verdict: Option<Status>,
}

pub(crate) struct Solver<R: Route> {
    pub route: R,
    pub best: Best<R::Point>,
    timing: Timing,
    /// Whether the kernel's present candidate has had its proof.
    is_proved: bool,
}

impl<R: Route> Solver<R> {
    pub fn new(route: R, best: Best<R::Point>) -> Self {
        Self { route, best, timing: Timing::new(), is_proved: false }
    }

    /// Prepares another run, after the route's problem has changed.
    pub fn rewind(&mut self) {
        self.timing = Timing::new();
        self.is_proved = false;
    }

    fn prove(&mut self, tolerance: f64, is_forced: bool) -> Result<Findings> {
        let was_promised = self.timing.estimated_gap().is_some_and(|gap| gap <= tolerance);
        let occasion = Occasion { tolerance, was_promised, steps: self.timing.steps, is_forced };
        let findings = self.route.prove(&mut self.best, occasion)?;
        self.timing.count_proof(findings.gap);
        self.is_proved = true;
        Ok(findings)
    }
}

impl<R: Route> FixedPointMap for Solver<R> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.route.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let Stepped { mut report, proof, relative_residual } =
            self.route.step(step, &mut self.best)?;
        self.is_proved = false;
        self.timing.count_step(relative_residual);
        if let Some(gap) = self.timing.estimated_gap() {
            report = report.with_estimated_gap(gap.min(1.0));
        }

        if self.timing.is_due(proof, step.tolerance) {
            let findings = self.prove(step.tolerance, false)?;
            report.verdict = findings.verdict;
            if let Some(stationarity) = findings.stationarity {
                report = report.with_stationarity(stationarity);
            }
        }
        Ok(report)
    }

    fn current_point(&mut self) -> Result<Vec<f64>> {
        self.route.current_point(&self.best)
    }

    fn wants_certificate(&self, tolerance: f64) -> bool {
        let is_start = self.timing.steps == 0;
        self.is_proved
            || (is_start && (self.route.defaults().proves_start || self.best.is_within(tolerance)))
    }

    fn certify(&mut self, tolerance: f64) -> Result<Option<Certificate>> {
        if !self.is_proved {
            self.prove(tolerance, true)?;
        }
        Ok(self.route.certificate(&self.best))
    }

    fn averagedness(&self) -> f64 {
        self.route.averagedness()
    }

    fn default_relaxation(&self) -> Relaxation {
        self.route.defaults().relaxation
    }

    fn default_error_budget(&self) -> ErrorBudget {
        ErrorBudget::summable(INNER_ERROR_SHARE)
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        self.route.defaults().rule
    }

    fn default_tolerance(&self) -> f64 {
        self.route.defaults().tolerance
    }

    fn team(&self) -> Team {
        self.route.defaults().team
    }
}
