//! Scaling, translating and tilting.

mod fold;

use super::entrywise::finite;
use super::{Builtin, Convex, Entry, Form, Function, Properties, Prox, Side, Workspace, rounding};
use crate::error::{Result, require_non_negative};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::parallel::Spares;
use crate::numeric::vector::{
    add, cast, combine, copy, distance, dot, largest_size, norm, scale, update, vectorized,
};
use std::ops::Range;
use std::sync::Arc;

pub(crate) enum Change<T> {
    Scale(f64),
    Translate(Vec<T>),
    Tilt(Vec<T>),
}

struct Changed<T> {
    inner: Function<T>,
    change: Change<T>,
    spares: Spares<T>,
}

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
        self.with_change(Change::Scale(factor))?.folded()
    }

    /// `f(x − shift)`.
    pub fn translate(&self, shift: &[T]) -> Result<Self> {
        finite("shift", shift).and(self.require_size(shift.len()))?;
        self.with_change(Change::Translate(shift.to_vec()))?.folded()
    }

    /// `f(x) + ⟨slope, x⟩`.
    pub fn tilt(&self, slope: &[T]) -> Result<Self> {
        finite("slope", slope).and(self.require_size(slope.len()))?;
        self.with_change(Change::Tilt(slope.to_vec()))?.folded()
    }

    /// A function of a map stays one, unless it is tilted.
    fn with_change(&self, change: Change<T>) -> Result<Self> {
        let unfolded = match (self.unfolded(), &change) {
            (Some((outer, map)), Change::Scale(factor)) => Some((outer.scale(*factor)?, map)),
            (Some((outer, map)), Change::Translate(shift)) => {
                Some((outer.translate(&map.times(shift)?)?, map))
            }
            _ => None,
        };
        let changed = self.changed(change);
        Ok(match unfolded {
            Some((outer, map)) => changed.unfolding_to(outer, map.clone()),
            None => changed,
        })
    }

    fn changed(&self, change: Change<T>) -> Self {
        Self::builtin(Changed { inner: self.clone(), change, spares: Spares::default() })
    }
}

impl<T: Real> Change<T> {
    fn on<U: Real>(&self, span: Range<usize>) -> Change<U> {
        match self {
            Self::Scale(factor) => Change::Scale(*factor),
            Self::Translate(shift) => Change::Translate(cast(&shift[span])),
            Self::Tilt(slope) => Change::Tilt(cast(&slope[span])),
        }
    }

    /// Turns a block of the prox's argument into one of the inner function's.
    fn before_prox(&self, first: usize, request: Prox<'_, T>, values: &mut [T]) {
        let step = T::of(request.step);
        vectorized!(match (self, request.scales) {
            (Self::Scale(_), _) => {}
            (Self::Translate(shift), _) =>
                update(values, [&shift[first..]], |value, [shift]| value - shift),
            (Self::Tilt(slope), None) =>
                update(values, [&slope[first..]], |value, [slope]| value - step * slope),
            (Self::Tilt(slope), Some(scales)) => {
                update(values, [&slope[first..], &scales[first..]], |value, [slope, scale]| {
                    value - step * scale * slope
                });
            }
        });
    }
}

impl<T: Real> Changed<T> {
    /// Evaluates `body` at `values − offset`.
    fn at_difference<R>(&self, values: &[T], offset: &[T], body: impl FnOnce(&mut [T]) -> R) -> R {
        self.spares.with(values.len(), |moved| {
            combine(moved, [1.0, -1.0], [values, offset]);
            body(moved)
        })
    }

    fn inner_request<'a>(&self, request: Prox<'a, T>) -> Prox<'a, T> {
        let factor = if let Change::Scale(factor) = self.change { factor } else { 1.0 };
        Prox { step: factor * request.step, ..request }
    }
}

impl<T: Real> Convex<T> for Changed<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        match &self.change {
            Change::Scale(factor) => Ok(factor * self.inner.value(x)?),
            Change::Translate(shift) => {
                self.at_difference(x, shift, |moved| self.inner.value(moved))
            }
            Change::Tilt(slope) => Ok(self.inner.value(x)? + dot(slope, x)),
        }
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        if self.planes() == Some(1) {
            for_blocks(result, &|first, block| {
                block.copy_from_slice(&point[first..][..block.len()]);
                self.prox_block(first, request, &mut [block]);
            });
            return Ok(0.0);
        }
        if let Change::Scale(_) = self.change {
            return self.inner.prox_into(point, self.inner_request(request), result, workspace);
        }

        let (moved, inner) = workspace.split(point.len(), 1);
        copy(moved, point);
        self.change.before_prox(0, request, moved);
        let error = self.inner.prox_into(moved, request, result, &mut inner[0])?;
        if let Change::Translate(shift) = &self.change {
            add(result, 1.0, shift);
        }
        Ok(error)
    }

    fn properties(&self) -> Properties {
        let inner = self.inner.properties.clone();
        match &self.change {
            Change::Scale(factor) => Properties {
                smoothness: inner.smoothness.map(|smoothness| factor * smoothness),
                fixed_step: inner.fixed_step.map(|step| step / factor),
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
        match &self.change {
            Change::Scale(factor) => {
                self.inner.gradient(x, gradient).map(|()| scale(gradient, *factor))
            }
            Change::Translate(shift) => {
                self.at_difference(x, shift, |moved| self.inner.gradient(moved, gradient))
            }
            Change::Tilt(slope) => {
                self.inner.gradient(x, gradient).map(|()| add(gradient, 1.0, slope))
            }
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        match &self.change {
            Change::Scale(factor) => self.spares.with(y.len(), |scaled| {
                combine(scaled, [factor.recip()], [y]);
                Ok(self.inner.conjugate_value(scaled)?.map(|value| factor * value))
            }),
            Change::Translate(shift) => {
                Ok(self.inner.conjugate_value(y)?.map(|value| value + dot(shift, y)))
            }
            // The subtraction's rounding must not take the point out of the conjugate's domain.
            Change::Tilt(slope) => self.at_difference(y, slope, |moved| {
                self.at_difference(y, slope, |inside| {
                    self.inner.project(Side::Dual, inside)?;
                    let is_rounding = distance(inside, moved) <= rounding::<T>() * norm(y);
                    self.inner.conjugate_value(if is_rounding { inside } else { moved })
                })
            }),
        }
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        match &self.change {
            Change::Scale(factor) => Ok(self.inner.dual_gauge(y)? / factor),
            Change::Translate(_) => self.inner.dual_gauge(y),
            Change::Tilt(_) => Ok(0.0),
        }
    }
}

impl<T: Real> Builtin<T> for Changed<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        let change = self.change.on(0..self.properties().size.unwrap_or(0));
        Arc::new(Changed { inner: self.inner.recast(), change, spares: Spares::default() })
    }

    fn form(&self) -> Form<'_, T> {
        Form::Changed(&self.inner, &self.change)
    }

    fn entry(&self, index: usize) -> Entry {
        let inner = self.inner.entry(index);
        match &self.change {
            Change::Scale(factor) => inner.scaled(*factor),
            Change::Translate(shift) => inner.translated(shift[index].wide()),
            Change::Tilt(slope) => inner.tilted(slope[index].wide()),
        }
    }

    fn planes(&self) -> Option<usize> {
        self.inner.planes().filter(|&planes| planes == 1 || matches!(self.change, Change::Scale(_)))
    }

    fn prox_block(&self, first: usize, request: Prox<'_, T>, planes: &mut [&mut [T]]) {
        self.change.before_prox(first, request, planes[0]);
        self.inner.prox_block(first, self.inner_request(request), planes);
        if let Change::Translate(shift) = &self.change {
            vectorized!(update(planes[0], [&shift[first..]], |value, [shift]| value + shift));
        }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        Some(match (&self.change, side) {
            (Change::Scale(factor), Side::Dual) => {
                scale(values, factor.recip());
                self.inner.project(side, values).map(|()| scale(values, *factor))
            }
            (Change::Translate(offset), Side::Primal) | (Change::Tilt(offset), Side::Dual) => {
                // Only the move is added, so that what is inside stays as it is.
                self.spares.with(2 * values.len(), |spare| {
                    let (moved, inside) = spare.split_at_mut(values.len());
                    combine(moved, [1.0, -1.0], [values, offset]);
                    copy(inside, moved);
                    self.inner.project(side, inside)?;
                    update(values, [moved, inside, offset], |value, [moved, inside, offset]| {
                        if moved == inside { value } else { inside + offset }
                    });
                    Ok(())
                })
            }
            _ => self.inner.project(side, values),
        })
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        Some(self.inner.support(side, direction).map(|inner| match (&self.change, side) {
            (Change::Scale(factor), Side::Dual) => factor * inner,
            (Change::Translate(offset), Side::Primal) | (Change::Tilt(offset), Side::Dual) => {
                inner + dot(offset, direction)
            }
            _ => inner,
        }))
    }

    fn pieces(&self, length: usize) -> Option<Vec<(Function<T>, Range<usize>)>> {
        let change = |(piece, span): (Function<T>, Range<usize>)| match self.change.on(span.clone())
        {
            Change::Scale(_) if piece.properties.is_indicator => (piece, span),
            change => (piece.changed(change), span),
        };
        Some(self.inner.builtin.pieces(length)?.into_iter().map(change).collect())
    }

    fn definition(&self, length: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        let Some((outer, map)) = self.inner.definition(length)? else { return Ok(None) };
        Ok(Some(match &self.change {
            Change::Scale(factor) => (outer.scale(*factor)?, map),
            Change::Translate(shift) => (outer.translate(&map.times(shift)?)?, map),
            Change::Tilt(slope) => (
                Function::separable_sum(&[
                    (outer, map.rows()),
                    (Function::linear(slope)?, length),
                ])?,
                Linear::stack(&[map, Linear::identity(length)])?,
            ),
        }))
    }

    fn write_inner_dual(&self, workspace: &Workspace<T>, dual: &mut Vec<T>) {
        if let Change::Scale(factor) = self.change {
            self.inner.builtin.write_inner_dual(workspace, dual);
            scale(dual, factor);
        } else {
            self.inner.builtin.write_inner_dual(workspace.first_part(), dual);
        }
    }

    fn hessian(&self) -> Option<Linear<T>> {
        let hessian = self.inner.hessian()?;
        if let Change::Scale(factor) = self.change {
            hessian.scale(factor).ok()
        } else {
            Some(hessian)
        }
    }
}
