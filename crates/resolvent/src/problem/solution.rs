//! The result of a problem.

use super::Algorithm;
use super::optimality::Assessment;
use crate::engine::Summary;
use std::fmt;

/// A solution, with how it was found and how good it is.
pub struct Solution<T> {
    pub(super) assessment: Assessment<T>,
    pub(super) summary: Summary,
    pub(super) algorithm: Algorithm,
    pub(super) reason: &'static str,
}

impl<T> Solution<T> {
    /// The solution.
    pub fn x(&self) -> &[T] {
        &self.assessment.x
    }

    /// The objective at `x`. Where `x` misses a constraint by the [primal
    /// residual](Self::primal_residual), each term counts at its own nearby point instead.
    pub fn objective(&self) -> f64 {
        self.assessment.objective
    }

    /// A bound on `objective − optimum`, where the conjugates give a finite one.
    pub fn gap(&self) -> Option<f64> {
        self.assessment
            .certificate
            .map(|certificate| certificate.gap())
            .filter(|gap| gap.is_finite())
    }

    /// A dual variable `yⱼ` for each term `fⱼ(Aⱼ x)`: a subgradient at a point `zⱼ` near `Aⱼ x`. For
    /// least squares it is the misfit. A term that the method took as one function of `x` has `Aⱼᵀyⱼ`.
    pub fn duals(&self) -> &[Vec<T>] {
        &self.assessment.duals
    }

    /// The norm of all `Aⱼ x − zⱼ`.
    pub fn primal_residual(&self) -> f64 {
        self.assessment.primal_residual
    }

    /// The norm of `Σ Aⱼᵀ yⱼ`.
    pub fn dual_residual(&self) -> f64 {
        self.assessment.dual_residual
    }

    /// How the run ended, and [which criterion](Summary::stopping_rule) ended it.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The method that ran.
    pub fn method(&self) -> Algorithm {
        self.algorithm
    }

    /// Why that method ran, as a clause to follow "because".
    pub fn reason(&self) -> &str {
        self.reason
    }
}

impl<T> fmt::Debug for Solution<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Solution")
            .field("method", &self.algorithm)
            .field("status", &self.summary.status())
            .field("iterations", &self.summary.iterations())
            .field("objective", &self.objective())
            .field("gap", &self.gap())
            .finish_non_exhaustive()
    }
}
