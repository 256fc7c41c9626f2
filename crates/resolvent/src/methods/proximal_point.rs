//! The proximal point method.

use super::backward::Backward;
use super::balance::{Balance, nudge};
use super::{Method, NO_OVERRELAXATION, StepSize, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Error, Result, require_length};
use crate::functions::{Metric, Monotone};
use crate::numeric::Real;
use crate::numeric::vector::{add, combine};

/// The default step aims at this many times the inverse of the curvature, and never shrinks.
const STEP_PER_CURVATURE: f64 = 100.0;

/// Solves `0 ∈ A x` by `x ← J_γA (x)`, which converges for every γ (Ren, Theorem 3.19).
///
/// The default step starts at 1 and follows the curvature that the iterates meet.
pub fn proximal_point<T: Real>(operator: impl Into<Monotone<T>>) -> ProximalPoint<T> {
    ProximalPoint {
        backward: Backward::new(operator),
        step_size: None,
        relaxation: None,
        balance: Balance::default(),
        spare: Vec::new(),
    }
}

/// See [`proximal_point`].
#[must_use]
pub struct ProximalPoint<T> {
    backward: Backward<T>,
    step_size: Option<StepSize>,
    /// The relaxation matrix and its inverse.
    relaxation: Option<[Metric<T>; 2]>,
    balance: Balance<T>,
    spare: Vec<T>,
}

impl<T: Real> ProximalPoint<T> {
    /// Sets γ.
    pub fn step_size(mut self, step: impl Into<StepSize>) -> Self {
        self.step_size = Some(step.into());
        self
    }

    /// Takes the resolvent in the metric `P / γ`: Xue's metric resolvent `(A + P/γ)⁻¹ P/γ`.
    pub fn metric(mut self, metric: Metric<T>) -> Self {
        self.backward.metric = Some(metric);
        self
    }

    /// Steps by `x ← x + Q (J_γA (x) − x)`, which converges if `Q ≺ 2I` (Ren, Theorem 3.20).
    pub fn relaxation_matrix(mut self, matrix: Metric<T>) -> Self {
        self.relaxation = Some([matrix.clone(), matrix.inverse()]);
        self
    }

    /// Starts at `x`.
    ///
    /// # Errors
    /// If the sizes differ, or both a metric and a relaxation matrix are set.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        self.spare = checked_start(x)?;
        self.backward.begin(x)?;
        if let Some([matrix, _]) = &self.relaxation {
            require_length("the relaxation matrix", matrix.matrix().rows(), x.len())?;
            if self.backward.metric.is_some() {
                return Err(Error::Unsupported(
                    "a metric with a relaxation matrix is a case for `metric_resolvent`".into(),
                ));
            }
        }
        Ok(Iteration::new(self, x.to_vec()))
    }

    fn greatest_relaxation(&self) -> f64 {
        self.relaxation.as_ref().map_or(1.0, |[matrix, _]| matrix.range().1)
    }
}

impl<T: Real> Operator<T> for ProximalPoint<T> {
    fn prepare(&mut self, index: usize, _: &mut [T], checked: bool) -> Result<bool> {
        let greatest = self.greatest_relaxation();
        require(
            checked,
            greatest < 2.0,
            "the proximal point method",
            "‖relaxation matrix‖ < 2",
            greatest,
        )?;
        match &self.step_size {
            Some(schedule) => schedule.update(index, &mut self.backward.step),
            None if self.balance.is_due(index) => {
                let ratio =
                    self.balance.ratio(index, self.subgradients(), &[1.0]).unwrap_or(f64::NAN);
                let target = (STEP_PER_CURVATURE * ratio).max(self.backward.step);
                Ok(nudge(&mut self.backward.step, target))
            }
            None => Ok(false),
        }
    }

    fn apply(&mut self, x: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let gain = self.greatest_relaxation().sqrt();
        self.backward.input.copy_from_slice(x);
        let error = self.backward.evaluate(accuracy / gain)?;
        match &self.relaxation {
            Some([matrix, _]) => {
                combine(&mut self.spare, [1.0, -1.0], [&self.backward.output, x]);
                matrix.matrix().apply(&self.spare, image)?;
                add(image, 1.0, x);
            }
            None => image.copy_from_slice(&self.backward.output),
        }
        Ok(gain * error)
    }

    fn averagedness(&self) -> f64 {
        (0.5 * self.greatest_relaxation()).min(NO_OVERRELAXATION)
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.relaxation.as_ref().map_or_else(
            || self.backward.inner_product(a, b),
            |[_, inverse]| inverse.inner_product(a, b),
        )
    }
}

impl<T: Real> Method<T> for ProximalPoint<T> {
    fn x(&self) -> &[T] {
        &self.backward.output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        vec![self.backward.subgradient()]
    }
}
