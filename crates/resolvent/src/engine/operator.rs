//! A plain map on vectors, and the iteration that runs it.

use super::{FixedPointMap, Step, StepReport};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{self, update, vectorized};

/// A map `T` from vectors to vectors. A closure `|z, image|` is one.
pub trait Operator<T: Real> {
    /// Writes `T z` to `image`, to within `accuracy` if that saves work. Returns a bound on the
    /// error made, which is zero for an exact map.
    ///
    /// # Errors
    /// An error ends the run; wrap your own in [`Error::Callback`](crate::Error::Callback).
    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64>;

    /// The α in (0, 1] for which `T` is α-averaged. The default, 1, means nonexpansive.
    fn averagedness(&self) -> f64 {
        1.0
    }

    /// The (semi-)norm in which `T` is averaged. The default is the Euclidean norm.
    fn norm(&self, vector: &[T]) -> f64 {
        vector::norm(vector)
    }
}

impl<T: Real, F: FnMut(&[T], &mut [T])> Operator<T> for F {
    fn apply(&mut self, z: &[T], image: &mut [T], _accuracy: f64) -> Result<f64> {
        self(z, image);
        Ok(0.0)
    }
}

/// An [`Operator`] with its iterate. Run it again to go on from where it stopped.
#[derive(Clone, Debug)]
pub struct Iteration<T, O> {
    operator: O,
    point: Vec<T>,
    difference: Vec<T>,
    start_size: f64,
}

impl<T: Real, O: Operator<T>> Iteration<T, O> {
    /// Starts at `start`; an earlier solution makes it a warm start.
    pub fn new(operator: O, start: Vec<T>) -> Self {
        let start_size = operator.norm(&start);
        Self { operator, difference: vec![T::zero(); start.len()], point: start, start_size }
    }

    /// The current iterate.
    pub fn point(&self) -> &[T] {
        &self.point
    }

    /// The map.
    pub fn operator(&self) -> &O {
        &self.operator
    }
}

impl<T: Real, O: Operator<T>> FixedPointMap for Iteration<T, O> {
    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let error = self.operator.apply(&self.point, &mut self.difference, step.accuracy)?;
        vectorized!(update(&mut self.difference, [&self.point], |image, [z]| image - z),);
        let residual = self.operator.norm(&self.difference);
        // A diverged run keeps its last finite iterate.
        if residual.is_finite() {
            let relaxation = T::of(step.relaxation);
            vectorized!(update(&mut self.point, [&self.difference], |z, [d]| z + relaxation * d),);
        }
        let rounding = T::PRECISION.epsilon() * self.operator.norm(&self.point);
        Ok(StepReport::new(residual)
            .with_error(error)
            .with_scale(self.start_size)
            .with_resolution(16.0 * rounding))
    }

    fn averagedness(&self) -> f64 {
        self.operator.averagedness()
    }
}
