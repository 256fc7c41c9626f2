//! The best point so far and its certificate, and when to work on the next.
//!
//! For any `Q` that is zero on the missing entries and at most the sparse weight in size, and any
//! `G` with `‖G‖₂` at most the rank weight, the optimum is at least `⟨Q, M⟩ − ½ ‖Q‖²`. Here `G = Q`,
//! or `G ≥ Q` under a sign constraint, and the square is left out for an exact split.

use super::factors::Factors;
use crate::engine::{
    Certificate, Driver, ErrorBudget, FixedPointMap, Relaxation, Step, StepReport, StoppingRule,
    Summary, Team,
};
use crate::error::Result;
use crate::numeric::dense::{Cholesky, greatest_eigenvalue};
use ndarray::{Array1, Array2};
use std::time::Instant;

pub(super) const DEFAULT_TOLERANCE: f64 = 1e-4;

/// What one check finds, in working units.
pub(super) struct Check {
    pub point: Factors,
    pub loss: f64,
    /// `⟨Q, M⟩` and `½ ‖Q‖²`, or zero for an exact split.
    pub linear: f64,
    pub quadratic: f64,
    /// An upper bound on `‖G‖₂`.
    pub spectral: f64,
}

/// An iteration for a low-rank model.
pub(super) trait Scheme: Send {
    /// Returns the report, and the residual as a share of the threshold.
    fn step(&mut self, step: &Step) -> Result<(StepReport, f64)>;

    /// The averagedness and the default relaxation.
    fn relaxation(&self) -> (f64, f64);

    fn prepare(&mut self, _checked: bool) -> Result<()> {
        Ok(())
    }

    /// `margin` is how much too large the spectral bound may be, as a share.
    fn check(&mut self, margin: f64) -> Result<Check>;

    /// Whether the point or the multiplier is about to get worse, so that a check should keep it.
    fn is_at_its_best(&self) -> bool {
        false
    }

    /// Whether the step still swings on purpose, so that a gap at rest is no stall.
    fn is_cycling(&self) -> bool {
        false
    }

    /// Says what share of the objective may be given up for a quicker proof.
    fn allow(&mut self, _share: f64) {}

    /// Called when a check falls short of what the residual promised.
    fn widen(&mut self) {}
}

/// A [`Scheme`] as a map for the driver.
pub(super) struct Solver<'a> {
    scheme: Box<dyn Scheme + 'a>,
    team: Team,
    rank_weight: f64,
    /// The objective in the data's units over that in working units.
    unit: f64,
    /// The relative gap below which rounding may end progress.
    resolution: f64,
    pub best: Factors,
    objective: f64,
    lower_bound: f64,
    /// From the scheme's relative residual to the gap, as the last check found it.
    calibration: f64,
    relative_residual: f64,
    /// The share of the tolerance that the scheme may use up. Failed checks shrink it.
    slack: f64,
    steps: usize,
    last_check: usize,
}

impl<'a> Solver<'a> {
    pub fn new(
        scheme: Box<dyn Scheme + 'a>,
        shape: (usize, usize),
        rank_weight: f64,
        unit: f64,
        resolution: f64,
        team: Team,
    ) -> Self {
        Self {
            scheme,
            team,
            rank_weight,
            unit,
            resolution,
            best: Factors::zero(shape),
            objective: f64::INFINITY,
            lower_bound: 0.0,
            calibration: 0.1,
            relative_residual: f64::INFINITY,
            slack: 0.4,
            steps: 0,
            last_check: 0,
        }
    }

    pub fn run(&mut self, driver: Driver<'_>, start: Instant) -> Result<Summary> {
        // A caller's budget is on the distance from the exact threshold, so none of that is waived.
        if driver.has_error_budget() {
            self.slack = 0.0;
        }
        driver.run_since(start, self)
    }

    fn estimated_gap(&self) -> f64 {
        self.calibration * self.relative_residual
    }
}

impl FixedPointMap for Solver<'_> {
    fn prepare(&mut self, checked: bool) -> Result<()> {
        self.scheme.prepare(checked)
    }

    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let root = self.unit.sqrt();
        let mut working = *step;
        working.accuracy /= root;
        self.scheme.allow(self.slack * step.tolerance);
        let (report, relative_residual) = self.scheme.step(&working)?;
        self.relative_residual = relative_residual;
        self.steps = self.steps + 1;
        let resolution = if self.objective.is_finite() && !self.scheme.is_cycling() {
            self.resolution * self.unit * self.objective
        } else {
            0.0
        };
        Ok(report
            .scaled(root)
            .with_estimated_gap(self.estimated_gap().min(1.0))
            .with_resolution(resolution))
    }

    fn averagedness(&self) -> f64 {
        self.scheme.relaxation().0
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(self.scheme.relaxation().1)
    }

    fn default_error_budget(&self) -> ErrorBudget {
        // The bound counts the residuals of values that barely pass the level, and so is generous.
        ErrorBudget::relative(8.0, 1.1)
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeGap
    }

    fn default_tolerance(&self) -> f64 {
        DEFAULT_TOLERANCE
    }

    fn team(&self) -> Team {
        self.team.clone()
    }

    fn wants_certificate(&self, tolerance: f64) -> bool {
        let waited = self.steps - self.last_check;
        (self.estimated_gap() <= tolerance && waited > self.steps / 16)
            || waited >= 30 + self.steps / 3
            || self.scheme.is_at_its_best()
    }

    fn certify(&mut self, tolerance: f64) -> Result<Option<Certificate>> {
        let Check { point, loss, linear, quadratic, spectral } =
            self.scheme.check(0.2 * tolerance)?;

        let objective = loss + self.rank_weight * point.values(&self.team).iter().sum::<f64>();
        self.team.require_in_step(point.right.iter().chain([&spectral, &objective]))?;
        if objective < self.objective {
            self.best = point;
            self.objective = objective;
        }
        let scale = (self.rank_weight / spectral).min(1.0).min(linear / (2.0 * quadratic)).max(0.0);
        let bound = scale * linear - scale * scale * quadratic;
        self.lower_bound = self.lower_bound.max(bound - 1e-13 * (scale * linear).abs());
        let gap = (self.objective - bound) / self.objective;
        if gap > tolerance && self.estimated_gap() <= tolerance {
            self.scheme.widen();
            self.slack *= 0.9;
        }
        if (gap / self.relative_residual).is_normal() {
            self.calibration = 1.2 * gap.abs() / self.relative_residual;
        }
        self.last_check = self.steps;
        Ok(Some(Certificate::new(self.unit * self.objective, self.unit * self.lower_bound)))
    }
}

/// An upper bound on `‖G‖₂` from the lower triangle of `GᵀG`, each entry a sum of `terms` products
/// at a time. For a large matrix it is about `margin` above the norm.
pub(super) fn spectral_bound(mut gram: Array2<f64>, terms: usize, margin: f64) -> Result<f64> {
    let side = gram.nrows();
    let rounding = f64::EPSILON * (terms + side + 64) as f64 * gram.diag().sum();
    if side <= 500 || rounding == 0.0 {
        return Ok((greatest_eigenvalue(gram.view())? + rounding).sqrt());
    }
    // A Cholesky factor of `tI − GᵀG` proves that t is above every eigenvalue, and is far cheaper.
    (0..side).for_each(|row| (0..row).for_each(|column| gram[[column, row]] = gram[[row, column]]));
    let estimate = crate::linear::Linear::dense(&gram)?.lanczos(60)?.sqrt();
    gram.mapv_inplace(|entry| -entry);
    let diagonal: Array1<f64> = gram.diag().to_owned();
    for excess in
        std::iter::successors(Some(margin.max(1e-12)), |excess| Some(8.0 * excess)).take(20)
    {
        let level = estimate * (1.0 + excess);
        gram.diag_mut().assign(&(&diagonal + level));
        if Cholesky::new(gram.view()).is_some() {
            return Ok((level * (1.0 + f64::EPSILON * (side * side) as f64) + rounding).sqrt());
        }
    }
    Ok(f64::INFINITY)
}
