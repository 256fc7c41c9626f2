//! A function of a diagonal map, and the indicator of a function's domain. Only plans make these.

use super::{Builtin, Convex, Entry, Function, Properties, Prox, Side, Workspace};
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{cast, copy, largest_size, multiply, update, vectorized};
use std::sync::Arc;

impl<T: Real> Function<T> {
    /// `f(gains ⊙ x)`. The gains are alike within each piece that is not separable, and not zero there.
    pub(crate) fn of_diagonal(&self, gains: Vec<T>) -> Self {
        let is_uniform = gains.iter().all(|&gain| gain == gains[0] && gain != T::zero());
        let squares = if is_uniform {
            Vec::new()
        } else {
            gains.iter().map(|&gain| (gain * gain).max(T::min_positive_value())).collect()
        };
        Self::builtin(Rescaled { inner: self.clone(), gains, squares, spares: Spares::default() })
    }

    /// The indicator of the closure of the domain.
    pub(crate) fn domain(&self) -> Self {
        Self::builtin(Domain(self.clone()))
    }
}

struct Rescaled<T> {
    inner: Function<T>,
    gains: Vec<T>,
    /// Empty if the gains are all alike.
    squares: Vec<T>,
    spares: Spares<T>,
}

impl<T: Real> Rescaled<T> {
    fn at_image<R>(&self, x: &[T], body: impl FnOnce(&[T]) -> R) -> R {
        self.spares.with(x.len(), |image| {
            copy(image, x);
            multiply(image, &self.gains);
            body(image)
        })
    }

    fn inner_request(&self, request: Prox<'_, T>) -> Prox<'_, T> {
        let gain = self.gains[0].wide().abs();
        if self.squares.is_empty() {
            Prox::new(gain * gain * request.step, gain * request.accuracy)
        } else {
            Prox { scales: Some(&self.squares), ..Prox::new(request.step, 0.0) }
        }
    }

    /// Turns a block of the inner prox into one of this. Where the gain is zero, nothing moves.
    fn undo(&self, first: usize, point: &[T], values: &mut [T]) {
        let sources = [point, &self.gains[first..]];
        vectorized!(update(values, sources, |value, [point, gain]| if gain == T::zero() {
            point
        } else {
            value / gain
        }));
    }
}

impl<T: Real> Convex<T> for Rescaled<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.at_image(x, |image| self.inner.value(image))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let request = self.inner_request(request);
        if self.inner.planes() == Some(1) {
            for_blocks(result, &|first, block| {
                vectorized!(update(
                    block,
                    [&point[first..], &self.gains[first..]],
                    |_, [point, gain]| gain * point
                ));
                self.inner.prox_block(first, request, &mut [block]);
                self.undo(first, &point[first..], block);
            });
            return Ok(0.0);
        }

        let error =
            self.at_image(point, |image| self.inner.prox_into(image, request, result, workspace))?;
        for_blocks(result, &|first, block| self.undo(first, &point[first..], block));
        Ok(if error == 0.0 { 0.0 } else { error / self.gains[0].wide().abs() })
    }

    fn properties(&self) -> Properties {
        let inner = &self.inner.properties;
        let square = largest_size(&self.gains).powi(2);
        Properties {
            size: Some(self.gains.len()),
            smoothness: inner.smoothness.map(|smoothness| square * smoothness),
            curvature: inner
                .curvature
                .filter(|_| self.squares.is_empty())
                .map(|curvature| square * curvature),
            is_inexact: inner.is_inexact,
            ..Properties::named(inner.name.clone())
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.at_image(x, |image| self.inner.gradient(image, gradient))?;
        multiply(gradient, &self.gains);
        Ok(())
    }
}

impl<T: Real> Builtin<T> for Rescaled<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self.inner.recast().of_diagonal(cast(&self.gains)).builtin
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        let is_set = side == Side::Primal && self.inner.properties.is_indicator;
        is_set.then(|| {
            let point = values.to_vec();
            self.prox(&point, Prox::new(1.0, 0.0), values, &mut Workspace::default()).map(|_| ())
        })
    }

    fn hessian(&self) -> Option<Linear<T>> {
        self.inner
            .hessian()
            .filter(|_| self.squares.is_empty())?
            .scale(self.gains[0].wide().powi(2))
            .ok()
    }
}

struct Domain<T>(Function<T>);

impl<T: Real> Convex<T> for Domain<T> {
    fn value(&self, _: &[T]) -> Result<f64> {
        unreachable!("an indicator's value comes from its projection")
    }

    fn prox(
        &self,
        point: &[T],
        _: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        copy(result, point);
        self.0.project(Side::Primal, result).map(|()| 0.0)
    }

    fn properties(&self) -> Properties {
        let Properties { size, is_separable, extent, .. } = self.0.properties;
        Properties {
            size,
            is_separable,
            extent,
            is_indicator: true,
            ..Properties::named("a domain")
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let mut inside = y.to_vec();
        let value = self.0.support(Side::Primal, &mut inside)?;
        let miss = crate::numeric::vector::distance(&inside, y);
        Ok(Some(value + super::at_most::<T>(miss, super::rounding::<T>() * largest_size(y))))
    }
}

impl<T: Real> Builtin<T> for Domain<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Domain(self.0.recast()))
    }

    fn entry(&self, index: usize) -> Entry {
        let Entry { domain, point, width, .. } = self.0.entry(index);
        let piecewise = self.0.properties.is_separable.then(Default::default);
        Entry { domain, slopes: domain.barrier_cone(), point, width, piecewise, ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        (side == Side::Dual).then(|| self.0.support(Side::Primal, values).map(|_| ()))
    }
}
