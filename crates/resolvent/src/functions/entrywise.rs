//! Sums of one scalar function over all entries.

use super::{Convex, Function, Properties, Prox, Workspace};
use crate::error::{Result, require_length, require_values};
use crate::numeric::Real;
use crate::numeric::vector::{cast, update, vectorized};

/// A convex function of one number, with two parameters that may differ from entry to entry.
pub(crate) trait Scalar: Send + Sync + 'static {
    fn value(x: f64, parameters: [f64; 2]) -> f64;

    fn prox(point: f64, step: f64, parameters: [f64; 2]) -> f64;

    /// The closure of the conjugate's domain.
    fn slopes(_parameters: [f64; 2]) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// The conjugate, at one of the [`Self::slopes`].
    fn conjugate(y: f64, parameters: [f64; 2]) -> f64;

    /// The least and the greatest second derivative.
    fn curvatures(_parameters: [f64; 2]) -> (f64, f64) {
        (0.0, f64::INFINITY)
    }

    /// The derivative, where the curvature is finite.
    fn slope(_x: f64, _parameters: [f64; 2]) -> f64 {
        f64::NAN
    }
}

struct Entrywise<S> {
    /// One pair for all entries, or one for each.
    parameters: Vec<[f64; 2]>,
    properties: Properties,
    scalar: std::marker::PhantomData<S>,
}

/// A parameter's values, each of which `accepts` must pass.
pub(super) fn parameter<T: Real>(
    name: &'static str,
    values: &[T],
    requirement: &'static str,
    accepts: fn(f64) -> bool,
) -> Result<Vec<f64>> {
    crate::linear::checked_size(&[values.len()])?;
    require_values(name, &ndarray::aview1(values), requirement, accepts)?;
    Ok(cast(values))
}

pub(super) fn finite<T: Real>(name: &'static str, values: &[T]) -> Result<Vec<f64>> {
    parameter(name, values, "every value must be finite", f64::is_finite)
}

pub(super) fn non_negative<T: Real>(name: &'static str, values: &[T]) -> Result<Vec<f64>> {
    parameter(name, values, "every value must be finite and not negative", |value| {
        value >= 0.0 && value.is_finite()
    })
}

/// Pairs up two parameters, of which a single value serves all entries.
pub(super) fn paired(first: &[f64], second: &[f64]) -> Result<Vec<[f64; 2]>> {
    if first.len() > 1 && second.len() > 1 {
        require_length("the second parameter", second.len(), first.len())?;
    }
    Ok((0..first.len().max(second.len()))
        .map(|i| [first[i % first.len()], second[i % second.len()]])
        .collect())
}

pub(super) fn entrywise<S: Scalar, T: Real>(
    properties: Properties,
    parameters: Vec<[f64; 2]>,
) -> Function<T> {
    let curvatures = parameters.iter().map(|&parameters| S::curvatures(parameters));
    let (least, greatest) = curvatures
        .fold((f64::INFINITY, 0.0), |(low, high), (least, greatest)| {
            (least.min(low), greatest.max(high))
        });
    let properties = Properties {
        size: Some(parameters.len()).filter(|&size| size > 1),
        smoothness: Some(greatest).filter(|greatest| greatest.is_finite()),
        strong_convexity: least,
        curvature: (least == greatest).then_some(least),
        is_separable: true,
        ..properties
    };
    Function::new(Entrywise::<S> { parameters, properties, scalar: std::marker::PhantomData })
}

/// As [`entrywise`], with one parameter and no claims.
pub(super) fn simple<S: Scalar, T: Real>(name: &str, parameter: &[f64]) -> Function<T> {
    entrywise::<S, T>(
        Properties::named(name),
        parameter.iter().map(|&value| [value, 0.0]).collect(),
    )
}

impl<S: Scalar> Entrywise<S> {
    fn each<'a, T: Real>(&'a self, values: &'a [T]) -> impl Iterator<Item = (f64, [f64; 2])> + 'a {
        values.iter().map(|value| value.wide()).zip(self.parameters.iter().copied().cycle())
    }

    #[inline(always)]
    fn write<T: Real>(&self, result: &mut [T], values: &[T], f: impl Fn(f64, [f64; 2]) -> f64) {
        if let [parameters] = self.parameters[..] {
            return update(result, [values], |_, [value]| T::of(f(value.wide(), parameters)));
        }
        for ((result, value), &parameters) in result.iter_mut().zip(values).zip(&self.parameters) {
            *result = T::of(f(value.wide(), parameters));
        }
    }
}

impl<S: Scalar, T: Real> Convex<T> for Entrywise<S> {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(self.each(x).map(|(x, parameters)| S::value(x, parameters)).sum())
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        let Some(scales) = request.scales else {
            vectorized!(self.write(result, point, |point, parameters| S::prox(
                point,
                request.step,
                parameters
            )));
            return Ok(0.0);
        };
        for ((result, (point, parameters)), scale) in
            result.iter_mut().zip(self.each(point)).zip(scales)
        {
            *result = T::of(S::prox(point, request.step * scale.wide(), parameters));
        }
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        vectorized!(self.write(gradient, x, S::slope));
        Ok(())
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let term = |(y, parameters): (f64, [f64; 2])| {
            let (low, high) = S::slopes(parameters);
            let size = [low, high]
                .into_iter()
                .filter(|end| end.is_finite())
                .fold(0.0, |size, end| end.abs().max(size));
            let inside = y.clamp(low, high);
            if (y - inside).abs() <= super::rounding::<T>() * size {
                S::conjugate(inside, parameters)
            } else {
                f64::INFINITY
            }
        };
        Ok(Some(self.each(y).map(term).sum()))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        let gauge = |(y, parameters): (f64, [f64; 2])| {
            let (low, high) = S::slopes(parameters);
            let end = if y > 0.0 { high } else { low };
            if y * end > 0.0 { y / end } else { 0.0 }
        };
        Ok(self.each(y).map(gauge).fold(0.0, f64::max))
    }
}
