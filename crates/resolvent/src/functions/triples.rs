//! Cones of three entries, which hold for each three consecutive entries of a point.

use super::{
    Builtin, Convex, Form, Function, Properties, Prox, Side, Workspace, at_most, rounding,
};
use super::{exponential, power};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::vector::{largest_size, norm};
use std::ops::Range;
use std::sync::Arc;

impl<T: Real> Function<T> {
    /// The indicator of the closure of `b · exp(a / b) ≤ c` with `b > 0`, for each three consecutive
    /// entries `(a, b, c)`.
    pub fn exponential_cone() -> Self {
        Self::builtin(Cone::Exponential)
    }

    /// The indicator of `|c| ≤ a^exponent · b^(1 − exponent)` with `a, b ≥ 0`, for each three consecutive
    /// entries `(a, b, c)`.
    ///
    /// # Errors
    /// Unless the exponent is above 0 and below 1.
    pub fn power_cone(exponent: f64) -> Result<Self> {
        if !(exponent > 0.0 && exponent < 1.0) {
            let reason = format!("it must be above 0 and below 1, but is {exponent}");
            return Err(Error::parameter("power cone's exponent", reason));
        }
        Ok(Self::builtin(Cone::Power(exponent)))
    }
}

#[derive(Clone, Copy)]
enum Cone {
    Exponential,
    Power(f64),
}

impl Cone {
    fn name(self) -> &'static str {
        match self {
            Self::Exponential => "the exponential cone",
            Self::Power(_) => "the power cone",
        }
    }

    fn nearest(self, triple: [f64; 3]) -> [f64; 3] {
        match self {
            Self::Exponential => exponential::project(triple),
            Self::Power(exponent) => power::PowerCone(exponent).nearest(triple),
        }
    }

    /// Moreau's identity is accurate only beside the largest entry, so one entry is then set by the others.
    fn nearest_in_polar(self, triple: [f64; 3]) -> [f64; 3] {
        let inside = self.nearest(triple);
        let rest = [0, 1, 2].map(|index| triple[index] - inside[index]);
        match self {
            Self::Exponential => exponential::into_polar(rest),
            Self::Power(exponent) => power::PowerCone(exponent).into_polar(rest),
        }
    }
}

impl<T: Real> Convex<T> for Cone {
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
        let (triples, []) = point.as_chunks::<3>() else {
            let (name, length) = (self.name(), point.len());
            return Err(Error::Shape(format!("{name} takes triples, but gets {length} values")));
        };
        for (result, triple) in result.as_chunks_mut().0.iter_mut().zip(triples) {
            *result = self.nearest(triple.map(T::wide)).map(T::of);
        }
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        Properties { is_indicator: true, is_homogeneous: true, ..Properties::named(self.name()) }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let inside = Function::builtin(*self).prox(y, 1.0)?;
        Ok(Some(at_most::<T>(largest_size(&inside), rounding::<T>() * norm(y))))
    }
}

impl<T: Real> Builtin<T> for Cone {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        match *self {
            Self::Exponential => Form::ExponentialCone,
            Self::Power(exponent) => Form::PowerCone(exponent),
        }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        let (Side::Dual, (triples, [])) = (side, values.as_chunks_mut::<3>()) else { return None };
        for triple in triples {
            *triple = self.nearest_in_polar(triple.map(T::wide)).map(T::of);
        }
        Some(Ok(()))
    }

    fn pieces(&self, length: usize) -> Option<Vec<(Function<T>, Range<usize>)>> {
        if length <= 3 || !length.is_multiple_of(3) {
            return None;
        }
        let cone = Function::builtin(*self);
        Some((0..length).step_by(3).map(|start| (cone.clone(), start..start + 3)).collect())
    }
}
