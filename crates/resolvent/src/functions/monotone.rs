//! Monotone operators, for inclusions that are no minimization.

use super::{Convex, Function, Properties, Prox, Workspace};
use crate::error::{Error, Result, require_length, require_positive};
use crate::linear::{Linear, NormalSystem};
use crate::numeric::Real;
use crate::numeric::dense::{Eigen, symmetric_part};
use crate::numeric::vector::{add, combine, zeros};
use ndarray::{AsArray, Ix2};

/// A maximal monotone operator `A`, known by its resolvent `(I + γA)⁻¹`, or a cocoercive one, known
/// by its values. A [`Function`] converts into its subdifferential.
#[derive(Clone, Debug)]
pub struct Monotone<T>(pub(crate) Function<T>);

impl<T> From<Function<T>> for Monotone<T> {
    fn from(function: Function<T>) -> Self {
        Self(function)
    }
}

impl<T: Real> From<&Function<T>> for Monotone<T> {
    fn from(function: &Function<T>) -> Self {
        Self(function.clone())
    }
}

type Resolve<T> = dyn Fn(&[T], f64, &mut [T]) + Send + Sync;
type Evaluate<T> = dyn Fn(&[T], &mut [T]) + Send + Sync;

enum Form<T> {
    Resolvent(Box<Resolve<T>>),
    Cocoercive(Box<Evaluate<T>>, f64),
    Affine { matrix: Linear<T>, offset: Vec<T>, strong_monotonicity: f64 },
}

impl<T: Real> Monotone<T> {
    /// From a closure `|point, step, result|` that writes `(I + step · A)⁻¹ point`.
    pub fn from_resolvent(resolvent: impl Fn(&[T], f64, &mut [T]) + Send + Sync + 'static) -> Self {
        Self(Function::new(Form::Resolvent(Box::new(resolvent))))
    }

    /// From a closure `|x, result|` that writes `B x`, where `⟨Bx − By, x − y⟩ ≥ β ‖Bx − By‖²` with
    /// the `cocoercivity` β. Methods treat `1/β` as a gradient's Lipschitz constant.
    ///
    /// # Errors
    /// If `cocoercivity` is not positive.
    pub fn cocoercive(
        cocoercivity: f64,
        operator: impl Fn(&[T], &mut [T]) + Send + Sync + 'static,
    ) -> Result<Self> {
        Ok(Self(Function::new(Form::Cocoercive(
            Box::new(operator),
            require_positive("cocoercivity", cocoercivity)?,
        ))))
    }

    /// `matrix · x + offset`, such as the skew operator of a saddle point, through its resolvent.
    ///
    /// # Errors
    /// If the matrix is not square, or its symmetric part is not positive semidefinite.
    pub fn affine<'a>(matrix: impl AsArray<'a, T, Ix2>, offset: &[T]) -> Result<Self> {
        let matrix = Linear::dense(matrix)?;
        require_length("the matrix's output", matrix.rows(), matrix.columns())?;
        require_length(
            "the offset",
            super::entrywise::finite("offset", offset)?.len(),
            matrix.rows(),
        )?;
        let least = Eigen::of(symmetric_part(&matrix.to_dense()?).view())?.least();
        if least < -super::rounding::<T>() * matrix.norm_bound() {
            return Err(Error::parameter(
                "operator",
                format!("it is not monotone: its symmetric part has the eigenvalue {least:e}"),
            ));
        }
        Ok(Self(Function::new(Form::Affine {
            matrix,
            offset: offset.to_vec(),
            strong_monotonicity: least.max(0.0),
        })))
    }
}

impl<T: Real> Convex<T> for Form<T> {
    fn value(&self, _: &[T]) -> Result<f64> {
        Err(Error::Unsupported("a monotone operator has no value".into()))
    }

    fn prox(
        &self,
        point: &[T],
        request: Prox<'_, T>,
        result: &mut [T],
        workspace: &mut Workspace<T>,
    ) -> Result<f64> {
        match self {
            Self::Resolvent(resolvent) => resolvent(point, request.step, result),
            Self::Cocoercive(..) => {
                return Err(Error::Unsupported(
                    "a cocoercive operator needs a forward step; it has no resolvent".into(),
                ));
            }
            Self::Affine { matrix, offset, .. } => {
                // The normal equations of `I + γM`, none of whose singular values is below one.
                let create = || {
                    let shifted =
                        Linear::identity(point.len()).plus(&matrix.scale(request.step)?)?;
                    let mut system = NormalSystem::new(vec![shifted.clone()], point.len())?;
                    system.set(&[1.0], 0.0)?;
                    Ok((request.step, shifted, system, zeros::<T>(point.len())))
                };
                let state = workspace.state(create)?;
                if state.0 != request.step {
                    *state = create()?;
                }
                let (_, shifted, system, source) = state;
                combine(result, [1.0], [point]);
                add(result, -request.step, offset);
                shifted.adjoint(result, source)?;
                return system.solve(source, result, request.accuracy);
            }
        }
        Ok(0.0)
    }

    fn properties(&self) -> Properties {
        let named = Properties { is_operator: true, ..Properties::named("a monotone operator") };
        match self {
            Self::Resolvent(_) => named,
            Self::Cocoercive(_, cocoercivity) => {
                Properties { smoothness: Some(cocoercivity.recip()), ..named }
            }
            Self::Affine { offset, strong_monotonicity, .. } => Properties {
                size: Some(offset.len()),
                strong_convexity: *strong_monotonicity,
                ..named
            },
        }
    }

    fn gradient(&self, x: &[T], gradient: &mut [T]) -> Result<()> {
        if let Self::Cocoercive(operator, _) = self {
            operator(x, gradient);
        }
        Ok(())
    }
}
