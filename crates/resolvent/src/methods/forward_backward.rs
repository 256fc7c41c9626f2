//! Forward–backward splitting and gradient descent.

use super::backward::{Backward, Forward};
use super::{
    Method, NO_OVERRELAXATION, SLACK, StepSize, averagedness_after_forward, checked_start, require,
};
use crate::engine::{Criterion, Iteration, Momentum, Operator};
use crate::error::{Error, Result};
use crate::functions::{Function, Metric, Monotone};
use crate::numeric::Real;
use crate::numeric::scalar::normal_or_one;
use crate::numeric::vector::{add, blend, combine, dot, sum, zeros};

// Backtracking tries a longer step in each of the first iterations, so that the step settles. It gives
// up beyond these lengths.
const GROWTH: f64 = 1.2;
const GROWING_ITERATIONS: usize = 500;
const LONGEST_STEP: f64 = 1e15;
const SHORTEST_STEP: f64 = 1e-100;
/// The rounding error of a difference of gradients.
const ROUNDING_UNITS: f64 = 8.0;

/// Solves `0 ∈ B x + A x`, such as `minimize smooth(x) + other(x)`:
///
/// ```text
/// x ← J_γA (x − γ B x)
/// ```
///
/// It converges if `γ L < 2`. The default step is `1 / L`, found by backtracking if `L` is unknown.
/// See Liang, Fadili and Peyré, §5.1, with one term.
pub fn forward_backward<T: Real>(
    smooth: impl Into<Monotone<T>>,
    other: impl Into<Monotone<T>>,
) -> ForwardBackward<T> {
    ForwardBackward {
        forward: Forward::new(Some(smooth.into())),
        backward: Backward::new(other),
        step_size: None,
        backtracks: false,
        momentum: None,
        lipschitz: 0.0,
        iterations: 0,
        spare: Default::default(),
    }
}

/// Minimizes a smooth function by `x ← x − γ ∇f(x)`, or `x ← x − γ H⁻¹ ∇f(x)` in a
/// [`metric`](ForwardBackward::metric). It converges if `H/γ ≻ L/2` (Ren, Theorem 3.18).
pub fn gradient_descent<T: Real>(smooth: impl Into<Monotone<T>>) -> ForwardBackward<T> {
    forward_backward(smooth, Function::zero())
}

/// See [`forward_backward`].
#[must_use]
pub struct ForwardBackward<T> {
    forward: Forward<T>,
    backward: Backward<T>,
    step_size: Option<StepSize>,
    backtracks: bool,
    /// With the iterate before this one.
    momentum: Option<(Vec<T>, Momentum)>,
    /// In the metric.
    lipschitz: f64,
    iterations: usize,
    /// The last point of a forward step, and scratch.
    spare: [Vec<T>; 3],
}

impl<T: Real> ForwardBackward<T> {
    /// Sets γ, or with backtracking its first value.
    pub fn step_size(mut self, step: impl Into<StepSize>) -> Self {
        self.step_size = Some(step.into());
        self
    }

    /// Halves γ until `⟨∇f(x⁺) − ∇f(x), x⁺ − x⟩ ≤ ‖x⁺ − x‖² / (2γ)`, which implies a descent and
    /// needs no `L`. It costs a second gradient in each step, and is for functions only.
    pub fn backtracking(mut self) -> Self {
        self.backtracks = true;
        self
    }

    /// Steps from `x + k/(k+3) · (x − x_before)` (Nesterov; Beck and Teboulle's FISTA), and sets k
    /// to zero whenever the step opposes the momentum (O'Donoghue and Candès). It needs `γ L ≤ 1`
    /// and no over-relaxation, and is for functions only.
    pub fn accelerated(mut self) -> Self {
        self.momentum = Some((Vec::new(), Momentum::default()));
        self
    }

    /// Preconditions by `H`: both steps are taken in the metric `H / γ`.
    pub fn metric(mut self, metric: Metric<T>) -> Self {
        self.backward.metric = Some(metric);
        self
    }

    /// Starts at `x`.
    ///
    /// # Errors
    /// If the sizes differ, or the first term has no gradient.
    pub fn start(mut self, x: &[T]) -> Result<Iteration<T, Self>> {
        let x = checked_start(x)?;
        self.forward.begin(x.len()).and(self.backward.begin(&x))?;
        self.lipschitz = self.forward.lipschitz
            / self.backward.metric.as_ref().map_or(1.0, |metric| metric.range().0);
        // Least squares knows its map, whose norm in the metric can be far smaller.
        if let (Some((outer, map)), Some(metric)) =
            (self.forward.function.as_ref().and_then(Function::unfolded), &self.backward.metric)
        {
            self.lipschitz = self.lipschitz.min(
                outer.smoothness()? * map.compose(metric.inverse_root())?.safe_norm()?.powi(2),
            );
        }

        self.backtracks |= self.lipschitz.is_infinite();
        let has_operator = self
            .forward
            .function
            .iter()
            .chain([&self.backward.function])
            .any(|term| term.properties().is_operator);
        if has_operator && (self.backtracks || self.momentum.is_some()) {
            return Err(Error::Unsupported(
                "backtracking and momentum need functions, not monotone operators".into(),
            ));
        }
        self.backward.step = normal_or_one(self.lipschitz.recip());
        self.spare = [x.clone(), zeros(x.len()), zeros(x.len())];
        self.momentum.iter_mut().for_each(|(before, _)| before.clone_from(&x));
        Ok(Iteration::new(self, x))
    }

    fn has_descended(&mut self, x: &[T]) -> Result<bool> {
        let [_, moved, change] = &mut self.spare;
        combine(moved, [1.0, -1.0], [&self.backward.output, x]);
        self.forward
            .function
            .iter()
            .try_for_each(|smooth| smooth.gradient(&self.backward.output, change))?;
        add(change, -1.0, &self.forward.value);
        let rounding = ROUNDING_UNITS
            * T::PRECISION.epsilon()
            * sum([moved, &self.forward.value], |[moved, slope]| (moved * slope).abs());
        Ok(dot(change, moved)
            <= self.backward.inner_product(moved, moved) / (2.0 * self.backward.step) + rounding)
    }
}

impl<T: Real> Operator<T> for ForwardBackward<T> {
    fn prepare(&mut self, index: usize, x: &mut [T], checked: bool) -> Result<bool> {
        self.iterations = index;
        let schedule = self.step_size.as_ref().filter(|_| index == 0 || !self.backtracks);
        let mut has_changed = schedule
            .map_or(Ok(false), |schedule| schedule.update(index, &mut self.backward.step))?;
        let load = self.backward.step * self.lipschitz;
        if self.backtracks
            && (1..GROWING_ITERATIONS).contains(&index)
            && self.backward.step < LONGEST_STEP
        {
            self.backward.step *= GROWTH;
            has_changed = true;
        }

        let checked = checked && !self.backtracks;
        let Some((before, momentum)) = &mut self.momentum else {
            return require(
                checked,
                load < 2.0,
                "forward–backward splitting",
                "step · L < 2",
                load,
            )
            .map(|()| has_changed);
        };
        require(
            checked,
            load <= SLACK,
            "accelerated forward–backward splitting",
            "step · L ≤ 1",
            load,
        )?;

        let [ahead, moved, _] = &mut self.spare;
        combine(moved, [1.0, -1.0], [x, before]);
        blend(ahead, 1.0, -1.0, x);
        momentum.advance(index == 0 || self.backward.inner_product(ahead, moved) > 0.0);
        before.copy_from_slice(x);
        add(x, momentum.factor(), moved);
        Ok(true)
    }

    fn apply(&mut self, x: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        self.spare[0].copy_from_slice(x);
        self.forward.evaluate(x)?;
        loop {
            let error = self.backward.evaluate_from(x, -1.0, &self.forward.value, accuracy)?;
            let is_safe = !self.backtracks || self.backward.step * self.lipschitz <= 1.0;
            if is_safe || self.has_descended(x)? {
                image.copy_from_slice(&self.backward.output);
                return Ok(error);
            }
            self.backward.step *= 0.5;
            if self.backward.step < SHORTEST_STEP {
                return Err(Error::Unsupported(format!(
                    "no step descends in iteration {}: the gradient is wrong or not finite",
                    self.iterations
                )));
            }
        }
    }

    fn averagedness(&self) -> f64 {
        if self.backtracks || self.momentum.is_some() {
            NO_OVERRELAXATION
        } else {
            averagedness_after_forward(self.backward.step * self.lipschitz)
        }
    }

    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        self.backward.inner_product(a, b)
    }

    fn criterion(&mut self, _: &[T]) -> Result<Option<Criterion>> {
        let (point, mut total) = self.backward.subgradient();
        add(&mut total, 1.0, self.forward.evaluate(&point)?);
        Ok(Some(Criterion::new(dot(&total, &total).sqrt(), None)))
    }
}

impl<T: Real> Method<T> for ForwardBackward<T> {
    fn x(&self) -> &[T] {
        &self.backward.output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        vec![self.backward.subgradient()]
    }
}
