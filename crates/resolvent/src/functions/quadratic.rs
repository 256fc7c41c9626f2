//! Quadratics.

use super::entrywise::finite;
use super::{Convex, Function, Properties, Prox, Workspace, at_most, rounding};
use crate::error::{Error, Result, require_finite, require_length};
use crate::linear::{Linear, NormalSystem, checked_size};
use crate::numeric::Real;
use crate::numeric::dense::{Eigen, is_symmetric};
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{add, combine, distance, dot, norm, zeros};
use ndarray::{AsArray, Ix2};

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `½ ‖map · x − target‖²`. Its prox is a division, a transform or a cached factorization where
    /// the map allows, and else conjugate gradients with a bound on their error.
    pub fn least_squares(map: &Linear<T>, target: &[T]) -> Result<Self> {
        require_length("the target", target.len(), map.rows())?;
        let outer = Self::squared_l2().translate(target)?;
        let pulled = map.transpose().times(target)?;
        let smoothness = map.safe_norm()?.powi(2);
        let function = LeastSquares {
            map: map.clone(),
            target: target.to_vec(),
            pulled,
            smoothness,
            spares: Spares::default(),
        };
        Ok(Self::new(function).unfolding_to(outer, map.clone()))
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

    /// `½ xᵀ · matrix · x + ⟨linear, x⟩`, for a symmetric positive semidefinite matrix.
    pub fn quadratic<'a>(matrix: impl AsArray<'a, T, Ix2>, linear: &[T]) -> Result<Self> {
        let matrix = matrix.into();
        checked_size(matrix.shape())
            .and(require_finite("matrix", &matrix))
            .and(finite("linear term", linear))?;
        require_length("the linear term", linear.len(), matrix.nrows())?;
        let matrix = matrix.mapv(T::wide);
        let slack = T::PRECISION.epsilon().sqrt();
        if !is_symmetric(&matrix, slack) {
            return Err(Error::parameter("quadratic's matrix", "it must be square and symmetric"));
        }
        let eigen = Eigen::of(matrix.view())?;
        if eigen.least() < -slack * eigen.greatest().abs() {
            return Err(Error::parameter(
                "quadratic's matrix",
                format!("it has the negative eigenvalue {:e}", eigen.least()),
            ));
        }
        let floor = f64::EPSILON * eigen.greatest();
        let values =
            eigen.values.iter().map(|&value| if value > floor { value } else { 0.0 }).collect();
        Self::new(Quadratic {
            basis: Linear::dense(&eigen.vectors.t().mapv(T::of))?,
            values,
            spares: Spares::default(),
        })
        .tilt(linear)
    }
}

struct LeastSquares<T> {
    map: Linear<T>,
    target: Vec<T>,
    /// `Aᵀ target`.
    pulled: Vec<T>,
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
        combine(source, [1.0, request.step], [point, &self.pulled]);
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

/// `½ Σ valuesᵢ (basis · x)ᵢ²`, with rising values.
struct Quadratic<T> {
    basis: Linear<T>,
    values: Vec<f64>,
    spares: Spares<T>,
}

impl<T: Real> Quadratic<T> {
    fn filter(&self, x: &[T], result: &mut [T], gain: impl Fn(f64) -> f64) -> Result<()> {
        self.spares.with(x.len(), |coordinates| {
            self.basis.apply(x, coordinates)?;
            coordinates
                .iter_mut()
                .zip(&self.values)
                .for_each(|(coordinate, &value)| *coordinate *= T::of(gain(value)));
            self.basis.adjoint(coordinates, result)
        })
    }

    fn form(&self, x: &[T], gain: impl Fn(f64) -> f64) -> Result<f64> {
        let mut image = zeros(x.len());
        self.filter(x, &mut image, gain).map(|()| 0.5 * dot(x, &image))
    }
}

impl<T: Real> Convex<T> for Quadratic<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.form(x, |value| value)
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        _: &mut Workspace<T>,
    ) -> Result<f64> {
        self.filter(point, result, |value| (1.0 + request.step * value).recip()).map(|()| 0.0)
    }

    fn properties(&self) -> Properties {
        let size = Some(self.values.len());
        let smoothness = self.values.last().copied();
        Properties {
            size,
            smoothness,
            strong_convexity: self.values[0],
            ..Properties::named("a quadratic")
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.filter(x, gradient, |value| value)
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let outside =
            norm(&self.basis.times(y)?[..self.values.partition_point(|&value| value == 0.0)]);
        Ok(Some(
            self.form(y, |value| if value > 0.0 { value.recip() } else { 0.0 })?
                + at_most::<T>(outside, rounding::<T>() * norm(y)),
        ))
    }
}
