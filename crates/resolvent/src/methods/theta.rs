//! Ren's θ method.

use super::backward::Backward;
use super::balance::{Balance, nudge};
use super::implicit::MOST_INNER_STEPS;
use super::{Method, SLACK, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_non_negative, require_positive};
use crate::functions::{Metric, Monotone};
use crate::linear::Linear;
use crate::methods::{OVERRELAXATION, REFLECTION_GAIN, SAFETY};
use crate::numeric::Real;
use crate::numeric::vector::{combine, distance, dot, norm, zeros};

/// Near one, the inner loop needs a single step and the condition allows the longest steps.
const DEFAULT_THETA: f64 = 0.98;

/// Minimizes `f(x) + g(L x)`. A step from `(u, v)` solves, by alternating between the two lines,
///
/// ```text
/// y = prox_σg* (v + σ L ((1 − θ) x + θ u))
/// x = prox_τf  (u + τ Lᵀ (θ v − (1 + θ) y))
/// ```
///
/// until the error is within the driver's budget. This is Ren's (97) and (98), a case of
/// [`implicit`](super::implicit()). With θ = 1 it is [`pdhg`](super::pdhg) with the dual first, and
/// with θ = −1 the primal first. His Theorem 4.6 proves convergence if
///
/// ```text
/// 2 (1 − |θ|) max(τ, σ) ‖L‖ + |θ| √(τσ) ‖L‖ ≤ 1
/// ```
///
/// where `1 − |θ|` stands for its size, and strictly so for θ = 0. The default steps are the longest
/// that meet it, in a ratio that balances the primal and the dual progress. The steps may also be
/// [matrices](Theta::metrics).
pub fn theta_method<T: Real>(
    f: impl Into<Monotone<T>>,
    g: impl Into<Monotone<T>>,
    map: &Linear<T>,
) -> Theta<T> {
    Theta {
        backward: [Backward::new(f), Backward::new(g)],
        map: map.clone(),
        norm: 0.0,
        metric_norm: 0.0,
        dual_metric: None,
        theta: DEFAULT_THETA,
        given_steps: None,
        ratio: 1.0,
        inner_steps: None,
        inner_count: 0,
        balance: Balance::default(),
        spare: Default::default(),
    }
}

/// See [`theta_method`]. The iterate joins `u`, `v` and `L u`.
#[must_use]
pub struct Theta<T> {
    backward: [Backward<T>; 2],
    map: Linear<T>,
    norm: f64,
    /// `‖Q^(−½) L P^(−½)‖`.
    metric_norm: f64,
    /// `Q`.
    dual_metric: Option<Metric<T>>,
    theta: f64,
    given_steps: Option<(f64, f64)>,
    /// `√(τ / σ)`.
    ratio: f64,
    inner_steps: Option<usize>,
    inner_count: usize,
    balance: Balance<T>,
    /// Of the length of `x`, and twice of that of `y`.
    spare: [Vec<T>; 3],
}

impl<T: Real> Theta<T> {
    /// Sets θ. The default is 0.98.
    pub fn theta(mut self, theta: f64) -> Self {
        self.theta = theta;
        self
    }

    /// Fixes τ and σ.
    pub fn steps(mut self, primal: f64, dual: f64) -> Self {
        self.given_steps = Some((primal, dual));
        self
    }

    /// Takes the proxes in the metrics `P / τ` and `Q / σ`, where τ and σ are one unless they are set. In the
    /// condition, `max(τ, σ)` becomes `max(τ ‖P⁻¹‖, σ ‖Q⁻¹‖)`, and the last norm `‖Q^(−½) L P^(−½)‖`.
    pub fn metrics(mut self, p: Metric<T>, q: Metric<T>) -> Self {
        self.backward[0].metric = Some(p);
        self.backward[1].metric = Some(q.inverse());
        self.dual_metric = Some(q);
        self.given_steps.get_or_insert((1.0, 1.0));
        self
    }

    /// Takes this many inner steps whatever the budget, for research. Ren's theorem does not cover
    /// that. One step is Chambolle and Pock's method with extrapolation θ, which converges for
    /// `0 < θ ≤ 1` and `τσ‖L‖² < 4θ(2 − θ) / (1 − 2θ + 9θ² − 4θ³)` (Upadhyaya, arXiv:2604.06423).
    pub fn inner_steps(mut self, count: usize) -> Self {
        self.inner_steps = Some(count.max(1));
        self
    }

    /// The inner steps taken so far.
    pub fn inner_count(&self) -> usize {
        self.inner_count
    }

    /// The left side of Theorem 4.6's condition.
    pub fn condition(&self) -> f64 {
        let (tau, sigma) = self.current_steps();
        self.condition_value(tau, sigma)
    }

    /// Starts at `x`, with the dual zero.
    ///
    /// # Errors
    /// If the sizes differ, the map is zero or a step is not positive.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        let image = self.map.times(&checked_start(x)?)?;
        self.backward[0].begin(x).and(self.backward[1].begin(&image))?;
        require_non_negative("size of θ", self.theta.abs())?;
        self.norm = require_positive("norm of the map", self.map.safe_norm()?)?;
        self.metric_norm = match (&self.backward[0].metric, &self.dual_metric) {
            (Some(p), Some(q)) => {
                q.inverse_root().compose(&self.map)?.compose(p.inverse_root())?.safe_norm()?
            }
            _ => self.norm,
        };

        let (tau, sigma) = self.current_steps();
        require_positive("primal step", tau).and(require_positive("dual step", sigma))?;
        self.spare = [x.len(), image.len(), image.len()].map(zeros);
        Ok(Iteration::new(self, [x, &zeros(image.len()), &image].concat()))
    }

    /// `τ ‖P⁻¹‖` and `σ ‖Q⁻¹‖`.
    fn longest_steps(&self, tau: f64, sigma: f64) -> (f64, f64) {
        (tau / self.backward[0].metric_range().0, sigma * self.backward[1].metric_range().1)
    }

    fn condition_value(&self, tau: f64, sigma: f64) -> f64 {
        let (primal, dual) = self.longest_steps(tau, sigma);
        let of_lag = 2.0 * (1.0 - self.theta.abs()).abs() * primal.max(dual) * self.norm;
        of_lag + self.theta.abs() * (tau * sigma).sqrt() * self.metric_norm
    }

    fn current_steps(&self) -> (f64, f64) {
        let size = SAFETY / self.condition_value(self.ratio, self.ratio.recip());
        self.given_steps.unwrap_or((size * self.ratio, size / self.ratio))
    }

    /// `θ² τσ ‖L‖²`, below one where the method has a norm.
    fn coupling(&self) -> f64 {
        let (tau, sigma) = self.current_steps();
        (self.theta * self.metric_norm).powi(2) * tau * sigma
    }
}

impl<T: Real> Operator<T> for Theta<T> {
    fn prepare(&mut self, index: usize, _: &mut [T], checked: bool) -> Result<bool> {
        let is_due = self.given_steps.is_none() && self.balance.is_due(index);
        let moves = if is_due {
            self.balance.look(index, vec![self.x().to_vec(), self.backward[1].subgradient().1])
        } else {
            None
        };
        // Beyond this ratio the condition shortens one step without lengthening the other.
        let most = (1.0 - self.theta.abs()).abs().recip().max(1.0);
        let has_changed = moves.is_some_and(|moves| {
            nudge(&mut self.ratio, (moves[0] / moves[1]).clamp(most.recip(), most))
        });
        let condition_value = self.condition();
        let limit = if self.theta == 0.0 { 1.0 - f64::EPSILON } else { SLACK };
        require(
            checked,
            condition_value <= limit,
            "the θ method",
            "2 |1 − |θ|| max(τ, σ) ‖L‖ + |θ| √(τσ) ‖L‖ ≤ 1",
            condition_value,
        )
        .map(|()| has_changed)
    }

    fn apply(&mut self, w: &[T], z: &mut [T], accuracy: f64) -> Result<f64> {
        let (tau, sigma) = self.current_steps();
        let (longest_tau, longest_sigma) = self.longest_steps(tau, sigma);
        let theta = self.theta;
        let columns = self.map.columns();
        // A lagged variable upsets the inclusion, which is strongly monotone in the method's norm.
        let gain = (1.0 - theta.abs()).abs()
            / (1.0 - self.coupling()).abs().max(T::PRECISION.epsilon()).sqrt();
        let [primal, dual] = &mut self.backward;
        let [adjoint_dual, mixed, lagged] = &mut self.spare;
        primal.step = tau;
        dual.step = sigma.recip();

        z.copy_from_slice(w);
        let u = &w[..columns];
        let (v, mapped_u) = w[columns..].split_at(mixed.len());
        let (x, rest) = z.split_at_mut(columns);
        let (y, mapped) = rest.split_at_mut(mixed.len());

        let mut error = f64::INFINITY;
        for _ in 0..self.inner_steps.unwrap_or(MOST_INNER_STEPS) {
            self.inner_count += 1;
            // The variable with the smaller coefficient is the one that lags.
            lagged.copy_from_slice(if theta >= 0.0 { mapped } else { y });
            let mut slips = 0.0;
            for is_dual in [theta >= 0.0, theta < 0.0] {
                if is_dual {
                    combine(mixed, [1.0 - theta, theta], [mapped, mapped_u]);
                    slips += sigma.sqrt()
                        * dual.evaluate_from(
                            mixed,
                            1.0,
                            v,
                            accuracy / (4.0 * REFLECTION_GAIN * sigma.sqrt()),
                        )?;
                    dual.write_dual(y, mixed);
                } else {
                    combine(mixed, [theta, -1.0 - theta], [v, y]);
                    self.map.adjoint(mixed, adjoint_dual)?;
                    slips += primal.evaluate_from(
                        u,
                        1.0,
                        adjoint_dual,
                        accuracy * tau.sqrt() / (4.0 * REFLECTION_GAIN),
                    )? / tau.sqrt();
                    x.copy_from_slice(&primal.output);
                    self.map.apply(x, mapped)?;
                }
            }

            let (latest, weight) = if theta >= 0.0 {
                (&*mapped, longest_sigma.sqrt())
            } else {
                (&*y, self.norm * longest_tau.sqrt())
            };
            let moved = distance(latest, lagged);
            error = gain * weight * moved + REFLECTION_GAIN * slips;
            if self.inner_steps.is_none()
                && (error <= accuracy
                    || error.is_nan()
                    || moved <= 4.0 * T::PRECISION.epsilon() * norm(latest))
            {
                break;
            }
        }
        Ok(error)
    }

    fn averagedness(&self) -> f64 {
        0.5
    }

    fn default_relaxation(&self) -> f64 {
        if self.given_steps.is_none() { OVERRELAXATION } else { 1.0 }
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        let (tau, sigma) = self.current_steps();
        let columns = self.map.columns();
        let (y, mapped) = a[columns..].split_at(self.map.rows());
        let (other_y, other_mapped) = b[columns..].split_at(self.map.rows());
        let cross = if self.coupling() <= SLACK {
            self.theta * (dot(y, other_mapped) + dot(other_y, mapped))
        } else {
            0.0
        };
        let duals = self
            .dual_metric
            .as_ref()
            .map_or_else(|| dot(y, other_y), |q| q.inner_product(y, other_y));
        self.backward[0].inner_product(&a[..columns], &b[..columns]) / tau + duals / sigma + cross
    }
}

impl<T: Real> Method<T> for Theta<T> {
    fn x(&self) -> &[T] {
        &self.backward[0].output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        self.backward.iter().map(Backward::subgradient).collect()
    }
}
