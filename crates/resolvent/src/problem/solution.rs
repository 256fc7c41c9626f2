//! The result of a problem.

use super::Algorithm;
use crate::engine::Summary;
use crate::numeric::vector::cast;
use crate::numeric::{Precision, Real};
use std::fmt;

/// A solution, with how it was found and how good it is.
pub struct Solution<T> {
    pub(super) x: Vec<T>,
    pub(super) duals: Vec<Vec<T>>,
    pub(super) objective: f64,
    pub(super) primal_residual: f64,
    pub(super) dual_residual: f64,
    pub(super) violation: f64,
    pub(super) ray: Option<Ray<T>>,
    pub(super) summary: Summary,
    pub(super) algorithm: Algorithm,
    pub(super) reason: String,
    pub(super) precision: Precision,
    pub(super) memory: super::memory::Memory,
}

/// The proof that a problem has no solution.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Ray<T> {
    /// A `yⱼ` for each term `fⱼ(Aⱼ x)`, with `Σ Aⱼᵀyⱼ = 0` but `Σ ⟨yⱼ, zⱼ⟩ < 0` for all `zⱼ` in the terms'
    /// domains. So no `x` has every `Aⱼ x` in its domain.
    Infeasible(Vec<Vec<T>>),
    /// A direction along which a feasible point stays feasible, and the objective falls at a steady rate.
    Unbounded(Vec<T>),
}

impl Solution<f64> {
    pub(super) fn narrowed<T: Real>(self) -> Solution<T> {
        let Self {
            x,
            duals,
            objective,
            primal_residual,
            dual_residual,
            violation,
            ray,
            summary,
            algorithm,
            reason,
            memory,
            precision,
        } = self;
        let each = |vectors: Vec<Vec<f64>>| vectors.iter().map(|vector| cast(vector)).collect();
        let ray = ray.map(|ray| match ray {
            Ray::Infeasible(duals) => Ray::Infeasible(each(duals)),
            Ray::Unbounded(direction) => Ray::Unbounded(cast(&direction)),
        });
        Solution {
            x: cast(&x),
            duals: each(duals),
            objective,
            primal_residual,
            dual_residual,
            violation,
            ray,
            summary,
            algorithm,
            reason,
            memory,
            precision,
        }
    }
}

impl<T> Solution<T> {
    /// The solution. All that is said of it holds before it is rounded to `T`.
    pub fn x(&self) -> &[T] {
        &self.x
    }

    /// The objective at `x`. Where `x` misses a constraint by the [primal
    /// residual](Self::primal_residual), each term counts at its own nearby point instead.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// A bound on `objective − optimum`, where the conjugates give a finite one.
    pub fn gap(&self) -> Option<f64> {
        self.summary
            .certificate()
            .map(|certificate| certificate.gap())
            .filter(|gap| gap.is_finite())
    }

    /// A dual variable `yⱼ` for each term `fⱼ(Aⱼ x)`: a subgradient at a point `zⱼ` near `Aⱼ x`. For
    /// least squares it is the misfit. A term that the method took as one function of `x` has `Aⱼᵀyⱼ`.
    pub fn duals(&self) -> &[Vec<T>] {
        &self.duals
    }

    /// The norm of all `Aⱼ x − zⱼ`.
    pub fn primal_residual(&self) -> f64 {
        self.primal_residual
    }

    /// The norm of `Σ Aⱼᵀ yⱼ`.
    pub fn dual_residual(&self) -> f64 {
        self.dual_residual
    }

    /// The worst relative violation of the optimality conditions, over the rows, the columns and their effect
    /// on the objective. Without a gap, this is what met the tolerance. With one, it may be far above that.
    pub fn violation(&self) -> f64 {
        self.violation
    }

    /// If the status is infeasible or unbounded: the proof.
    pub fn ray(&self) -> Option<&Ray<T>> {
        self.ray.as_ref()
    }

    /// How the run ended, and [which criterion](Summary::stopping_rule) ended it.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The method that ran.
    pub fn method(&self) -> Algorithm {
        self.algorithm
    }

    /// The precision in which the iteration ended.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Why that method ran, as a clause to follow "because".
    pub fn reason(&self) -> &str {
        &self.reason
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
