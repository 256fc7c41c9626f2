//! The sequences that steer the iteration: relaxations and allowed errors.

use crate::error::{Error, Result, require_positive};
use std::fmt;
use std::sync::Arc;

/// The relaxations λₖ. An α-averaged map needs them inside (0, 1/α).
#[derive(Clone)]
pub struct Relaxation(Arc<dyn Fn(usize, f64) -> f64 + Send + Sync>);

impl Relaxation {
    /// The same value in every step.
    pub fn constant(value: f64) -> Self {
        Self(Arc::new(move |_, _| value))
    }

    /// A fixed share, in (0, 1), of the limit 1/α. A half gives the best proved bound; close to one
    /// is often fastest.
    pub fn share_of_limit(share: f64) -> Self {
        Self(Arc::new(move |_, limit| share * limit))
    }

    /// Any schedule, as a function of the step's index k and the limit 1/α.
    pub fn schedule(value: impl Fn(usize, f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(value))
    }

    /// No relaxation if that converges, and otherwise the midpoint.
    pub(super) fn safe_for(averagedness: f64) -> Self {
        Self::constant(if averagedness < 1.0 { 1.0 } else { 0.5 })
    }

    pub(super) fn at(&self, index: usize, averagedness: f64, checked: bool) -> Result<f64> {
        let limit = averagedness.recip();
        let value = require_positive("relaxation", self.0(index, limit))?;
        if checked && value >= limit {
            return Err(Error::Condition {
                method: "the relaxed iteration",
                condition: format!("0 < relaxation < 1/α = {limit}"),
                found: format!("the relaxation of step {index} is {value}"),
            });
        }
        Ok(value)
    }
}

impl fmt::Debug for Relaxation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Relaxation").finish_non_exhaustive()
    }
}

/// The errors ‖εₖ‖ that a map may make.
///
/// A budget that falls as `1/(k+1)^exponent` gives convergence for an exponent above 1
/// (Proposition 3.2 of Liang, Fadili and Peyré), and their pointwise rate above 2 (Theorem 3.3).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ErrorBudget {
    size: f64,
    exponent: f64,
    relative: bool,
}

impl ErrorBudget {
    /// No error: inner work goes as far as rounding allows.
    pub fn exact() -> Self {
        Self::absolute(0.0, 3.0)
    }

    /// `size / (k+1)^exponent`.
    pub fn absolute(size: f64, exponent: f64) -> Self {
        Self { size, exponent, relative: false }
    }

    /// `share` times the last residual, and at most `share · first residual / k^exponent`.
    pub fn relative(share: f64, exponent: f64) -> Self {
        Self { size: share, exponent, relative: true }
    }

    /// A relative budget that falls only just fast enough.
    pub(crate) fn summable(share: f64) -> Self {
        const EXPONENT: f64 = 1.1;
        Self::relative(share, EXPONENT)
    }

    pub(super) fn validate(&self, checked: bool) -> Result<()> {
        crate::error::require_non_negative("error budget", self.size)?;
        crate::error::require_non_negative("error budget's exponent", self.exponent)?;
        if checked && self.exponent <= 1.0 {
            return Err(Error::Condition {
                method: "the inexact iteration",
                condition: "the errors are summable (exponent > 1)".into(),
                found: format!("the exponent is {}", self.exponent),
            });
        }
        Ok(())
    }

    /// `residuals` holds the first and the latest, once there are any.
    pub(super) fn at(&self, index: usize, residuals: Option<(f64, f64)>) -> f64 {
        match (self.relative, residuals) {
            (false, _) => self.size / ((index + 1) as f64).powf(self.exponent),
            (true, None) => f64::INFINITY,
            (true, Some((first, last))) => {
                self.size * last.min(first / (index as f64).powf(self.exponent))
            }
        }
    }
}

impl Default for ErrorBudget {
    fn default() -> Self {
        Self::summable(0.5)
    }
}
