//! A proved bound on the distance from the optimum.

use super::StoppingRule;
use crate::error::{Error, Result};

/// The share of the objective by which rounding may lift a lower bound above it: about half of the
/// digits, since the sums are long and their terms may cancel.
const ROUNDING: f64 = 1e-8;

/// A proof that `objective − gap ≤ optimum ≤ objective`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Certificate {
    objective: f64,
    /// The objective less the lower bound.
    difference: f64,
    least_scale: f64,
    /// Whether a certifier has found the optimum to be zero to within rounding.
    is_zero: bool,
}

impl Certificate {
    /// From the objective at a feasible point and a proved lower bound on the optimum.
    ///
    /// A bound that is above the objective by more than rounding proves nothing, since one of the
    /// two is wrong. The gap is then infinite, and a [`Driver`](super::Driver) ends with an error.
    pub fn new(objective: f64, lower_bound: f64) -> Self {
        let difference = objective - lower_bound;
        let difference = if difference.is_nan() { f64::INFINITY } else { difference };
        Self { objective, difference, least_scale: 0.0, is_zero: false }
    }

    /// Divides the relative gap by at least `scale`, for a problem whose optimum may be zero.
    #[must_use]
    pub fn with_least_scale(self, scale: f64) -> Self {
        Self { least_scale: scale, ..self }
    }

    pub(crate) fn with_zero_optimum(self, is_zero: bool) -> Self {
        Self { is_zero, ..self }
    }

    /// The first rule that it meets, if any.
    pub(crate) fn rule_met(&self, tolerance: f64, absolute_tolerance: f64) -> Option<StoppingRule> {
        if self.relative_gap() <= tolerance {
            Some(StoppingRule::RelativeGap)
        } else if self.gap() <= absolute_tolerance {
            Some(StoppingRule::AbsoluteGap)
        } else if self.is_zero {
            Some(StoppingRule::ZeroOptimum)
        } else {
            None
        }
    }

    /// The proof for the sum of two problems that share no unknowns.
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            objective: self.objective + other.objective,
            difference: self.gap() + other.gap(),
            least_scale: self.scale() + other.scale(),
            is_zero: self.is_zero && other.is_zero,
        }
    }

    /// The objective at the returned point.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// An upper bound on `objective − optimum`.
    pub fn gap(&self) -> f64 {
        if self.is_contradictory() {
            return f64::INFINITY;
        }
        self.difference.max(0.0)
    }

    /// The gap over the size of the objective. It is zero if the gap is.
    pub fn relative_gap(&self) -> f64 {
        let gap = self.gap();
        if gap == 0.0 || gap.is_infinite() { gap } else { gap / self.scale() }
    }

    pub(crate) fn is_contradictory(&self) -> bool {
        -self.difference > ROUNDING * self.scale()
    }

    pub(super) fn require_consistent(&self) -> Result<()> {
        if self.is_contradictory() {
            let lower_bound = self.objective - self.difference;
            return Err(Error::Contradiction { objective: self.objective, lower_bound });
        }
        Ok(())
    }

    fn scale(&self) -> f64 {
        self.objective.abs().max(self.least_scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_above_the_objective_is_rounding_or_an_error_in_any_units() {
        for unit in [1e-200, 1.0, 1e200] {
            let rounded = Certificate::new(unit, unit * (1.0 + 1e-14));
            assert_eq!(rounded.gap(), 0.0);
            assert!(rounded.require_consistent().is_ok());

            let wrong = Certificate::new(unit, unit * 1.0001);
            assert_eq!(wrong.relative_gap(), f64::INFINITY);
            assert_eq!(wrong.plus(rounded).gap(), f64::INFINITY);
            assert!(matches!(wrong.require_consistent(), Err(Error::Contradiction { .. })));
        }
    }
}
