//! What the driver asks of a map.

use super::progress::Stretch;
use super::{Certificate, Criterion, ErrorBudget, Relaxation, Status, StoppingRule, Team};
use crate::error::Result;

/// A map `T` together with its iterate `z`, in whatever form suits it.
///
/// The map takes the whole step itself, so it can fuse evaluation, relaxation and the residual's
/// norm into one sweep. For a plain `T`, implement [`Operator`](super::Operator) instead.
pub trait FixedPointMap {
    /// Does `z ← z + λ (T z + ε − z)`, with λ and the allowed ‖ε‖ from `step`.
    ///
    /// # Errors
    /// An error ends the run and reaches the caller of [`Driver::run`](super::Driver::run).
    fn step(&mut self, step: &Step) -> Result<StepReport>;

    /// Called before each step, and before its relaxation is chosen, for a map that varies.
    ///
    /// # Errors
    /// With `checked`, if the map's parameters break its convergence condition.
    fn prepare(&mut self, _checked: bool) -> Result<()> {
        Ok(())
    }

    /// The α in (0, 1] for which `T` is α-averaged. The default, 1, means nonexpansive.
    fn averagedness(&self) -> f64 {
        1.0
    }

    /// The relaxation to use if the user chooses none.
    fn default_relaxation(&self) -> Relaxation {
        Relaxation::safe_for(self.averagedness())
    }

    /// The error budget to use if the user chooses none.
    fn default_error_budget(&self) -> ErrorBudget {
        ErrorBudget::default()
    }

    /// The stopping rule to use if the user chooses none.
    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeResidual
    }

    /// The tolerance to use if the user chooses none.
    fn default_tolerance(&self) -> f64 {
        1e-6
    }

    /// The processes that run the map together. The driver stops all of them in the same step.
    fn team(&self) -> Team {
        Team::default()
    }

    /// For the library's own maps: the present point, in the map's own layout.
    #[doc(hidden)]
    fn current_point(&mut self) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// Whether a certificate is worth its cost now. Asked before the first step and after each.
    fn wants_certificate(&self, _tolerance: f64) -> bool {
        false
    }

    /// Proves a bound for the answer that the map would give now, if it can.
    ///
    /// Called when [`Self::wants_certificate`] says so, and before the run ends.
    ///
    /// # Errors
    /// As for [`Self::step`].
    fn certify(&mut self, _tolerance: f64) -> Result<Option<Certificate>> {
        Ok(None)
    }
}

/// The driver's request for one step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The number of steps before this one (k).
    pub index: usize,
    /// The relaxation (λₖ).
    pub relaxation: f64,
    /// The error allowed in `T z` (‖εₖ‖). It is infinite in the first step under a relative
    /// budget, when there is no residual to compare with yet.
    pub accuracy: f64,
    /// The tolerance that the run aims for.
    pub tolerance: f64,
    /// Whether [diagnostics](super::Driver::diagnostics) are asked for.
    pub diagnoses: bool,
    pub(crate) threads: Option<usize>,
}

/// What a map says about the step it took.
#[derive(Clone, Copy, Debug)]
pub struct StepReport {
    pub(super) residual: f64,
    pub(super) error: f64,
    pub(super) scale: f64,
    pub(super) estimated_gap: Option<f64>,
    pub(super) estimated_error: Option<f64>,
    pub(super) resolution: f64,
    pub(super) stationarity: Option<f64>,
    pub(super) ergodic_residual: Option<f64>,
    pub(super) criterion: Option<Criterion>,
    pub(super) stretch: Option<Stretch>,
    /// How the run must end, if the map knows.
    pub(crate) verdict: Option<Status>,
    /// Whether the step was taken from an extrapolated point that has proved worse, and is given up.
    pub(crate) is_dropped: bool,
}

impl StepReport {
    /// From `‖T z + ε − z‖` before the step, in the (semi-)norm in which `T` is averaged.
    pub fn new(residual: f64) -> Self {
        Self {
            residual,
            error: 0.0,
            scale: 0.0,
            estimated_gap: None,
            estimated_error: None,
            resolution: 0.0,
            stationarity: None,
            ergodic_residual: None,
            criterion: None,
            stretch: None,
            verdict: None,
            is_dropped: false,
        }
    }

    /// Whether rounding may be what holds the residual up.
    pub(crate) fn is_near_resolution(&self) -> bool {
        self.residual <= self.resolution
    }

    pub(crate) fn residual(&self) -> f64 {
        self.residual
    }

    /// The report in a norm that is `factor` times as large.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self { error: factor * self.error, ..self.map_norms(|norm| factor * norm) }
    }

    /// Applies `change` to the norm of each of the map's vectors, in a fixed order.
    pub(crate) fn map_norms(self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            residual: change(self.residual),
            scale: change(self.scale),
            ergodic_residual: self.ergodic_residual.map(&change),
            criterion: self
                .criterion
                .map(|own| Criterion::new(change(own.pointwise), own.ergodic.map(&change))),
            stretch: self.stretch.map(|own| Stretch { distance: change(own.distance), ..own }),
            ..self
        }
    }

    /// Adds a bound on the error ‖ε‖ that the step made.
    #[must_use]
    pub fn with_error(self, error: f64) -> Self {
        Self { error, ..self }
    }

    /// Adds the size against which the residual is relative, if it exceeds the first residual.
    #[must_use]
    pub fn with_scale(self, scale: f64) -> Self {
        Self { scale, ..self }
    }

    pub(crate) fn with_scale_at_least(self, scale: f64) -> Self {
        self.with_scale(self.scale.max(scale))
    }

    /// Adds a cheap estimate of the relative gap. It is shown to observers and decides nothing.
    #[must_use]
    pub fn with_estimated_gap(self, relative_gap: f64) -> Self {
        Self { estimated_gap: Some(relative_gap), ..self }
    }

    /// Adds a cheap estimate of the objective's relative error, which may fall long before the gap.
    #[must_use]
    pub fn with_estimated_error(self, relative_error: f64) -> Self {
        Self { estimated_error: Some(relative_error), ..self }
    }

    /// Adds the measure for [`StoppingRule::Stationarity`], in the steps that compute it.
    #[must_use]
    pub fn with_stationarity(self, stationarity: f64) -> Self {
        Self { stationarity: Some(stationarity), ..self }
    }

    /// Adds the level below which rounding may halt progress: of the absolute gap, the stationarity
    /// or the residual, by the map's default rule. Below it, the driver soon calls a run stalled.
    #[must_use]
    pub fn with_resolution(self, resolution: f64) -> Self {
        Self { resolution, ..self }
    }
}
