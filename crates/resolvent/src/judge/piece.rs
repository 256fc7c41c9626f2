//! A part of the objective, with its data taken out of its function.

use super::Matrix;
use crate::error::Result;
use crate::functions::{Change, Form, Function};
use crate::numeric::vector::{add, dot, largest_size, weighted_size, zeros};
use std::ops::Range;

/// A quadratic with more entries is only applied.
const MOST_HESSIAN_ENTRIES: usize = 2_000_000;

/// `weight · base(u) + ⟨slope, u⟩ + constant`, where `u` is its rows of `A x − shift`.
///
/// The shift is subtracted once and first, so that large data does not cancel in the values.
pub(crate) struct Piece {
    pub span: Range<usize>,
    /// Its term's index.
    pub term: usize,
    /// It is no sum over parts itself, unless it is separable.
    pub base: Function<f64>,
    pub kind: Kind,
    pub weight: f64,
    /// These two are empty for zero.
    pub shift: Vec<f64>,
    pub slope: Vec<f64>,
    pub constant: f64,
    /// The size of what was added up in the constant.
    pub constant_size: f64,
}

pub(crate) enum Kind {
    /// The base is zero.
    Linear,
    /// The base is `½ uᵀP u`, for this `P`.
    Quadratic(Matrix),
    /// The base knows its conjugate.
    Known,
    /// Only its prox or its gradient tell its slopes.
    Opaque,
}

impl Piece {
    pub fn new(function: &Function<f64>, span: Range<usize>, term: usize) -> Result<Self> {
        let mut piece = Self {
            span,
            term,
            base: function.clone(),
            kind: Kind::Known,
            weight: 1.0,
            shift: Vec::new(),
            slope: Vec::new(),
            constant: 0.0,
            constant_size: 0.0,
        };
        let mut base = function;
        while let Form::Changed(inner, change) = base.form() {
            piece.take_up(change);
            base = inner;
        }
        piece.base = base.clone();

        let origin = zeros(piece.span.len());
        if let Some(hessian) = base.hessian() {
            let entries = hessian.entries(MOST_HESSIAN_ENTRIES)?;
            piece.kind = Kind::Quadratic(entries.map_or(Matrix::Map(hessian), Matrix::Entries));
        } else if base.properties().curvature == Some(0.0) && base.value(&origin)? == 0.0 {
            let mut slope = origin.clone();
            base.gradient(&origin, &mut slope)?;
            piece.take_up(&Change::Tilt(slope));
            piece.base = Function::zero();
            piece.kind = Kind::Linear;
        } else if base.conjugate_value(&origin)?.is_none() {
            piece.kind = Kind::Opaque;
        }
        Ok(piece)
    }

    /// Moves the outermost change of the base into the data.
    fn take_up(&mut self, change: &Change<f64>) {
        match change {
            Change::Scale(factor) => self.weight *= factor,
            Change::Translate(shift) => {
                self.constant += dot(&self.slope, shift);
                self.constant_size += weighted_size(&self.slope, shift);
                self.shift.resize(shift.len(), 0.0);
                add(&mut self.shift, 1.0, shift);
            }
            Change::Tilt(slope) => {
                self.slope.resize(slope.len(), 0.0);
                add(&mut self.slope, self.weight, slope);
            }
        }
    }

    pub fn is_separable(&self) -> bool {
        self.base.properties().is_separable
    }

    pub fn is_smooth(&self) -> bool {
        self.base.properties().smoothness.is_some()
    }

    pub fn is_set(&self) -> bool {
        self.base.properties().is_indicator
    }

    pub fn hessian(&self) -> Option<&Matrix> {
        if let Kind::Quadratic(hessian) = &self.kind { Some(hessian) } else { None }
    }

    /// Its slope in one of the problem's rows.
    pub fn slope_at(&self, row: usize) -> f64 {
        self.slope.get(row - self.span.start).copied().unwrap_or(0.0)
    }

    pub fn shift_at(&self, row: usize) -> f64 {
        self.shift.get(row - self.span.start).copied().unwrap_or(0.0)
    }

    /// The side of its matrix, if it is a semidefinite cone.
    pub fn matrix_side(&self) -> Option<usize> {
        matches!(self.base.form(), Form::SemidefiniteCone).then(|| self.span.len().isqrt())
    }

    /// Raises the sizes of its rows to those beside which its projection is accurate. A matrix may have a unit
    /// for each of its own rows, and a cone of three has one for each entry. Other pieces that mix rows have one.
    pub(super) fn share(&self, sizes: &mut [f64]) {
        let is_triple = matches!(self.base.form(), Form::ExponentialCone | Form::PowerCone(_));
        if let Some(side) = self.matrix_side() {
            let roots: Vec<_> = sizes.iter().step_by(side + 1).map(|size| size.sqrt()).collect();
            for (index, size) in sizes.iter_mut().enumerate() {
                *size = size.max(roots[index / side] * roots[index % side]);
            }
        } else if !self.is_separable() && self.hessian().is_none() && !is_triple {
            sizes.fill(largest_size(sizes));
        }
    }
}
