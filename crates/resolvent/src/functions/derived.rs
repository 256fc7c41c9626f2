//! Functions that are computed from another one's prox.

use super::{Builtin, Convex, Entry, Function, Properties, Prox, Side, Workspace, at_most};
use crate::error::{Result, require_positive};
use crate::numeric::Real;
use crate::numeric::vector::{blend, combine, distance, dot, norm};
use std::sync::Arc;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// The convex conjugate, `sup ⟨x, y⟩ − f(x)` as a function of `y`. Its prox comes from Moreau's
    /// identity.
    #[must_use]
    pub fn conjugate(&self) -> Self {
        Self::builtin(Conjugate(self.clone()))
    }

    /// The Moreau envelope, `min f(u) + ‖u − x‖² / (2 · width)`: a smooth function below `f`.
    pub fn envelope(&self, width: f64) -> Result<Self> {
        Ok(Self::builtin(Envelope(self.clone(), require_positive("width", width)?)))
    }

    /// The Euclidean distance to the set of which this is the indicator.
    pub fn distance(&self) -> Result<Self> {
        if self.properties.is_indicator {
            Ok(Self::builtin(Distance(self.clone())))
        } else {
            Err(self.lacks("a set"))
        }
    }
}

struct Conjugate<T>(Function<T>);

impl<T: Real> Convex<T> for Conjugate<T> {
    fn value(&self, y: &[T]) -> Result<f64> {
        self.0.conjugate_value(y)?.ok_or_else(|| self.0.lacks("the conjugate's value"))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let (values, inner) =
            workspace.split(point.len() + request.scales.map_or(0, <[T]>::len), 1);
        let (scaled, inverses) = values.split_at_mut(point.len());
        combine(scaled, [request.step.recip()], [point]);
        let mut dual = Prox::new(request.step.recip(), request.accuracy / request.step);
        if let Some(scales) = request.scales {
            inverses.iter_mut().zip(scales).for_each(|(inverse, scale)| *inverse = scale.recip());
            scaled.iter_mut().zip(scales).for_each(|(value, &scale)| *value /= scale);
            dual.scales = Some(inverses);
        }
        let error = self.0.prox_into(scaled, dual, result, &mut inner[0])?;
        // Subtracting before scaling gives exact zeros where the prox moved nothing.
        blend(result, -1.0, 1.0, scaled);
        crate::numeric::vector::scale(result, request.step);
        result
            .iter_mut()
            .zip(request.scales.into_iter().flatten())
            .for_each(|(value, &scale)| *value *= scale);
        Ok(request.step * error)
    }

    fn properties(&self) -> Properties {
        let inner = &self.0.properties;
        Properties {
            size: inner.size,
            strong_convexity: inner
                .smoothness
                .filter(|&smoothness| smoothness > 0.0)
                .map_or(0.0, f64::recip),
            // An indicator that claims to be separable is taken to project without rounding.
            is_separable: inner.is_separable && !inner.is_homogeneous,
            is_indicator: inner.is_homogeneous,
            is_homogeneous: inner.is_indicator,
            is_inexact: inner.is_inexact,
            is_foreign: inner.is_foreign,
            is_doubtful: inner.is_doubtful,
            ..Properties::named(format!("the conjugate of {}", inner.name))
        }
    }

    fn conjugate(&self, x: &[T]) -> Result<Option<f64>> {
        self.0.value(x).map(Some)
    }
}

struct Envelope<T>(Function<T>, f64);

impl<T: Real> Convex<T> for Envelope<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        let nearest = self.0.prox(x, self.1)?;
        Ok(self.0.value(&nearest)? + distance(&nearest, x).powi(2) / (2.0 * self.1))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let error = self.0.prox_into(
            point,
            Prox::new(request.step + self.1, request.accuracy),
            result,
            workspace,
        )?;
        let share = request.step / (request.step + self.1);
        blend(result, share, 1.0 - share, point);
        Ok(share * error)
    }

    fn properties(&self) -> Properties {
        let inner = &self.0.properties;
        Properties {
            size: inner.size,
            smoothness: Some(self.1.recip()),
            strong_convexity: inner.strong_convexity / (1.0 + self.1 * inner.strong_convexity),
            is_inexact: inner.is_inexact,
            is_foreign: inner.is_foreign,
            is_doubtful: inner.is_doubtful,
            ..Properties::named(format!("the envelope of {}", inner.name))
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.0.prox_into(x, Prox::new(self.1, 0.0), gradient, &mut Workspace::default())?;
        blend(gradient, -1.0, 1.0, x);
        crate::numeric::vector::scale(gradient, self.1.recip());
        Ok(())
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(self.0.conjugate_value(y)?.map(|value| value + 0.5 * self.1 * dot(y, y)))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.0.dual_gauge(y)
    }
}

struct Distance<T>(Function<T>);

impl<T: Real> Convex<T> for Distance<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(distance(&self.0.prox(x, 1.0)?, x))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let error = self.0.prox_into(point, Prox::new(1.0, request.accuracy), result, workspace)?;
        let share = (request.step / distance(result, point)).min(1.0);
        blend(result, share, 1.0 - share, point);
        Ok(error)
    }

    fn properties(&self) -> Properties {
        Properties {
            size: self.0.properties.size,
            is_foreign: self.0.properties.is_foreign,
            ..Properties::named(format!("the distance to {}", self.0.properties.name))
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(self.0.conjugate_value(y)?.map(|value| value + at_most::<T>(norm(y), 1.0)))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        Ok(norm(y))
    }
}

impl<T: Real> Builtin<T> for Conjugate<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Conjugate(self.0.recast()))
    }

    fn entry(&self, index: usize) -> Entry {
        self.0.entry(index).conjugate()
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        Some(self.0.project(side.other(), values))
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        // A quadratic's slope at infinity holds only where its caller checks it.
        self.0.hessian().is_none().then(|| self.0.support(side.other(), direction))
    }
}

impl<T: Real> Builtin<T> for Envelope<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Envelope(self.0.recast(), self.1))
    }

    fn entry(&self, index: usize) -> Entry {
        let Entry { point, slope, .. } = self.0.entry(index);
        Entry { point, slope, curvature: self.1.recip(), ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        (side == Side::Dual).then(|| self.0.project(side, values))
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        (side == Side::Dual && self.0.hessian().is_none()).then(|| self.0.support(side, direction))
    }
}

/// The conjugate's domain is the set's barrier cone within the unit ball.
impl<T: Real> Builtin<T> for Distance<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Distance(self.0.recast()))
    }

    fn entry(&self, index: usize) -> Entry {
        Entry { point: self.0.entry(index).point, slope: 1.0, ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        (side == Side::Dual).then(|| {
            self.0.project(side, values)?;
            crate::numeric::vector::scale(values, norm(values).max(1.0).recip());
            Ok(())
        })
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        let mut outward = direction.to_vec();
        (side == Side::Dual).then(|| self.0.project(side, &mut outward).map(|()| norm(&outward)))
    }
}
