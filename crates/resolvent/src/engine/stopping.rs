//! When a run has converged, stalled or diverged.

use super::{Certificate, Status, StepReport};

/// What is compared with the tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoppingRule {
    /// The certified [relative gap](Certificate::relative_gap).
    RelativeGap,
    /// The residual plus the step's error, over the larger of the first residual and the map's
    /// [scale](StepReport::with_scale). It does not bound the objective's error.
    RelativeResidual,
    /// The residual plus the step's error.
    AbsoluteResidual,
    /// The relative violation of the optimality conditions, for a map that measures it. It bounds
    /// nothing. A certified gap within the tolerance ends such a run too, and is then named instead.
    Stationarity,
    /// The certified [gap](Certificate::gap) itself. With an [absolute
    /// tolerance](super::Driver::absolute_tolerance), it may end any run that has a gap.
    AbsoluteGap,
    /// The optimum is zero to within rounding, and so has no relative gap. It may end any run that has
    /// a gap, and cannot be asked for.
    ZeroOptimum,
}

impl std::fmt::Display for StoppingRule {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::RelativeGap => "relative_gap",
            Self::RelativeResidual => "relative_residual",
            Self::AbsoluteResidual => "absolute_residual",
            Self::Stationarity => "stationarity",
            Self::AbsoluteGap => "absolute_gap",
            Self::ZeroOptimum => "zero_optimum",
        })
    }
}

/// The residual of a convergent iteration never rises far, so this growth is divergence.
const DIVERGENT_GROWTH: f64 = 1e10;

/// A map's resolution is a pessimist's figure, by about this factor.
const RESOLUTION_MARGIN: f64 = 16.0;
/// The fewest steps without progress that make a stall.
const STALL_PATIENCE: usize = 20;

/// Follows the measure that the stopping rule names.
pub(super) struct Monitor {
    rule: StoppingRule,
    tolerance: f64,
    absolute_tolerance: f64,
    /// Whether the map's resolution is of this rule's measure.
    has_resolution: bool,
    /// The first residual and the latest.
    residuals: Option<(f64, f64)>,
    resolution: f64,
    /// The step at which the measure last halved, and its value then.
    milestone: (usize, f64),
}

impl Monitor {
    pub(super) fn new(rule: StoppingRule, map_rule: StoppingRule, tolerance: f64) -> Self {
        Self {
            rule,
            tolerance,
            absolute_tolerance: 0.0,
            has_resolution: rule == map_rule
                || [rule, map_rule].iter().all(|rule| {
                    matches!(rule, StoppingRule::RelativeResidual | StoppingRule::AbsoluteResidual)
                }),
            residuals: None,
            resolution: 0.0,
            milestone: (0, f64::INFINITY),
        }
    }

    pub(super) fn with_absolute_tolerance(self, absolute_tolerance: f64) -> Self {
        Self { absolute_tolerance, ..self }
    }

    pub(super) fn deciding_rule(&self) -> StoppingRule {
        self.rule
    }

    pub(super) fn residuals(&self) -> Option<(f64, f64)> {
        self.residuals
    }

    pub(super) fn judge_step(&mut self, iteration: usize, report: &StepReport) -> Option<Status> {
        let residual = report.residual + report.error;
        let first = self.residuals.map_or(residual, |(first, _)| first);
        self.residuals = Some((first, report.residual));

        if report.verdict.is_some() {
            return report.verdict;
        }
        self.resolution = if self.has_resolution { report.resolution } else { 0.0 };
        let scale = first.max(report.scale);
        if !report.residual.is_finite()
            || (scale > 0.0 && report.residual > DIVERGENT_GROWTH * scale)
        {
            return Some(Status::Diverged);
        }
        let allowed = match self.rule {
            StoppingRule::RelativeGap | StoppingRule::AbsoluteGap | StoppingRule::ZeroOptimum => {
                return None;
            }
            StoppingRule::Stationarity => {
                let measure = report.stationarity?;
                let stalled = self.has_stalled(iteration, measure).then_some(Status::Stalled);
                return if measure <= self.tolerance { Some(Status::Converged) } else { stalled };
            }
            StoppingRule::RelativeResidual => self.tolerance * scale,
            StoppingRule::AbsoluteResidual => self.tolerance,
        };
        // An iterate that rounding holds still shows a residual of zero, which proves no more
        // than the resolution does.
        if residual <= allowed
            && allowed.is_finite()
            && self.resolution <= RESOLUTION_MARGIN * allowed
        {
            return Some(Status::Converged);
        }
        self.has_stalled(iteration, residual).then_some(Status::Stalled)
    }

    pub(super) fn judge_certificate(
        &mut self,
        iteration: usize,
        certificate: &Certificate,
    ) -> Option<Status> {
        let rule_met = match self.rule {
            StoppingRule::RelativeResidual | StoppingRule::AbsoluteResidual => return None,
            StoppingRule::AbsoluteGap => (certificate.gap() <= self.tolerance).then_some(self.rule),
            _ => certificate.rule_met(self.tolerance, self.absolute_tolerance),
        };
        if let Some(rule) = rule_met {
            self.rule = rule;
            return Some(Status::Converged);
        }
        if self.rule == StoppingRule::Stationarity {
            return None;
        }
        self.has_stalled(iteration, certificate.gap()).then_some(Status::Stalled)
    }

    /// Stalled: down where rounding matters, and not halved in the latter half of the run.
    fn has_stalled(&mut self, iteration: usize, measure: f64) -> bool {
        if measure < 0.5 * self.milestone.1 {
            self.milestone = (iteration, measure);
        }
        measure <= self.resolution && iteration >= 2 * self.milestone.0 + STALL_PATIENCE
    }
}
