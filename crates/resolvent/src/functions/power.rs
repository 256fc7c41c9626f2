//! The power cone.

use super::{Builtin, Convex, Form, Function, Properties, Prox, Workspace, at_most, rounding};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::scalar::positive_root;
use crate::numeric::vector::{largest_size, norm};
use std::ops::Range;
use std::sync::Arc;

impl<T: Real> Function<T> {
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
        Ok(Self::builtin(PowerCone(exponent)))
    }
}

#[derive(Clone, Copy)]
struct PowerCone(f64);

impl PowerCone {
    fn mean(self, a: f64, b: f64) -> f64 {
        a.powf(self.0) * b.powf(1.0 - self.0)
    }

    /// If `|c|` falls by `d` to `r`, then `a` rises to the root of `a' (a' − a) = α r d`, and `b` likewise.
    /// The right `d` puts that point on the boundary (Hien, *Differential properties of Euclidean projection
    /// onto power cone*).
    fn nearest(self, [a, b, c]: [f64; 3]) -> [f64; 3] {
        let height = c.abs();
        if a >= 0.0 && b >= 0.0 && self.mean(a, b) >= height {
            return [a, b, c];
        }
        if a <= 0.0 && b <= 0.0 && self.mean(-a / self.0, -b / (1.0 - self.0)) >= height {
            return [0.0; 3];
        }

        let raised = |fall: f64| {
            let product = (height - fall) * fall;
            [positive_root(a, self.0 * product), positive_root(b, (1.0 - self.0) * product)]
        };
        // Positive numbers are in the order of their bits, so this finds a tiny fall to all its digits.
        let (mut low, mut high) = (0, height.to_bits());
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            let fall = f64::from_bits(middle);
            let [a, b] = raised(fall);
            if self.mean(a, b) < height - fall { low = middle } else { high = middle }
        }
        let fall = f64::from_bits(high);
        let [a, b] = raised(fall);
        [a, b, (height - fall).copysign(c)]
    }
}

impl<T: Real> Convex<T> for PowerCone {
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
        project_triples("the power cone", point, result, |triple| self.nearest(triple))
    }

    fn properties(&self) -> Properties {
        Properties {
            is_indicator: true,
            is_homogeneous: true,
            ..Properties::named("the power cone")
        }
    }

    fn conjugate(&self, y: &[T]) -> Result<Option<f64>> {
        let inside = Function::builtin(*self).prox(y, 1.0)?;
        Ok(Some(at_most::<T>(largest_size(&inside), rounding::<T>() * norm(y))))
    }
}

impl<T: Real> Builtin<T> for PowerCone {
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::PowerCone(self.0)
    }

    fn pieces(&self, length: usize) -> Option<Vec<(Function<T>, Range<usize>)>> {
        triples(length, || Function::builtin(*self))
    }
}

/// The prox of a cone of three entries, for each three of a point.
pub(super) fn project_triples<T: Real>(
    name: &str,
    point: &[T],
    result: &mut [T],
    project: impl Fn([f64; 3]) -> [f64; 3],
) -> Result<f64> {
    let (triples, []) = point.as_chunks::<3>() else {
        return Err(Error::Shape(format!("{name} takes triples, but gets {} values", point.len())));
    };
    for (result, triple) in result.as_chunks_mut().0.iter_mut().zip(triples) {
        *result = project(triple.map(T::wide)).map(T::of);
    }
    Ok(0.0)
}

/// The pieces of such a cone, if there are several.
pub(super) fn triples<T: Real>(
    length: usize,
    cone: impl FnOnce() -> Function<T>,
) -> Option<Vec<(Function<T>, Range<usize>)>> {
    if length <= 3 || !length.is_multiple_of(3) {
        return None;
    }
    let cone = cone();
    Some((0..length).step_by(3).map(|start| (cone.clone(), start..start + 3)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::dot;

    #[test]
    fn a_point_splits_into_orthogonal_parts_in_the_cone_and_its_polar() {
        let values: Vec<f64> = random::gaussian(&mut random::seeded(1), 21_000);
        for seven in values.chunks(7) {
            let cone = PowerCone(0.5 + 0.45 * seven[6].tanh());
            let point = [0, 1, 2].map(|index| seven[index] * (2.0 * seven[index + 3]).exp());
            let [a, b, c] = cone.nearest(point);
            let rest = [point[0] - a, point[1] - b, point[2] - c];
            let slack = 1e-7 * norm(&point);

            assert!(a >= 0.0 && b >= 0.0 && c.abs() <= cone.mean(a, b), "{point:?}");
            assert!(dot(&[a, b, c], &rest).abs() <= slack * norm(&point), "{point:?}");
            let polar = cone.mean((slack - rest[0]) / cone.0, (slack - rest[1]) / (1.0 - cone.0));
            assert!(rest[2].abs() <= polar + slack, "{point:?}");
        }
    }
}
