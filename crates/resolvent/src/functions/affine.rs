//! Scaling, translating and tilting.

use super::entrywise::finite;
use super::{Convex, Function, Properties, Prox, Workspace};
use crate::error::{Result, require_non_negative};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{add, combine, dot, largest_size, scale, update, zeros};

enum Change<T> {
    Scale(f64),
    Translate(Vec<T>),
    Tilt(Vec<T>),
}

struct Changed<T>(Function<T>, Change<T>, Spares<T>);

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// `factor · f(x)`, for a factor that is not negative. Zero leaves a set as it is.
    pub fn scale(&self, factor: f64) -> Result<Self> {
        if require_non_negative("weight", factor)? == 1.0 || self.properties.is_indicator {
            return Ok(self.clone());
        }
        if factor == 0.0 {
            let mut zero = Self::zero();
            zero.properties.size = self.properties.size;
            return Ok(zero);
        }
        let scaled = Self::new(Changed(self.clone(), Change::Scale(factor), Spares::default()));
        Ok(match self.unfolded() {
            Some((outer, map)) => scaled.unfolding_to(outer.scale(factor)?, map.clone()),
            None => scaled,
        })
    }

    /// `f(x − shift)`.
    pub fn translate(&self, shift: &[T]) -> Result<Self> {
        finite("shift", shift).and(self.require_size(shift.len()))?;
        let translated =
            Self::new(Changed(self.clone(), Change::Translate(shift.to_vec()), Spares::default()));
        Ok(match self.unfolded() {
            Some((outer, map)) => {
                translated.unfolding_to(outer.translate(&map.times(shift)?)?, map.clone())
            }
            None => translated,
        })
    }

    /// `f(x) + ⟨slope, x⟩`.
    pub fn tilt(&self, slope: &[T]) -> Result<Self> {
        finite("slope", slope).and(self.require_size(slope.len()))?;
        Ok(Self::new(Changed(self.clone(), Change::Tilt(slope.to_vec()), Spares::default())))
    }
}

fn minus<T: Real>(a: &[T], b: &[T]) -> Vec<T> {
    let mut difference = zeros(a.len());
    combine(&mut difference, [1.0, -1.0], [a, b]);
    difference
}

fn over<T: Real>(y: &[T], factor: f64) -> Vec<T> {
    y.iter().map(|y| T::of(y.wide() / factor)).collect()
}

impl<T: Real> Convex<T> for Changed<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        match &self.1 {
            Change::Scale(factor) => Ok(factor * self.0.value(x)?),
            Change::Translate(shift) => self.0.value(&minus(x, shift)),
            Change::Tilt(slope) => Ok(self.0.value(x)? + dot(slope, x)),
        }
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        if let Change::Scale(factor) = self.1 {
            return self.0.prox_into(
                point,
                Prox { step: factor * request.step, ..request },
                result,
                workspace,
            );
        }
        let (moved, inner) = workspace.split(point.len(), 1);
        match (&self.1, request.scales) {
            (Change::Tilt(slope), Some(scales)) => {
                update(moved, [point, slope, scales], |_, [point, slope, scale]| {
                    point - T::of(request.step) * scale * slope
                })
            }
            (Change::Tilt(slope), None) => combine(moved, [1.0, -request.step], [point, slope]),
            (Change::Translate(shift), _) => combine(moved, [1.0, -1.0], [point, shift]),
            (Change::Scale(_), _) => {}
        }
        let error = self.0.prox_into(moved, request, result, &mut inner[0])?;
        if let Change::Translate(shift) = &self.1 {
            add(result, 1.0, shift);
        }
        Ok(error)
    }

    fn properties(&self) -> Properties {
        let inner = self.0.properties.clone();
        match &self.1 {
            Change::Scale(factor) => Properties {
                smoothness: inner.smoothness.map(|smoothness| factor * smoothness),
                strong_convexity: factor * inner.strong_convexity,
                curvature: inner.curvature.map(|curvature| factor * curvature),
                ..inner
            },
            Change::Translate(shift) => Properties {
                size: Some(shift.len()),
                is_homogeneous: false,
                extent: inner.extent + largest_size(shift),
                ..inner
            },
            Change::Tilt(slope) => Properties {
                size: Some(slope.len()),
                is_indicator: false,
                is_point: false,
                ..inner
            },
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        match &self.1 {
            Change::Scale(factor) => {
                self.0.gradient(x, gradient).map(|()| scale(gradient, *factor))
            }
            Change::Translate(shift) => self.2.with(x.len(), |moved| {
                combine(moved, [1.0, -1.0], [x, shift]);
                self.0.gradient(moved, gradient)
            }),
            Change::Tilt(slope) => self.0.gradient(x, gradient).map(|()| add(gradient, 1.0, slope)),
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        Ok(match &self.1 {
            Change::Scale(factor) => {
                self.0.conjugate_value(&over(y, *factor))?.map(|value| factor * value)
            }
            Change::Translate(shift) => {
                self.0.conjugate_value(y)?.map(|value| value + dot(shift, y))
            }
            Change::Tilt(slope) => self.0.conjugate_value(&minus(y, slope))?,
        })
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        match &self.1 {
            Change::Scale(factor) => Ok(self.0.dual_gauge(y)? / factor),
            Change::Translate(_) => self.0.dual_gauge(y),
            Change::Tilt(_) => Ok(0.0),
        }
    }
}
