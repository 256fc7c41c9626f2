//! Diagonal maps.

use super::{Facts, Form, Linear, LinearMap, Normal, Structured};
use crate::error::{Result, require_finite};
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::vector::{cast, copy, largest_size, update, vectorized};
use std::sync::Arc;

struct Identity(usize);

struct Diagonal<T>(Vec<T>);

impl<T: Real> Linear<T> {
    /// The identity on vectors of `length`.
    pub fn identity(length: usize) -> Self {
        Self::with_facts(
            Identity(length),
            Facts {
                normal: Normal::Scalar(1.0),
                frame: Some(1.0),
                has_tight_bound: true,
                cost: length,
            },
        )
    }

    /// Multiplies each value by its own factor.
    ///
    /// # Errors
    /// If a factor is not finite, or there is none.
    pub fn diagonal(factors: &[T]) -> Result<Self> {
        require_finite("diagonal", &ndarray::aview1(factors))?;
        let cost = super::checked_size(&[factors.len()])?;
        let squares: Vec<_> = factors.iter().map(|factor| factor.wide().powi(2)).collect();
        let frame = squares.iter().all(|&square| square == squares[0]).then_some(squares[0]);
        let normal = frame.map_or_else(|| Normal::diagonal(squares), Normal::Scalar);
        Ok(Self::with_facts(
            Diagonal(factors.to_vec()),
            Facts { normal, frame, has_tight_bound: true, cost },
        ))
    }

    /// Keeps the values where `kept` is true, and sets the others to zero.
    ///
    /// # Errors
    /// If `kept` is empty.
    pub fn mask(kept: &[bool]) -> Result<Self> {
        Self::diagonal(&kept.iter().map(|&kept| T::of(kept.into())).collect::<Vec<_>>())
    }
}

impl<T: Real> LinearMap<T> for Identity {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        copy(image, x);
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.apply(y, image)
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> LinearMap<T> for Diagonal<T> {
    fn shape(&self) -> (usize, usize) {
        (self.0.len(), self.0.len())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        for_blocks(image, &|first, block| {
            vectorized!(update(block, [&x[first..], &self.0[first..]], |_, [x, factor]| factor * x))
        });
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.apply(y, image)
    }

    fn norm_bound(&self) -> f64 {
        largest_size(&self.0)
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        Some([0; 2].map(|_| self.0.iter().map(|factor| factor.wide().abs()).collect()))
    }
}

impl<T: Real> Structured<T> for Identity {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::Identity
    }
}

impl<T: Real> Structured<T> for Diagonal<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Diagonal(cast(&self.0)))
    }

    fn form(&self) -> Form<'_, T> {
        Form::Diagonal(&self.0)
    }
}
