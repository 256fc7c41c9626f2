//! Least squares.

use super::{Builtin, Convex, Function, Properties, Prox, Workspace};
use crate::error::{Result, require_length};
use crate::linear::{Linear, NormalSystem};
use crate::numeric::Real;
use std::sync::Arc;

use crate::numeric::parallel::Spares;
use crate::numeric::vector::{add, cast, combine, distance, zeros};

/// For a costlier map, the smoothness comes from a cheap bound. Methods still use the norm itself.
const COSTLIEST_NORM: usize = 200_000;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `½ ‖map · x − target‖²`. Its prox is a division, a transform or a cached factorization where
    /// the map allows, and else conjugate gradients with a bound on their error.
    pub fn least_squares(map: &Linear<T>, target: &[T]) -> Result<Self> {
        require_length("the target", target.len(), map.rows())?;
        let outer = Self::squared_l2().translate(target)?;
        let adjoint_target = map.transpose().times(target)?;
        let bound = if map.cost() > COSTLIEST_NORM { map.norm_bound() } else { f64::INFINITY };
        let smoothness = if bound.is_finite() { bound } else { map.safe_norm()? }.powi(2);
        let function = LeastSquares {
            map: map.clone(),
            target: target.to_vec(),
            adjoint_target,
            smoothness,
            spares: Spares::default(),
        };
        Ok(Self::builtin(function).unfolding_to(outer, map.clone()))
    }

    /// `f(map · x)` up to a constant, for a function of constant, positive curvature.
    pub(crate) fn quadratic_of(&self, map: &Linear<T>) -> Result<Self> {
        let curvature = self
            .properties
            .curvature
            .filter(|&curvature| curvature > 0.0)
            .ok_or_else(|| self.lacks("a constant curvature"))?;
        let mut centre = zeros(map.rows());
        self.gradient(&zeros(map.rows()), &mut centre)?;
        crate::numeric::vector::scale(&mut centre, -curvature.recip());
        Self::least_squares(map, &centre)?.scale(curvature)
    }
}

struct LeastSquares<T> {
    map: Linear<T>,
    target: Vec<T>,
    /// `Aᵀ target`.
    adjoint_target: Vec<T>,
    smoothness: f64,
    spares: Spares<T>,
}

impl<T: Real> Convex<T> for LeastSquares<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        Ok(0.5 * distance(&self.map.times(x)?, &self.target).powi(2))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let create = || {
            Ok((
                NormalSystem::new(vec![self.map.clone()], point.len())?,
                zeros::<T>(point.len()),
                point.to_vec(),
            ))
        };
        let (system, source, latest) = workspace.state(create)?;
        system.set(&[request.step], 1.0)?;
        combine(source, [1.0, request.step], [point, &self.adjoint_target]);
        // No eigenvalue is below one, so the residual bounds the error.
        let error = system.solve(source, latest, request.accuracy)?;
        result.copy_from_slice(latest);
        Ok(error)
    }

    fn properties(&self) -> Properties {
        Properties {
            size: Some(self.map.columns()),
            smoothness: Some(self.smoothness),
            is_inexact: !NormalSystem::is_direct(
                std::slice::from_ref(&self.map),
                self.map.columns(),
            ),
            ..Properties::named("least squares")
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.spares.with(self.target.len(), |misfit| {
            self.map.apply(x, misfit)?;
            add(misfit, -1.0, &self.target);
            self.map.adjoint(misfit, gradient)
        })
    }
}

impl<T: Real> Builtin<T> for LeastSquares<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(LeastSquares {
            map: self.map.recast(),
            target: cast(&self.target),
            adjoint_target: cast(&self.adjoint_target),
            smoothness: self.smoothness,
            spares: Spares::default(),
        })
    }
}
