//! The metric resolvent with a correction matrix.

use super::{Method, NO_OVERRELAXATION, SLACK, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Error, Result, require_length};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::dense::{
    Eigen, Singular, greatest_eigenvalue, is_symmetric, product, symmetric_part,
};
use crate::numeric::vector::{add, combine, dot, zeros};
use ndarray::Array2;

/// A run circles if, so many times in a row, its step turns but keeps its length.
const CIRCLING_STEPS: usize = 3;
/// A step turns if it changes by this share of its length.
const LEAST_TURN: f64 = 1e-2;

/// Solves `0 ∈ A b` with matrices of your own, where `solve` writes `(A + Q)⁻¹` of its argument:
///
/// ```text
/// b̃ = (A + Q)⁻¹ Q b,   b ← b + M (b̃ − b)
/// ```
///
/// It converges if `S = Q M⁻¹` is symmetric and positive semidefinite, and `G = Q + Qᵀ − MᵀQ` is positive
/// definite where `S` is (Xue, Theorem 5.3). `Q` itself may be singular and need not be symmetric. The check
/// forms these as dense matrices. For a definite `Q` and no `M`, [`ProximalPoint::metric`] needs no
/// `solve`.
///
/// If `G` is only semidefinite, the outcome depends on `A`: ADMM converges, but a quarter turn with `Q = I`
/// and `M = 2I` circles for ever. Such a run is refused as soon as it circles.
///
/// [`ProximalPoint::metric`]: super::ProximalPoint::metric
pub fn metric_resolvent<T: Real>(
    metric: &Linear<T>,
    solve: impl FnMut(&[T], &mut [T]) + Send + 'static,
) -> MetricResolvent<T> {
    let correction = Linear::identity(metric.rows());
    let seminorm = metric.clone();
    MetricResolvent {
        metric: metric.clone(),
        correction,
        seminorm,
        solve: Box::new(solve),
        load: 1.0,
        rate_constant: None,
        last_move: Vec::new(),
        circling_steps: 0,
        resolved: Vec::new(),
        spare: Vec::new(),
    }
}

type Solve<T> = dyn FnMut(&[T], &mut [T]) + Send;

/// See [`metric_resolvent`]. The solution is `b̃`.
#[must_use]
pub struct MetricResolvent<T> {
    metric: Linear<T>,
    correction: Linear<T>,
    /// `S`.
    seminorm: Linear<T>,
    solve: Box<Solve<T>>,
    /// The least `t` with `MᵀQ ⪯ t (Q + Qᵀ)`; infinite if `S` is no seminorm.
    load: f64,
    rate_constant: Option<f64>,
    /// Kept only if `G` is singular.
    last_move: Vec<T>,
    circling_steps: usize,
    resolved: Vec<T>,
    spare: Vec<T>,
}

impl<T: Real> MetricResolvent<T> {
    /// Sets `M`. The default is the identity.
    pub fn correction(mut self, matrix: &Linear<T>) -> Self {
        self.correction = matrix.clone();
        self
    }

    /// The `c` in `‖bᵏ⁺¹ − bᵏ‖ ≤ c ‖b⁰ − b*‖ / √(k + 1)`, in the norm of `S` and without relaxation (Xue,
    /// Theorem 5.3(ii)). `None` before the start, and unless `G` is definite.
    pub fn rate_constant(&self) -> Option<f64> {
        self.rate_constant
    }

    /// Notes whether the step from `b` has only turned.
    fn watch(&mut self, b: &[T], step: &[T]) {
        let last = std::mem::replace(&mut self.last_move, step.to_vec());
        if last.is_empty() {
            return;
        }
        let mut turn = last.clone();
        add(&mut turn, -1.0, step);
        let [before, now, turn, size] =
            [&last[..], step, &turn, b].map(|vector| self.inner_product(vector, vector));

        let rounding = T::PRECISION.epsilon();
        let has_turned = turn > LEAST_TURN.powi(2) * now && now > rounding.sqrt() * size;
        let is_circling = has_turned && (before - now).abs() <= rounding.sqrt() * turn;
        self.circling_steps = if is_circling { self.circling_steps + 1 } else { 0 };
    }

    /// Starts at `b`.
    ///
    /// # Errors
    /// If the sizes differ, or `M` is singular.
    pub fn start(mut self, b: &[T]) -> Result<Iteration<T, Self>> {
        self.resolved = checked_start(b)?;
        self.spare = zeros(b.len());
        for length in
            [&self.metric, &self.correction].into_iter().flat_map(|map| [map.rows(), map.columns()])
        {
            require_length("a side of a matrix", length, b.len())?;
        }

        let metric = self.metric.to_dense()?;
        let correction = self.correction.to_dense()?;
        let slack = T::PRECISION.epsilon().sqrt();
        let factors = Singular::of(correction.view())?;
        if factors.values[b.len() - 1] <= f64::EPSILON * factors.values[0] {
            return Err(Error::parameter("correction matrix", "it is singular"));
        }
        let inverse = factors
            .with_values(&factors.values.iter().map(|value| value.recip()).collect::<Vec<_>>());

        let seminorm = product(metric.view(), inverse.t());
        let eigen = Eigen::of(seminorm.view())?;
        let is_seminorm =
            is_symmetric(&seminorm, slack) && eigen.least() >= -slack * eigen.greatest();
        self.load = if is_seminorm {
            greatest_ratio(
                &product(correction.t(), metric.view()),
                &(&metric + &metric.t()),
                slack,
            )?
        } else {
            f64::INFINITY
        };
        if self.load < SLACK.recip() {
            let gain = &metric + &metric.t() - product(correction.t(), metric.view());
            let gain = Eigen::of(
                product(product(inverse.view(), gain.view()).view(), inverse.t()).view(),
            )?;
            let is_definite = gain.least() > slack * gain.greatest();
            self.rate_constant = is_definite.then(|| (eigen.greatest() / gain.least()).sqrt());
        }
        self.seminorm = if is_seminorm {
            Linear::dense(&symmetric_part(&seminorm).mapv(T::of))?
        } else {
            Linear::identity(b.len())
        };
        Ok(Iteration::new(self, b.to_vec()))
    }
}

/// The least `t` with `top ⪯ t · bottom`, for a semidefinite `top`.
pub(super) fn greatest_ratio(top: &Array2<f64>, bottom: &Array2<f64>, slack: f64) -> Result<f64> {
    let eigen = Eigen::of(bottom.view())?;
    let floor = slack * eigen.greatest();
    if eigen.least() < -floor || floor <= 0.0 {
        return Ok(f64::INFINITY);
    }
    let root = eigen.map(|value| value.max(floor).sqrt().recip());
    greatest_eigenvalue(
        product(product(root.view(), symmetric_part(top).view()).view(), root.view()).view(),
    )
}

impl<T: Real> Operator<T> for MetricResolvent<T> {
    fn prepare(&mut self, _: usize, _: &mut [T], checked: bool) -> Result<bool> {
        let condition = "Q M⁻¹ is symmetric and semidefinite, and the least t with MᵀQ ⪯ t (Q + Qᵀ) is at most 1";
        require(checked, self.load <= SLACK, "the metric resolvent", condition, self.load)?;

        let condition = "the least t with MᵀQ ⪯ t (Q + Qᵀ) is below 1, since the iteration circles";
        require(
            checked,
            self.circling_steps < CIRCLING_STEPS,
            "the metric resolvent",
            condition,
            self.load,
        )
        .map(|()| false)
    }

    fn apply(&mut self, b: &[T], image: &mut [T], _: f64) -> Result<f64> {
        self.metric.apply(b, &mut self.spare)?;
        (self.solve)(&self.spare, &mut self.resolved);
        combine(&mut self.spare, [1.0, -1.0], [&self.resolved, b]);
        self.correction.apply(&self.spare, image)?;
        if self.load >= SLACK.recip() {
            self.watch(b, image);
        }
        add(image, 1.0, b);
        Ok(0.0)
    }

    fn averagedness(&self) -> f64 {
        self.load.min(NO_OVERRELAXATION)
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.seminorm.times(b).map_or(f64::NAN, |image| dot(a, &image))
    }
}

impl<T: Real> Method<T> for MetricResolvent<T> {
    fn x(&self) -> &[T] {
        &self.resolved
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        Vec::new()
    }
}
