//! How a run ended.

use super::{Certificate, Progress, StoppingRule};
use std::fmt;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The stopping rule met the tolerance.
    Converged,
    /// The iteration limit came first.
    MaxIterations,
    /// The time limit came first.
    TimeLimit,
    /// An observer or a [`CancelToken`](super::CancelToken) stopped the run.
    Interrupted,
    /// Progress ended short of the tolerance, usually because of rounding.
    Stalled,
    /// The residual overflowed or grew without bound.
    Diverged,
    /// No point meets the constraints, as a [ray](crate::problem::Solution::ray) shows.
    Infeasible,
    /// The objective has no lower bound, as a [ray](crate::problem::Solution::ray) shows.
    Unbounded,
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Converged => "converged",
            Self::MaxIterations => "max_iterations",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
            Self::Stalled => "stalled",
            Self::Diverged => "diverged",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
        })
    }
}

/// The outcome of a run, apart from the solution itself.
#[derive(Clone, Debug)]
pub struct Summary {
    pub(super) status: Status,
    pub(super) rule: StoppingRule,
    pub(super) tolerance: f64,
    pub(super) iterations: usize,
    pub(super) seconds: f64,
    pub(super) residual: Option<f64>,
    pub(super) certificate: Option<Certificate>,
    pub(super) trace: Vec<Progress>,
}

impl Summary {
    /// This run and a `later` one on the same clock, as one run on the sum of their problems.
    ///
    /// The rule is the relative gap if the sum meets that, and else the one that a part needed instead.
    pub(crate) fn followed_by(mut self, later: &Self) -> Self {
        if self.status == Status::Converged || later.status == Status::Diverged {
            self.status = later.status;
            self.rule = match (self.rule, later.rule) {
                (own, StoppingRule::RelativeGap) if later.status == Status::Converged => own,
                (StoppingRule::AbsoluteGap, StoppingRule::ZeroOptimum) => StoppingRule::AbsoluteGap,
                (_, rule) => rule,
            };
        }
        let renumbered =
            |row: &Progress| Progress { iteration: self.iterations + row.iteration, ..*row };
        self.trace.extend(later.trace.iter().map(renumbered));
        self.iterations += later.iterations;
        self.seconds = later.seconds;
        self.residual = later.residual.or(self.residual);
        self.certificate = self.certificate.zip(later.certificate).map(|(a, b)| a.plus(b));

        let is_relative = self.certificate.is_some_and(|sum| sum.relative_gap() <= self.tolerance);
        if is_relative && matches!(self.rule, StoppingRule::AbsoluteGap | StoppingRule::ZeroOptimum)
        {
            self.rule = StoppingRule::RelativeGap;
        }
        self
    }

    pub(crate) fn set_status(&mut self, status: Status) {
        self.status = status;
    }

    pub(crate) fn set_tolerance(&mut self, tolerance: f64) {
        self.tolerance = tolerance;
    }

    pub(crate) fn set_seconds(&mut self, seconds: f64) {
        self.seconds = seconds;
    }

    /// Why the run ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// What was compared with the tolerance.
    pub fn stopping_rule(&self) -> StoppingRule {
        self.rule
    }

    /// The tolerance that the run aimed for.
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// The number of steps taken.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// The time taken, with a model's set-up and its last certificate.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// The residual of the last step, if there was a step.
    pub fn residual(&self) -> Option<f64> {
        self.residual
    }

    /// The certificate of the returned solution, if the map can give one.
    pub fn certificate(&self) -> Option<Certificate> {
        self.certificate
    }

    /// A row for each step. Empty unless [`Driver::trace`](super::Driver::trace) was on.
    pub fn trace(&self) -> &[Progress] {
        &self.trace
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use StoppingRule::{AbsoluteGap, RelativeGap, ZeroOptimum};

    fn part(rule: StoppingRule, objective: f64, lower_bound: f64) -> Summary {
        Summary {
            status: Status::Converged,
            rule,
            tolerance: 1e-4,
            iterations: 1,
            seconds: 0.0,
            residual: None,
            certificate: Some(Certificate::new(objective, lower_bound)),
            trace: Vec::new(),
        }
    }

    #[test]
    fn several_parts_name_a_rule_that_holds_for_their_sum_in_any_order() {
        let zero = part(ZeroOptimum, 1e-25, 0.0);
        let stalled = Summary { status: Status::Stalled, ..part(RelativeGap, 1.0, 0.5) };
        for (other, expected) in [
            (part(RelativeGap, 1.0, 1.0 - 1e-5), RelativeGap),
            (part(RelativeGap, 0.0, 0.0), ZeroOptimum),
            (part(AbsoluteGap, 1e-3, 0.0), AbsoluteGap),
            (zero.clone(), ZeroOptimum),
            (stalled, RelativeGap),
        ] {
            assert_eq!(zero.clone().followed_by(&other).stopping_rule(), expected);
            assert_eq!(other.followed_by(&zero).stopping_rule(), expected);
        }
    }
}
