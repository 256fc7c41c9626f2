//! A function of each line of an array.

use super::{Builtin, Convex, Entry, Form, Function, Properties, Prox, Side, Workspace};
use crate::error::Result;
use crate::linear::around_axis;
use crate::numeric::Real;
use std::sync::Arc;

#[allow(clippy::missing_errors_doc)]
impl<T: Real> Function<T> {
    /// The sum of this function over the lines along one axis of an array of `shape`. For a set, such as the
    /// simplex, every line must be in it.
    pub fn along(&self, shape: &[usize], axis: usize) -> Result<Self> {
        let shape = around_axis(shape, axis)?;
        self.require_size(shape[1])?;
        Ok(Self::builtin(Along { inner: self.clone(), shape }))
    }
}

struct Along<T> {
    inner: Function<T>,
    /// `[lines before][the axis][lines after]`.
    shape: [usize; 3],
}

impl<T: Real> Along<T> {
    fn places(&self, line: usize) -> impl Iterator<Item = usize> {
        let [_, length, after] = self.shape;
        (0..length).map(move |index| (line / after * length + index) * after + line % after)
    }

    /// Joins what `measure` says of each line.
    fn fold(
        &self,
        values: &[T],
        join: fn(f64, f64) -> f64,
        mut measure: impl FnMut(usize, &mut [T]) -> Result<f64>,
    ) -> Result<f64> {
        let mut own = vec![T::zero(); self.shape[1]];
        let mut total = 0.0;
        for line in 0..self.shape[0] * self.shape[2] {
            own.iter_mut().zip(self.places(line)).for_each(|(value, place)| *value = values[place]);
            total = join(total, measure(line, &mut own)?);
        }
        Ok(total)
    }

    /// As [`Self::fold`], and writes each line as `change` leaves it.
    fn rewrite(
        &self,
        values: &[T],
        result: &mut [T],
        join: fn(f64, f64) -> f64,
        mut change: impl FnMut(&mut [T]) -> Result<f64>,
    ) -> Result<f64> {
        self.fold(values, join, |line, own| {
            let measure = change(own)?;
            own.iter().zip(self.places(line)).for_each(|(&value, place)| result[place] = value);
            Ok(measure)
        })
    }
}

fn plus(a: f64, b: f64) -> f64 {
    a + b
}

impl<T: Real> Convex<T> for Along<T> {
    fn value(&self, x: &[T]) -> Result<f64> {
        self.fold(x, plus, |_, line| self.inner.value(line))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        let lines = (self.shape[0] * self.shape[2]) as f64;
        let request = Prox::new(request.step, request.accuracy / lines.sqrt());
        let (input, inner) = workspace.split(self.shape[1], 1);
        self.rewrite(point, result, f64::hypot, |line| {
            input.copy_from_slice(line);
            self.inner.prox_into(input, request, line, &mut inner[0])
        })
    }

    fn properties(&self) -> Properties {
        let inner = self.inner.properties.clone();
        let name = format!("{} along an axis", inner.name);
        Properties { name, size: Some(self.shape.iter().product()), is_separable: false, ..inner }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.rewrite(x, gradient, plus, |line| {
            let x = line.to_vec();
            self.inner.gradient(&x, line).map(|()| 0.0)
        })
        .map(|_| ())
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let total = self
            .fold(y, plus, |_, line| Ok(self.inner.conjugate_value(line)?.unwrap_or(f64::NAN)))?;
        Ok((!total.is_nan()).then_some(total))
    }

    fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.fold(y, f64::max, |_, line| self.inner.dual_gauge(line))
    }
}

impl<T: Real> Builtin<T> for Along<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        Arc::new(Along { inner: self.inner.recast(), shape: self.shape })
    }

    fn form(&self) -> Form<'_, T> {
        Form::Along(&self.inner, self.shape)
    }

    fn entry(&self, index: usize) -> Entry {
        let Entry { point, slope, curvature, value, width, .. } =
            self.inner.entry(index / self.shape[2] % self.shape[1]);
        Entry { point, slope, curvature, value, width, ..Entry::UNKNOWN }
    }

    fn project(&self, side: Side, values: &mut [T]) -> Option<Result<()>> {
        let given = values.to_vec();
        Some(
            self.rewrite(&given, values, plus, |line| self.inner.project(side, line).map(|()| 0.0))
                .map(|_| ()),
        )
    }

    fn support(&self, side: Side, direction: &mut [T]) -> Option<Result<f64>> {
        self.inner.hessian().is_none().then(|| {
            let given = direction.to_vec();
            self.rewrite(&given, direction, plus, |line| self.inner.support(side, line))
        })
    }
}
