//! What can be said of a candidate for `minimize f(A x)`, from the problem's data and nothing else.
//!
//! The judge has no units, no typical sizes and no memory, and this layer cannot name a plan or a kernel. So a
//! solver's mistake can leave a gap open, but cannot close it. `docs/proofs.md` states each claim.
//!
//! Every error is a componentwise backward error (Oettli and Prager): what an equation misses by, over its
//! *activity*, the sum of the sizes of its terms. That is the same in any units.

mod conditions;
mod dual;
mod matrix;
mod piece;
mod primal;
mod rays;

pub(crate) use conditions::Conditions;
pub(crate) use dual::{Columns, Multipliers};
pub(crate) use matrix::Matrix;
pub(crate) use piece::{Kind, Piece};
pub(crate) use primal::{Primal, Rows};
pub(crate) use rays::Gain;

use crate::error::Result;
use crate::functions::Function;
use crate::numeric::parallel::Spares;
use std::ops::Range;

/// An equation holds if its backward error is at most so many units of rounding.
const EQUATION_UNITS: f64 = 64.0;
/// A value or a sum of values is taken to be within so many units of rounding of the sizes of its terms.
const VALUE_UNITS: f64 = 8.0;
/// A number that is at most so many units of rounding of what cancels in it is zero to rounding: about 1e-12.
const ZERO_UNITS: f64 = 4096.0;

pub(crate) struct Judge {
    /// `A`, with the rows of all terms.
    pub matrix: Matrix,
    /// `f` is their sum, plus the constant.
    pub pieces: Vec<Piece>,
    /// Those of the pieces with a kink or an edge, or empty if none has one. There the multiplier does not tell
    /// what the rounding of `A x` is worth, so the shift is subtracted before that.
    shift: Vec<f64>,
    pub constant: f64,
    pub rows: usize,
    pub columns: usize,
    /// The unit of rounding: that of `f64`, unless a user's own function or map is coarser.
    pub epsilon: f64,
    pub spares: Spares<f64>,
}

impl Judge {
    /// `terms` holds each function with its rows of the matrix.
    pub fn new<'a>(
        terms: impl Iterator<Item = (&'a Function<f64>, Range<usize>)>,
        matrix: Matrix,
        columns: usize,
        constant: f64,
        epsilon: f64,
    ) -> Result<Self> {
        let mut pieces = Vec::new();
        let mut rows = 0;
        for (term, (function, span)) in terms.enumerate() {
            for (part, own) in function.pieces(span.len()) {
                pieces.push(Piece::new(&part, span.start + own.start..span.start + own.end, term)?);
            }
            rows = span.end;
        }

        let mut shift = Vec::new();
        for piece in pieces.iter().filter(|piece| !piece.shift.is_empty() && !piece.is_smooth()) {
            shift.resize(rows, 0.0);
            shift[piece.span.clone()].copy_from_slice(&piece.shift);
        }
        Ok(Self {
            matrix,
            pieces,
            shift,
            constant,
            rows,
            columns,
            epsilon,
            spares: Spares::default(),
        })
    }

    /// Whether any dual can give a bound.
    pub fn has_conjugates(&self) -> bool {
        let is_known = |piece: &Piece| {
            !matches!(piece.kind, Kind::Opaque) && !piece.base.properties().is_doubtful
        };
        self.pieces.iter().all(is_known)
    }

    /// The greatest backward error at which an equation holds.
    pub fn rounding(&self) -> f64 {
        EQUATION_UNITS * self.epsilon
    }

    /// The share of what cancels in a number, below which that is zero to rounding.
    pub fn zero(&self) -> f64 {
        ZERO_UNITS * self.epsilon
    }
}

/// `|miss| / size`, where nothing over nothing is no error, and NaN the worst.
#[inline(always)]
fn relative(miss: f64, size: f64) -> f64 {
    let error = miss.abs() / size;
    if miss == 0.0 {
        0.0
    } else if error.is_nan() || size.is_infinite() {
        f64::INFINITY
    } else {
        error
    }
}

#[cfg(test)]
mod tests;
