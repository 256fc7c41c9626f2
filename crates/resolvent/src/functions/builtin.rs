//! What the library's own functions tell a plan and a certifier about themselves.

use super::affine::Change;
use super::{Convex, Entry, Function, Prox, Workspace};
use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::vector::add;
use crate::numeric::{Real, same_type};
use std::ops::Range;
use std::sync::Arc;

/// Whose domain is meant: the function's, or its conjugate's.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Side {
    Primal,
    Dual,
}

impl Side {
    pub fn other(self) -> Self {
        if self == Self::Primal { Self::Dual } else { Self::Primal }
    }
}

/// The functions that a tuned kernel or a conic program may know.
pub(crate) enum Form<'a, T> {
    Changed(&'a Function<T>, &'a Change<T>),
    /// The L2,1 norm with this many planes.
    Planes(usize),
    Groups(&'a [usize]),
    /// The L2 norm, or its ball.
    Euclidean,
    Nuclear((usize, usize)),
    /// The Poisson loss, whose counts are its entries' typical points.
    Poisson,
    Logistic,
    LogBarrier,
    Entropy,
    LogSumExp,
    /// The L∞ norm.
    Maximum,
    /// With its radius.
    L1Ball(f64),
    /// With its total.
    Simplex(f64),
    SecondOrderCone,
    SemidefiniteCone,
    ExponentialCone,
    /// With its exponent.
    PowerCone(f64),
    /// The sum over the lines of `[lines before][the axis][lines after]`.
    Along(&'a Function<T>, [usize; 3]),
    Other,
}

/// Every default claims nothing, or only what follows from the [properties](super::Properties).
pub(crate) trait Builtin<T: Real>: Convex<T> {
    /// The same function in the other precision.
    fn recast(self: Arc<Self>) -> Arc<dyn Builtin<T::Other>>;

    fn form(&self) -> Form<'_, T> {
        Form::Other
    }

    fn entry(&self, _index: usize) -> Entry {
        Entry::UNKNOWN
    }

    /// If the argument is so many equal planes, and the prox joins only the entries at one place of each:
    /// that number. It is one for a separable function.
    fn planes(&self) -> Option<usize> {
        None
    }

    /// For a function with [planes](Self::planes): the prox in place, on the same span of each plane, from
    /// its entry `first` on. The request's scales are those of all entries.
    fn prox_block(&self, _first: usize, _request: Prox<'_, T>, _planes: &mut [&mut [T]]) {
        unreachable!("it has no planes")
    }

    /// As [`Function::project`].
    fn project(&self, _side: Side, _values: &mut [T]) -> Option<Result<()>> {
        None
    }

    /// As [`Function::support`].
    fn support(&self, _side: Side, _direction: &mut [T]) -> Option<Result<f64>> {
        None
    }

    /// For a sum over the parts of its argument: their functions and places.
    fn pieces(&self, _length: usize) -> Option<Vec<(Function<T>, Range<usize>)>> {
        None
    }

    /// The same function as a simpler one of a linear map.
    fn definition(&self, _length: usize) -> Result<Option<(Function<T>, Linear<T>)>> {
        Ok(None)
    }

    /// After a prox that iterates on an inner dual: writes that dual, in the terms of the [definition](Self::definition).
    fn write_inner_dual(&self, _workspace: &Workspace<T>, _dual: &mut Vec<T>) {}

    /// The constant second derivative of a quadratic that is not separable.
    fn hessian(&self) -> Option<Linear<T>> {
        None
    }
}

impl<T: Real> Function<T> {
    /// Other crates share the library's copy of a generic function only if it is never inlined. Else each of them
    /// would compile every function that this one can turn into, in both precisions.
    #[inline(never)]
    pub(super) fn builtin(function: impl Builtin<T> + 'static) -> Self {
        Self { properties: function.properties(), builtin: Arc::new(function), unfolded: None }
    }

    pub(crate) fn recast(&self) -> Function<T::Other> {
        Function {
            builtin: self.builtin.clone().recast(),
            properties: self.properties.clone(),
            unfolded: self.unfolded().map(|(outer, map)| Arc::new((outer.recast(), map.recast()))),
        }
    }

    /// The same function in the precision `U`.
    pub(crate) fn cast<U: Real>(&self) -> Function<U> {
        same_type(self.clone()).or_else(|| same_type(self.recast())).expect("there are two types")
    }

    pub(crate) fn form(&self) -> Form<'_, T> {
        self.builtin.form()
    }

    pub(crate) fn entry(&self, index: usize) -> Entry {
        self.builtin.entry(index)
    }

    pub(crate) fn planes(&self) -> Option<usize> {
        self.builtin.planes()
    }

    pub(crate) fn prox_block(&self, first: usize, request: Prox<'_, T>, planes: &mut [&mut [T]]) {
        self.builtin.prox_block(first, request, planes);
    }

    pub(crate) fn hessian(&self) -> Option<Linear<T>> {
        self.builtin.hessian()
    }

    pub(crate) fn definition(&self, length: usize) -> Result<Option<(Self, Linear<T>)>> {
        match self.unfolded() {
            Some(pair) => Ok(Some(pair.clone())),
            None => self.builtin.definition(length),
        }
    }

    /// The function as a sum over parts of its argument, none of which is such a sum itself.
    pub(crate) fn pieces(&self, length: usize) -> Vec<(Self, Range<usize>)> {
        self.builtin.pieces(length).unwrap_or_else(|| vec![(self.clone(), 0..length)])
    }

    /// Projects onto the closure of a domain. Where that is unknown, the whole space stands in.
    pub(crate) fn project(&self, side: Side, values: &mut [T]) -> Result<()> {
        if let Some(outcome) = self.builtin.project(side, values) {
            return outcome;
        }
        if side == Side::Primal && self.properties.is_indicator {
            values.copy_from_slice(&self.prox(values, 1.0)?);
        } else if side == Side::Dual && self.properties.is_homogeneous {
            // Moreau's identity.
            add(values, -1.0, &self.prox(values, 1.0)?);
        }
        Ok(())
    }

    /// The support function of a domain, at `direction` once that is moved to where it is finite. On the
    /// dual side it is the function's slope at infinity. An unknown domain leaves only zero.
    pub(crate) fn support(&self, side: Side, direction: &mut [T]) -> Result<f64> {
        if let Some(outcome) = self.builtin.support(side, direction) {
            return outcome;
        }
        let mut value = None;
        if side == Side::Primal && self.properties.is_indicator {
            self.project(Side::Dual, direction)?;
            value = if self.properties.is_homogeneous {
                Some(0.0)
            } else {
                self.conjugate_value(direction)?
            };
        } else if side == Side::Dual && self.properties.is_homogeneous {
            self.project(Side::Primal, direction)?;
            value = Some(if self.properties.is_indicator { 0.0 } else { self.value(direction)? });
        }
        if value.is_none() {
            direction.fill(T::zero());
        }
        Ok(value.unwrap_or(0.0))
    }
}
