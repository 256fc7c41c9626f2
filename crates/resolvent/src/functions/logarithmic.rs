//! The entropy, the log-sum-exp and the log-determinant.

use super::entrywise::{Scalar, simple};
use super::{
    Builtin, Convex, Entry, Form, Function, Properties, Prox, Side, Workspace, at_most, rounding,
};
use crate::error::Result;
use crate::linear::checked_size;
use crate::numeric::Real;
use crate::numeric::dense::{Eigen, eigenvalues, is_symmetric, symmetric_part};
use crate::numeric::scalar::positive_root;
use crate::numeric::vector::{cast, cast_into, sum, update};
use ndarray::Array2;
use std::sync::Arc;

/// Newton's method converges from one side in each use below, in far fewer steps.
const MOST_STEPS: usize = 100;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `Σ xᵢ ln xᵢ` on `x ≥ 0`: minus the entropy.
    pub fn negative_entropy() -> Self {
        simple::<NegativeEntropy, T>("the negative entropy", &[0.0])
    }

    /// `ln Σ exp xᵢ`.
    pub fn log_sum_exp() -> Self {
        Self::builtin(LogSumExp)
    }

    /// `−ln det X`, on the symmetric positive definite matrices with `side` rows.
    pub fn negative_log_det(side: usize) -> Result<Self> {
        checked_size(&[side, side]).map(|_| Self::builtin(LogDeterminant(side)))
    }
}

/// Wright's function: the `w` with `w + ln w = z`.
fn omega(z: f64) -> f64 {
    let mut logarithm = if z > 1.0 { z.ln() } else { z };
    for _ in 0..MOST_STEPS {
        let w = logarithm.exp();
        let step = (w + logarithm - z) / (w + 1.0);
        logarithm -= step;
        if step.is_nan() || step.abs() <= f64::EPSILON * logarithm.abs().max(1.0) {
            break;
        }
    }
    if z > 1.0 { z - logarithm } else { logarithm.exp() }
}

fn times_logarithm(x: f64) -> f64 {
    if x > 0.0 {
        x * x.ln()
    } else if x == 0.0 {
        0.0
    } else {
        f64::INFINITY
    }
}

struct NegativeEntropy;

impl Scalar for NegativeEntropy {
    fn form<'a, T>() -> Form<'a, T> {
        Form::Entropy
    }

    #[inline(always)]
    fn domain(_: [f64; 2]) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    fn describe(_: [f64; 2], entry: &mut Entry) {
        entry.slope = 1.0;
    }

    fn value(x: f64, _: [f64; 2]) -> f64 {
        times_logarithm(x)
    }

    fn prox(point: f64, step: f64, _: [f64; 2]) -> f64 {
        step * omega(point / step - 1.0 - step.ln())
    }

    #[inline(always)]
    fn conjugate(y: f64, _: [f64; 2]) -> f64 {
        (y - 1.0).exp()
    }
}

struct LogSumExp;

fn log_sum_exp<T: Real>(x: &[T]) -> f64 {
    let largest = x.iter().map(|x| x.wide()).fold(f64::NEG_INFINITY, f64::max);
    largest + x.iter().map(|x| (x.wide() - largest).exp()).sum::<f64>().ln()
}

impl<T: Real> Convex<T> for LogSumExp {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(log_sum_exp(x))
    }

    /// Each entry falls by `ω(pointᵢ + ln step − level)`, at the level for which those add up to the step.
    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        let step = request.step;
        let fall = |value: T, level: f64| omega(value.wide() + step.ln() - level);
        let mut level = log_sum_exp(point) - step;
        for _ in 0..MOST_STEPS {
            let falls = point.iter().map(|&value| fall(value, level));
            let (total, slope) = falls
                .fold((0.0, 0.0), |(total, slope), own| (total + own, slope + own / (1.0 + own)));
            let change = (total - step) / slope;
            level += change;
            if change.is_nan() || change <= f64::EPSILON * level.abs().max(1.0) {
                break;
            }
        }
        update(result, [point], |_, [value]| value - T::of(fall(value, level)));
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        Properties { smoothness: Some(0.5), ..Properties::named("the log-sum-exp") }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        let level = log_sum_exp(x);
        update(gradient, [x], |_, [x]| T::of((x.wide() - level).exp()));
        Ok(())
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let miss = (sum([y], |[y]| y) - 1.0).abs();
        Ok(Some(sum([y], |[y]| times_logarithm(y.wide())) + at_most::<T>(miss, rounding::<T>())))
    }
}

impl<T: Real> Builtin<T> for LogSumExp {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::LogSumExp
    }

    fn entry(&self, _: usize) -> Entry {
        Entry { point: 1.0, value: 1.0, ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        (side == Side::Dual).then(|| Function::simplex(1.0)?.project(Side::Primal, values))
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        (side == Side::Dual).then(|| {
            Ok(direction.iter().map(|value| value.wide()).fold(f64::NEG_INFINITY, f64::max))
        })
    }
}

struct LogDeterminant(usize);

impl LogDeterminant {
    fn matrix<T: Real>(&self, x: &[T]) -> Array2<f64> {
        Array2::from_shape_vec((self.0, self.0), cast(x)).expect("the size is checked")
    }

    /// Of the symmetric part.
    fn minus_logarithm(matrix: &Array2<f64>) -> Result<f64> {
        Ok(eigenvalues(symmetric_part(matrix).view())?
            .into_iter()
            .map(|value| -value.max(0.0).ln())
            .sum())
    }
}

impl<T: Real> Convex<T> for LogDeterminant {
    fn value(&self, x: &[T]) -> Result<f64> {
        let matrix = self.matrix(x);
        if is_symmetric(&matrix, rounding::<T>()) {
            Self::minus_logarithm(&matrix)
        } else {
            Ok(f64::INFINITY)
        }
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        let eigen = Eigen::of(symmetric_part(&self.matrix(point)).view())?;
        cast_into(result, &symmetric_part(&eigen.map(|value| positive_root(value, request.step))));
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        Properties {
            size: Some(self.0 * self.0),
            ..Properties::named("the negative log-determinant")
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(Some(Self::minus_logarithm(&-self.matrix(y))? - self.0 as f64))
    }
}

impl<T: Real> Builtin<T> for LogDeterminant {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn entry(&self, _: usize) -> Entry {
        Entry { value: 1.0, ..Entry::UNKNOWN }
    }

    /// Only the symmetry is restored, which keeps exact zeros. The rest of the domain is open.
    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        if side == Side::Primal {
            cast_into(values, &symmetric_part(&self.matrix(values)));
        }
        Some(Ok(()))
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        Some(Function::psd_cone(self.0).and_then(|cone| cone.support(side, direction)))
    }
}
