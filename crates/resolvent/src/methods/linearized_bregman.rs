//! The linearized Bregman iteration.

use super::backward::Backward;
use super::{Method, NO_OVERRELAXATION, checked_start, require};
use crate::engine::{Iteration, Operator};
use crate::error::{Result, require_length, require_positive};
use crate::functions::Monotone;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::{add, blend, scale, zeros};

/// Minimizes `h(x) + ½ ‖x‖²` subject to `A x = c`:
///
/// ```text
/// x = prox_h (ρ Aᵀ s),   s ← s − (A x − c)
/// ```
///
/// With a large multiple of the L1 norm as `h`, that is basis pursuit. It is gradient ascent on the
/// dual, and converges if `ρ ‖A‖² < 2`. The default step is `1 / ‖A‖²`. See Xue, Example 7, whose
/// `ρτh` is `h` here.
pub fn linearized_bregman<T: Real>(
    h: impl Into<Monotone<T>>,
    map: &Linear<T>,
    c: &[T],
) -> LinearizedBregman<T> {
    LinearizedBregman {
        backward: Backward::new(h),
        map: map.clone(),
        target: c.to_vec(),
        step: None,
        norm: 0.0,
    }
}

/// See [`linearized_bregman`]. The iterate is `s`.
#[must_use]
pub struct LinearizedBregman<T> {
    backward: Backward<T>,
    map: Linear<T>,
    target: Vec<T>,
    step: Option<f64>,
    norm: f64,
}

impl<T: Real> LinearizedBregman<T> {
    /// Sets ρ.
    pub fn step_size(mut self, step: f64) -> Self {
        self.step = Some(step);
        self
    }

    /// Starts with `s` zero.
    ///
    /// # Errors
    /// If the sizes differ, the map is zero or the step is not positive.
    pub fn start(mut self) -> Result<Iteration<T, Self>> {
        let rows = checked_start(&self.target)?.len();
        require_length("the constraint's right side", rows, self.map.rows())?;
        self.backward.begin(&zeros(self.map.columns()))?;
        self.norm = require_positive("norm of the map", self.map.safe_norm()?)?;
        require_positive("step size", self.step())?;
        Ok(Iteration::new(self, zeros(rows)))
    }

    fn step(&self) -> f64 {
        self.step.unwrap_or(self.norm.powi(-2))
    }

    fn load(&self) -> f64 {
        self.step() * self.norm * self.norm
    }
}

impl<T: Real> Operator<T> for LinearizedBregman<T> {
    fn prepare(&mut self, _: usize, _: &mut [T], checked: bool) -> Result<bool> {
        require(
            checked,
            self.load() < 2.0,
            "the linearized Bregman iteration",
            "step · ‖A‖² < 2",
            self.load(),
        )
        .map(|()| false)
    }

    fn apply(&mut self, s: &[T], image: &mut [T], accuracy: f64) -> Result<f64> {
        let step = self.step();
        self.map.adjoint(s, &mut self.backward.input)?;
        scale(&mut self.backward.input, step);
        let error = self.backward.evaluate(accuracy / self.norm)?;
        self.map.apply(&self.backward.output, image)?;
        blend(image, -1.0, 1.0, &self.target);
        add(image, 1.0, s);
        Ok(self.norm * error)
    }

    fn averagedness(&self) -> f64 {
        (0.5 * self.load()).min(NO_OVERRELAXATION)
    }
}

impl<T: Real> Method<T> for LinearizedBregman<T> {
    fn x(&self) -> &[T] {
        &self.backward.output
    }

    fn subgradients(&self) -> Vec<(Vec<T>, Vec<T>)> {
        vec![self.backward.subgradient()]
    }
}
