//! A function that the library knows only by [`Convex`].

use super::{Builtin, Convex, Properties, Prox, Workspace};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::vector::{cast, cast_into};
use std::sync::Arc;

pub(super) struct Foreign<T>(pub Arc<dyn Convex<T>>);

impl<T: Real> Convex<T> for Foreign<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.0.value(x)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        self.0.prox(point, request, result, workspace)
    }

    fn properties(&self) -> Properties {
        Properties { is_foreign: true, ..self.0.properties() }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.0.gradient(x, gradient)
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        self.0.conjugate(y)
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.0.dual_gauge(y)
    }
}

impl<T: Real> Builtin<T> for Foreign<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        converted(self.0.clone())
    }
}

/// The function in another precision, by converting its arguments and results.
pub(super) fn converted<T: Real, U: Real>(function: Arc<dyn Convex<T>>) -> Arc<dyn Builtin<U>> {
    Arc::new(Foreign(Arc::new(Converted(function))))
}

struct Converted<T>(Arc<dyn Convex<T>>);

impl<T: Real, U: Real> Convex<U> for Converted<T> {
    fn value(&self, x: &[U]) -> Result<f64> {
        self.0.value(&cast(x))
    }

    fn prox(
        &self,
        point: &[U],
        request: Prox<'_, U>,
        result: &mut [U],
        workspace: &mut Workspace<U>,
    ) -> Result<f64> {
        let own = workspace.state(|| Ok(Workspace::<T>::default()))?;
        let (values, inner) = own.split(2 * point.len(), 1);
        let (own_point, own_result) = values.split_at_mut(point.len());
        cast_into(own_point, point);
        let scales = request.scales.map(cast);
        let request =
            Prox { scales: scales.as_deref(), ..Prox::new(request.step, request.accuracy) };

        let error = self.0.prox(own_point, request, own_result, &mut inner[0])?;
        cast_into(result, &*own_result);
        Ok(error)
    }

    fn properties(&self) -> Properties {
        self.0.properties()
    }

    fn gradient(&self, x: &[U], gradient: &mut [U]) -> Result<()> {
        let mut own = vec![T::zero(); x.len()];
        self.0.gradient(&cast(x), &mut own).map(|()| cast_into(gradient, &own))
    }

    fn conjugate(&self, y: &[U]) -> Result<Option<f64>> {
        self.0.conjugate(&cast(y))
    }

    fn dual_gauge(&self, y: &[U]) -> Result<f64> {
        self.0.dual_gauge(&cast(y))
    }
}
