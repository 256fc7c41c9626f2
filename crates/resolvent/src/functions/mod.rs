//! Convex functions with a cheap prox, and the rules that make new ones from them.
//!
//! `prox(v)` with a step γ is the `x` that minimizes `f(x) + ‖x − v‖² / (2γ)`. A [`Function`] is
//! cheap to clone. Parameters that come as a slice have one value, or one for each entry.
//!
//! ```
//! use resolvent::functions::Function;
//!
//! let distance = Function::<f64>::l1().scale(2.0)?.translate(&[1.0, 1.0])?;
//! assert_eq!(distance.value(&[1.0, 4.0])?, 6.0);
//! assert_eq!(distance.prox(&[1.5, 4.0], 0.5)?, [1.0, 3.0]);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod affine;
mod along;
mod builtin;
mod complex;
mod composition;
mod convex;
mod custom;
mod derived;
mod entry;
mod entrywise;
mod exponential;
mod foreign;
mod least_squares;
mod logarithmic;
mod losses;
mod metric;
mod monotone;
mod norm_of_map;
mod norms;
mod penalties;
mod power;
mod quadratic;
mod rescaled;
mod semidefinite;
mod separable_sum;
mod sets;
pub(crate) mod singular;
mod triples;
mod variation;

pub(crate) use affine::Change;
use builtin::Builtin;
pub(crate) use builtin::{Form, Side};
pub(crate) use composition::SmoothSum;
pub use convex::{Convex, Properties, Prox, Workspace};
pub(crate) use entry::{Entry, Interval, Piecewise, Ramp};
pub(crate) use entrywise::Scalar;
pub(crate) use losses::{Hinge, KullbackLeibler, Logistic};
pub use metric::Metric;
pub use monotone::Monotone;
pub(crate) use norm_of_map::InnerDual;

use crate::error::{Error, Result, require_length, require_positive};
use crate::linear::Linear;
use crate::numeric::Real;
use crate::numeric::vector::{largest_size, norm, zeros};
use std::fmt;
use std::sync::Arc;

/// A projection is repeated if it has shrunk the point by this factor.
const FAR: f64 = 8.0;
/// The error that counts as rounding in tests of membership.
const ROUNDING_UNITS: f64 = 64.0;

/// A shared convex function.
#[derive(Clone)]
pub struct Function<T> {
    builtin: Arc<dyn Builtin<T>>,
    properties: Properties,
    /// The same function as a simpler one of a linear map, which a problem can split.
    unfolded: Option<Arc<(Function<T>, Linear<T>)>>,
}

impl<T: Real> Function<T> {
    /// Wraps a function of your own.
    pub fn new(convex: impl Convex<T> + 'static) -> Self {
        Self::builtin(foreign::Foreign(Arc::new(convex)))
    }

    /// What is known of the function.
    pub fn properties(&self) -> &Properties {
        &self.properties
    }

    /// The value. A set's indicator is zero within rounding of the set, and else infinite.
    ///
    /// # Errors
    /// If `x` has the wrong length, or a factorization or a user's function fails.
    pub fn value(&self, x: &[T]) -> Result<f64> {
        self.require_size(x.len())?;
        if !self.properties.is_indicator {
            return self.builtin.value(x);
        }
        let mut miss = self.prox(x, 1.0)?;
        crate::numeric::vector::add(&mut miss, -1.0, x);
        let size = if self.properties.is_separable { largest_size(x) } else { norm(x) };
        let is_inside = largest_size(&miss) <= rounding::<T>() * (size + self.properties.extent)
            && norm(&miss).is_finite();
        Ok(if is_inside { 0.0 } else { f64::INFINITY })
    }

    /// The prox, as accurate as rounding allows.
    ///
    /// # Errors
    /// As for [`Self::value`], or if `step` is not positive.
    pub fn prox(&self, point: &[T], step: f64) -> Result<Vec<T>> {
        let mut result = zeros(point.len());
        let request = Prox::new(require_positive("step", step)?, 0.0);
        self.prox_into(point, request, &mut result, &mut Workspace::default()).map(|_| result)
    }

    /// As [`Convex::prox`], with the lengths checked.
    ///
    /// # Errors
    /// As for [`Self::value`].
    pub fn prox_into(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        self.require_size(point.len())?;
        require_length("the prox's result", result.len(), point.len())?;
        let mut error = self.builtin.prox(point, request, result, workspace)?;
        if !self.properties.is_indicator || self.properties.is_separable {
            return Ok(error);
        }
        // Projecting a far point leaves rounding errors of its size, which a second projection removes.
        let mut size = norm(point);
        for _ in 0..3 {
            if std::mem::replace(&mut size, norm(result)) <= FAR * (size + self.properties.extent)
                || !size.is_finite()
            {
                return Ok(error);
            }
            let mut again = std::mem::take(&mut workspace.projected);
            result.clone_into(&mut again);
            error += self.builtin.prox(&again, request, result, workspace)?;
            workspace.projected = again;
        }
        result.fill(T::zero());
        Ok(error)
    }

    /// Writes the gradient.
    ///
    /// # Errors
    /// If the function is not smooth, or as for [`Self::value`].
    pub fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        self.require_size(x.len())?;
        require_length("the gradient", gradient.len(), x.len())?;
        self.smoothness()?;
        self.builtin.gradient(x, gradient)
    }

    /// The value of the convex conjugate, if the function knows it.
    ///
    /// # Errors
    /// As for [`Self::value`].
    pub fn conjugate_value(&self, y: &[T]) -> Result<Option<f64>> {
        self.require_size(y.len())?;
        self.builtin.conjugate(y)
    }

    pub(crate) fn dual_gauge(&self, y: &[T]) -> Result<f64> {
        self.builtin.dual_gauge(y)
    }

    /// The gradient's Lipschitz constant, or an error if there is no gradient.
    pub(crate) fn smoothness(&self) -> Result<f64> {
        self.properties.smoothness.ok_or_else(|| self.lacks("a gradient"))
    }

    pub(crate) fn lacks(&self, what: &str) -> Error {
        Error::Unsupported(format!(
            "this needs {what}, which {} does not have",
            self.properties.name
        ))
    }

    pub(crate) fn require_size(&self, length: usize) -> Result<()> {
        match self.properties.size {
            Some(size) if size != length => Err(Error::Shape(format!(
                "{} takes {size} values, but gets {length}",
                self.properties.name
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn unfolded(&self) -> Option<&(Self, Linear<T>)> {
        self.unfolded.as_deref()
    }

    fn unfolding_to(self, outer: Self, map: Linear<T>) -> Self {
        Self { unfolded: Some(Arc::new((outer, map))), ..self }
    }
}

impl<T> fmt::Debug for Function<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Function({})", self.properties.name)
    }
}

/// The relative error that counts as rounding, in tests of membership.
fn rounding<T: Real>() -> f64 {
    ROUNDING_UNITS * T::PRECISION.epsilon()
}

/// The indicator of `value ≤ limit`, up to rounding.
fn at_most<T: Real>(value: f64, limit: f64) -> f64 {
    if value <= limit + rounding::<T>() * limit.abs() { 0.0 } else { f64::INFINITY }
}
