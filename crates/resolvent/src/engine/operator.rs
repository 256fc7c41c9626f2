//! A plain map on vectors.

use super::Team;
use crate::error::Result;
use crate::numeric::{Real, vector};

/// A map `T` from vectors to vectors. A closure `|z, image|` is one.
pub trait Operator<T: Real> {
    /// Writes `T z` to `image`, to within `accuracy` if that saves work. Returns a bound on the
    /// error made, which is zero for an exact map.
    ///
    /// # Errors
    /// An error ends the run; wrap your own in [`Error::Callback`](crate::Error::Callback).
    fn apply(&mut self, z: &[T], image: &mut [T], accuracy: f64) -> Result<f64>;

    /// For the library's own maps: the whole relaxed step in place, if that is faster.
    #[doc(hidden)]
    fn relax(&mut self, _z: &mut [T], _relaxation: f64, _accuracy: f64) -> Result<Option<Relaxed>> {
        Ok(None)
    }

    /// The α in (0, 1] for which `T` is α-averaged. The default, 1, means nonexpansive.
    fn averagedness(&self) -> f64 {
        1.0
    }

    /// The relaxation to use if the user chooses none: 1, or ½ for a map that is only nonexpansive.
    fn default_relaxation(&self) -> f64 {
        if self.averagedness() < 1.0 { 1.0 } else { 0.5 }
    }

    /// The (semi-)inner product in which `T` is averaged. The default is the Euclidean one.
    fn inner_product(&self, a: &[T], b: &[T]) -> f64 {
        vector::dot(a, b)
    }

    /// The (semi-)norm in which `T` is averaged. The default is that of the inner product.
    fn norm(&self, vector: &[T]) -> f64 {
        self.inner_product(vector, vector).abs().sqrt()
    }

    /// Called before step `index`, for a map that varies. It may move `z` to suit the new map, and
    /// returns whether either changed.
    ///
    /// # Errors
    /// With `checked`, if the map's parameters break its convergence condition.
    fn prepare(&mut self, _index: usize, _z: &mut [T], _checked: bool) -> Result<bool> {
        Ok(false)
    }

    /// The processes that run the map together. The driver stops all of them in the same step.
    fn team(&self) -> Team {
        Team::default()
    }

    /// The method's termination criterion after [`Self::apply`] at `z`, if it has one.
    ///
    /// # Errors
    /// As for [`Self::apply`].
    fn criterion(&mut self, _z: &[T]) -> Result<Option<Criterion>> {
        Ok(None)
    }
}

/// The outcome of a step in place.
#[doc(hidden)]
pub struct Relaxed {
    pub(super) residual: f64,
    /// The norm of the new iterate.
    pub(super) size: f64,
    pub(crate) error: f64,
}

impl Relaxed {
    pub(crate) fn from_squares(residual: f64, size: f64, error: f64) -> Self {
        Self { residual: residual.abs().sqrt(), size: size.abs().sqrt(), error }
    }
}

/// How far the terms of an inclusion, each at its own point, are from summing to zero. It measures
/// stationarity, and does not bound the objective's error.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Criterion {
    /// At the latest points.
    pub pointwise: f64,
    /// At the averages of all points so far.
    pub ergodic: Option<f64>,
}

impl Criterion {
    /// From the two values.
    pub fn new(pointwise: f64, ergodic: Option<f64>) -> Self {
        Self { pointwise, ergodic }
    }
}

impl<T: Real, F: FnMut(&[T], &mut [T])> Operator<T> for F {
    fn apply(&mut self, z: &[T], image: &mut [T], _accuracy: f64) -> Result<f64> {
        self(z, image);
        Ok(0.0)
    }
}
