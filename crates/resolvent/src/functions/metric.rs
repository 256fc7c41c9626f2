//! Metrics, and the prox in a metric (Xue, §2.2).

use super::entrywise::parameter;
use super::{Function, Prox, Workspace};
use crate::error::{Error, Result, require_finite, require_length};
use crate::linear::{Linear, checked_size};
use crate::numeric::Real;
use crate::numeric::dense::{Eigen, is_symmetric};
use crate::numeric::vector::{add, blend, combine, dot, norm, zeros};
use ndarray::{AsArray, Ix2};
use std::sync::Arc;

// The inner iteration ends after so many steps for each that shrinks its error by e, or after so many in all.
const STEPS_PER_DECAY: f64 = 100.0;
const MOST_STEPS: f64 = 1e6;
/// The share of the accuracy that its own proxes may use up.
const INNER_SHARE: f64 = 0.1;

/// A symmetric positive definite matrix `Q`, which measures lengths as `√⟨x, Q x⟩`.
#[derive(Clone)]
pub struct Metric<T> {
    /// `Q` and its inverse.
    matrices: [Linear<T>; 2],
    /// The square roots of both.
    roots: [Linear<T>; 2],
    /// Their entries, if they are diagonal.
    diagonals: Option<[Arc<[T]>; 2]>,
    least: f64,
    greatest: f64,
}

impl<T: Real> Metric<T> {
    /// A diagonal metric.
    ///
    /// # Errors
    /// If an entry is not positive and finite.
    pub fn diagonal(entries: &[T]) -> Result<Self> {
        let entries =
            parameter("metric", entries, "every entry must be positive and finite", |entry| {
                entry > 0.0 && entry.is_finite()
            })?;
        let power =
            |power: f64| entries.iter().map(|entry| T::of(entry.powf(power))).collect::<Arc<[T]>>();
        let diagonals = [power(1.0), power(-1.0)];
        Ok(Self {
            matrices: [Linear::diagonal(&diagonals[0])?, Linear::diagonal(&diagonals[1])?],
            roots: [Linear::diagonal(&power(0.5))?, Linear::diagonal(&power(-0.5))?],
            diagonals: Some(diagonals),
            least: entries.iter().copied().fold(f64::INFINITY, f64::min),
            greatest: entries.iter().copied().fold(0.0, f64::max),
        })
    }

    /// A dense metric.
    ///
    /// # Errors
    /// If the matrix is not symmetric and positive definite.
    pub fn dense<'a>(matrix: impl AsArray<'a, T, Ix2>) -> Result<Self> {
        let matrix = matrix.into();
        checked_size(matrix.shape()).and(require_finite("metric", &matrix))?;
        let matrix = matrix.mapv(T::wide);
        let eigen = is_symmetric(&matrix, T::PRECISION.epsilon().sqrt())
            .then(|| Eigen::of(matrix.view()))
            .transpose()?;
        let eigen = eigen.filter(|eigen| eigen.least() > f64::EPSILON * eigen.greatest());
        let eigen = eigen.ok_or_else(|| {
            Error::parameter("metric", "it must be symmetric and positive definite")
        })?;
        let power = |power: f64| Linear::dense(&eigen.map(|value| value.powf(power)).mapv(T::of));
        Ok(Self {
            matrices: [power(1.0)?, power(-1.0)?],
            roots: [power(0.5)?, power(-0.5)?],
            diagonals: None,
            least: eigen.least(),
            greatest: eigen.greatest(),
        })
    }

    /// The metric `Q⁻¹`.
    #[must_use]
    pub fn inverse(&self) -> Self {
        fn swapped<V: Clone>([first, second]: &[V; 2]) -> [V; 2] {
            [second.clone(), first.clone()]
        }
        let diagonals = self.diagonals.as_ref().map(swapped);
        Self {
            matrices: swapped(&self.matrices),
            roots: swapped(&self.roots),
            diagonals,
            least: self.greatest.recip(),
            greatest: self.least.recip(),
        }
    }

    /// `Q` as a linear map.
    pub fn matrix(&self) -> &Linear<T> {
        &self.matrices[0]
    }

    pub(crate) fn inverse_matrix(&self) -> &Linear<T> {
        &self.matrices[1]
    }

    pub(crate) fn inverse_root(&self) -> &Linear<T> {
        &self.roots[1]
    }

    /// The least and the greatest eigenvalue.
    pub(crate) fn range(&self) -> (f64, f64) {
        (self.least, self.greatest)
    }

    /// `⟨a, Q b⟩`.
    pub(crate) fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        match &self.diagonals {
            Some([entries, _]) => crate::numeric::vector::sum([a, b, entries], |[a, b, entry]| {
                a.wide() * b.wide() * entry.wide()
            }),
            None => self.matrix().times(b).map_or(f64::NAN, |image| dot(a, &image)),
        }
    }
}

impl<T: Real> Function<T> {
    /// The `x` that minimizes `f(x) + ½ ‖x − point‖²_Q`. It is exact for a separable function in a
    /// diagonal metric, and else iterated down to rounding.
    ///
    /// # Errors
    /// If the sizes differ, or the function's prox fails.
    pub fn prox_in(&self, metric: &Metric<T>, point: &[T]) -> Result<Vec<T>> {
        let mut result = zeros(point.len());
        self.prox_in_metric(
            metric,
            point,
            Prox::new(1.0, 0.0),
            &mut result,
            &mut Workspace::default(),
        )
        .map(|_| result)
    }

    /// The same for the conjugate, by Moreau's identity in a metric (Xue, Corollary 2.5):
    /// `point − Q⁻¹ prox(Q point)`, where that prox is in the metric `Q⁻¹`.
    ///
    /// # Errors
    /// As for [`Self::prox_in`].
    pub fn conjugate_prox_in(&self, metric: &Metric<T>, point: &[T]) -> Result<Vec<T>> {
        let mut result = metric
            .inverse_matrix()
            .times(&self.prox_in(&metric.inverse(), &metric.matrix().times(point)?)?)?;
        blend(&mut result, -1.0, 1.0, point);
        Ok(result)
    }

    /// The prox in the metric `Q / step`. The accuracy and the error are in the norm of `Q`.
    pub(crate) fn prox_in_metric(
        &self,
        metric: &Metric<T>,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let (least, greatest) = metric.range();
        require_length("the metric", metric.matrix().rows(), point.len())?;
        let plain = Prox::new(request.step / greatest, request.accuracy / greatest.sqrt());
        match &metric.diagonals {
            _ if least == greatest => {
                return Ok(greatest.sqrt() * self.prox_into(point, plain, result, workspace)?);
            }
            Some([_, inverses]) if self.properties.is_separable => {
                return self.prox_into(
                    point,
                    Prox { scales: Some(inverses), ..request },
                    result,
                    workspace,
                );
            }
            _ => {}
        }

        // Forward–backward on a strongly monotone inclusion, with momentum if it is a gradient.
        let (values, inner) = workspace.split(3 * point.len(), 1);
        let (latest, values) = values.split_at_mut(point.len());
        let (ahead, spare) = values.split_at_mut(point.len());
        let root = (least / greatest).sqrt();
        let momentum = if self.properties.is_operator { 0.0 } else { (1.0 - root) / (1.0 + root) };
        ahead.copy_from_slice(latest);
        let mut error = f64::INFINITY;
        let decay = if momentum == 0.0 { root * root } else { 1.0 - momentum };

        for _ in 0..(STEPS_PER_DECAY / decay).min(MOST_STEPS) as usize {
            combine(result, [1.0, -1.0], [ahead, point]);
            metric.matrix().apply(result, spare)?;
            blend(spare, -greatest.recip(), 1.0, ahead);
            let slip = self.prox_into(
                spare,
                Prox { accuracy: INNER_SHARE * plain.accuracy * root, ..plain },
                result,
                &mut inner[0],
            )?;

            // The inclusion misses by at most `greatest` times the step, at the exact inner prox.
            let moved = crate::numeric::vector::distance(result, ahead);
            error = greatest * (moved + slip) / least.sqrt() + greatest.sqrt() * slip;
            combine(ahead, [1.0 + momentum], [result]);
            add(ahead, -momentum, latest);
            latest.copy_from_slice(result);
            if error <= request.accuracy
                || moved <= slip + 2.0 * T::PRECISION.epsilon() * norm(spare)
            {
                break;
            }
        }
        Ok(error)
    }
}
