//! Sums of one scalar function over all entries.

use super::{Builtin, Convex, Entry, Form, Function, Interval, Properties, Prox, Side, Workspace};
use crate::error::{Result, require_length, require_values};
use crate::numeric::Real;
use crate::numeric::blocks::{for_blocks, peak_of_blocks, sum_blocks};
use crate::numeric::vector::{cast, clamp, peak, sum, update, vectorized};
use std::sync::Arc;

/// A convex function of one number, with two parameters that may differ from entry to entry.
pub(crate) trait Scalar: Send + Sync + 'static {
    fn value(x: f64, parameters: [f64; 2]) -> f64;

    fn prox(point: f64, step: f64, parameters: [f64; 2]) -> f64;

    /// The closure of the domain.
    #[inline(always)]
    fn domain(_parameters: [f64; 2]) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// The typical sizes that the domains and the curvatures do not tell, and the pieces if there are any.
    fn describe(_parameters: [f64; 2], _entry: &mut Entry) {}

    fn form<'a, T>() -> Form<'a, T> {
        Form::Other
    }

    /// The closure of the conjugate's domain.
    #[inline(always)]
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
    Function::builtin(Entrywise::<S> { parameters, properties, scalar: std::marker::PhantomData })
}

/// As [`entrywise`], with one parameter and no claims.
pub(super) fn simple<S: Scalar, T: Real>(name: &str, parameter: &[f64]) -> Function<T> {
    entrywise::<S, T>(
        Properties::named(name),
        parameter.iter().map(|&value| [value, 0.0]).collect(),
    )
}

/// The values that pass through the stack at a time, when they are summed.
const RUN: usize = 512;

impl<S: Scalar> Entrywise<S> {
    /// Applies `f` in place to the entries from `first` on.
    #[inline(always)]
    fn change<T: Real>(&self, first: usize, values: &mut [T], f: impl Fn(f64, [f64; 2]) -> f64) {
        if let [parameters] = self.parameters[..] {
            return update::<T, T, 0>(values, [], |value, []| T::of(f(value.wide(), parameters)));
        }
        update(values, [&self.parameters[first..]], |value, [parameters]| {
            T::of(f(value.wide(), parameters))
        });
    }

    #[inline(always)]
    fn nearest_point(x: f64, parameters: [f64; 2]) -> f64 {
        let (low, high) = S::domain(parameters);
        clamp(x, low, high)
    }

    #[inline(always)]
    fn nearest_slope(y: f64, parameters: [f64; 2]) -> f64 {
        let (low, high) = S::slopes(parameters);
        clamp(y, low, high)
    }

    /// The conjugate, which takes a `y` within the rounding of `T` of its domain.
    #[inline(always)]
    fn conjugate_term<T: Real>(y: f64, parameters: [f64; 2]) -> f64 {
        let (low, high) = S::slopes(parameters);
        let size = |end: f64| if end.is_finite() { end.abs() } else { 0.0 };
        let inside = clamp(y, low, high);
        if (y - inside).abs() <= super::rounding::<T>() * (size(low) + size(high)) {
            S::conjugate(inside, parameters)
        } else {
            f64::INFINITY
        }
    }

    #[inline(always)]
    fn gauge(y: f64, parameters: [f64; 2]) -> f64 {
        let (low, high) = S::slopes(parameters);
        let end = if y > 0.0 { high } else { low };
        if y * end > 0.0 { y / end } else { 0.0 }
    }

    /// The sum of `f` over the entries, or with `is_peak` its greatest value.
    #[inline(always)]
    fn reduce<T: Real>(
        &self,
        values: &[T],
        is_peak: bool,
        f: impl Fn(f64, [f64; 2]) -> f64 + Sync + Copy,
    ) -> f64 {
        let work = |span: std::ops::Range<usize>| {
            let mut terms = [0.0; RUN];
            let mut total = 0.0;
            for first in span.clone().step_by(RUN) {
                let terms = &mut terms[..RUN.min(span.end - first)];
                crate::numeric::vector::copy(terms, &values[first..]);
                vectorized!(self.change(first, terms, f));
                total = join(total, terms, is_peak);
            }
            total
        };
        if is_peak { peak_of_blocks(values.len(), &work) } else { sum_blocks(values.len(), &work) }
    }
}

fn join(total: f64, terms: &[f64], is_peak: bool) -> f64 {
    vectorized!(if is_peak {
        peak([terms], |[term]| term).max(total)
    } else {
        total + sum([terms], |[term]| term)
    })
}

impl<S: Scalar, T: Real> Convex<T> for Entrywise<S> {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(self.reduce(x, false, S::value))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        for_blocks(result, &|first, block| {
            block.copy_from_slice(&point[first..][..block.len()]);
            self.prox_block(first, request, &mut [block]);
        });
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        for_blocks(gradient, &|first, block| {
            block.copy_from_slice(&x[first..][..block.len()]);
            vectorized!(self.change(first, block, S::slope));
        });
        Ok(())
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(Some(self.reduce(y, false, Self::conjugate_term::<T>)))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        Ok(self.reduce(y, true, Self::gauge))
    }
}

impl<S: Scalar, T: Real> Builtin<T> for Entrywise<S> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        S::form()
    }

    fn entry(&self, index: usize) -> Entry {
        let parameters = self.parameters[index.min(self.parameters.len() - 1)];
        let [domain, slopes] = [S::domain(parameters), S::slopes(parameters)]
            .map(|(low, high)| Interval { low, high });
        let (least, greatest) = S::curvatures(parameters);
        let curvature = if greatest.is_finite() { greatest } else { least };
        let mut entry = Entry {
            domain,
            slopes,
            point: domain.nearest_end(),
            slope: slopes.nearest_end(),
            curvature,
            ..Entry::UNKNOWN
        };
        S::describe(parameters, &mut entry);
        entry
    }

    fn planes(&self) -> Option<usize> {
        Some(1)
    }

    fn prox_block(&self, first: usize, request: Prox<'_, T>, planes: &mut [&mut [T]]) {
        let values = &mut *planes[0];
        let step = request.step;
        let Some(scales) = request.scales else {
            return vectorized!(
                self.change(first, values, move |point, parameters| S::prox(
                    point, step, parameters
                ))
            );
        };
        let prox = |point: T, scale: T, parameters| {
            T::of(S::prox(point.wide(), step * scale.wide(), parameters))
        };
        if let [parameters] = self.parameters[..] {
            return vectorized!(update(values, [&scales[first..]], move |point, [scale]| prox(
                point, scale, parameters
            )));
        }
        for ((value, &scale), &parameters) in
            values.iter_mut().zip(&scales[first..]).zip(&self.parameters[first..])
        {
            *value = prox(*value, scale, parameters);
        }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        for_blocks(values, &|first, block| match side {
            Side::Primal => vectorized!(self.change(first, block, Self::nearest_point)),
            Side::Dual => vectorized!(self.change(first, block, Self::nearest_slope)),
        });
        Some(Ok(()))
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        Some(Ok(support(direction, &|index| {
            let entry = Builtin::<T>::entry(self, index);
            if side == Side::Primal { entry.domain } else { entry.slopes }
        })))
    }
}

fn support<T: Real>(direction: &mut [T], interval: &dyn Fn(usize) -> Interval) -> f64 {
    let mut total = 0.0;
    for (index, value) in direction.iter_mut().enumerate() {
        let mut wide = value.wide();
        total += interval(index).support(&mut wide);
        *value = T::of(wide);
    }
    total
}
