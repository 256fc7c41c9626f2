//! What a convex function provides.

use crate::error::{Error, Result};
use crate::numeric::Real;
use std::any::Any;

/// A closed convex function of your own. Wrap it with [`Function::new`](super::Function::new).
///
/// An error from any method ends the solve and reaches its caller.
#[allow(clippy::missing_errors_doc)]
pub trait Convex<T: Real>: Send + Sync {
    /// The value, which is infinite outside the domain. It is not called for an
    /// [indicator](Properties::is_indicator).
    fn value(&self, x: &[T]) -> Result<f64>;

    /// Writes the prox, and returns a bound on its distance from the exact one.
    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64>;

    /// What methods may rely on. It is read once.
    fn properties(&self) -> Properties {
        Properties::named("a custom function")
    }

    /// Writes the gradient of a function that declares its [`smoothness`](Properties::smoothness).
    fn gradient(&self, _x: &[T], _gradient: &mut [T]) -> Result<()> {
        Err(Error::Unsupported(
            "a function that declares its smoothness must have a gradient".into(),
        ))
    }

    /// The value of the convex conjugate, if it is known. With it, problems can have a gap.
    fn conjugate(&self, _y: &[T]) -> Result<Option<f64>> {
        Ok(None)
    }

    /// The least `t` for which the conjugate is finite at `y / t`, or zero if that is unknown.
    fn dual_gauge(&self, _y: &[T]) -> Result<f64> {
        Ok(0.0)
    }
}

/// Facts about a function. Start from [`Self::named`], which claims nothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Properties {
    /// For messages.
    pub name: String,
    /// The length of the argument, if it is fixed.
    pub size: Option<usize>,
    /// A Lipschitz constant of the gradient, if there is a gradient. Infinite if unknown.
    pub smoothness: Option<f64>,
    /// A modulus of strong convexity, or zero.
    pub strong_convexity: f64,
    /// Whether it is a sum over the entries, whose prox honours [`Prox::scales`].
    pub is_separable: bool,
    /// Whether it is the indicator of a set, so that its prox is a projection.
    pub is_indicator: bool,
    /// Whether its conjugate is an indicator, as that of a norm is.
    pub is_homogeneous: bool,
    /// The `c` for which it is `c/2 ‖x‖²` plus an affine function.
    pub(crate) curvature: Option<f64>,
    /// The size of the shifts inside its prox, whose rounding a set must allow for.
    pub(crate) extent: f64,
    /// Whether its prox needs an inner iteration.
    pub(crate) is_inexact: bool,
    /// Whether it is the indicator of a single point.
    pub(crate) is_point: bool,
    /// Whether it stands for a monotone operator, and has no value.
    pub(crate) is_operator: bool,
    /// Whether it is, or is made of, a user's own, whose scale is unknown.
    pub(crate) is_foreign: bool,
    /// Whether it may be slightly nonconvex, so that no bound holds.
    pub(crate) is_doubtful: bool,
    /// The one step for which its prox holds, if it is a denoiser.
    pub(crate) fixed_step: Option<f64>,
}

impl Properties {
    /// A name and no claims.
    pub fn named(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            size: None,
            smoothness: None,
            strong_convexity: 0.0,
            is_separable: false,
            is_indicator: false,
            is_homogeneous: false,
            curvature: None,
            extent: 0.0,
            is_inexact: false,
            is_point: false,
            is_operator: false,
            is_foreign: false,
            is_doubtful: false,
            fixed_step: None,
        }
    }
}

/// What is asked of a prox.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Prox<'a, T> {
    /// The step (γ).
    pub step: f64,
    /// The distance from the exact prox that is allowed. Zero asks for all that rounding permits.
    pub accuracy: f64,
    /// For a separable function only: a factor on the step for each entry.
    pub scales: Option<&'a [T]>,
}

impl<T> Prox<'_, T> {
    /// One step for all entries.
    pub fn new(step: f64, accuracy: f64) -> Self {
        Self { step, accuracy, scales: None }
    }
}

/// Memory that a method keeps for one function from call to call: scratch, a warm start or a
/// factorization. The function itself stays unchanged, so that runs repeat.
#[derive(Default)]
pub struct Workspace<T> {
    values: Vec<T>,
    parts: Vec<Workspace<T>>,
    state: Option<Box<dyn Any + Send + Sync>>,
    pub(super) projected: Vec<T>,
}

impl<T: Real> Workspace<T> {
    /// State of any type, which `create` makes for the first call.
    ///
    /// # Errors
    /// If `create` fails.
    pub fn state<S: Any + Send + Sync>(
        &mut self,
        create: impl FnOnce() -> Result<S>,
    ) -> Result<&mut S> {
        if self.existing::<S>().is_none() {
            self.state = Some(Box::new(create()?));
        }
        Ok(self.state.as_mut().and_then(|state| state.downcast_mut()).expect("it was just set"))
    }

    pub(crate) fn existing<S: Any>(&self) -> Option<&S> {
        self.state.as_ref()?.downcast_ref()
    }

    pub(super) fn first_part(&self) -> &Self {
        &self.parts[0]
    }

    /// Scratch values, and a workspace for each of `count` inner functions.
    pub(crate) fn split(&mut self, length: usize, count: usize) -> (&mut [T], &mut [Self]) {
        self.values.resize(length, T::zero());
        self.parts.resize_with(count, Self::default);
        (&mut self.values, &mut self.parts)
    }
}
