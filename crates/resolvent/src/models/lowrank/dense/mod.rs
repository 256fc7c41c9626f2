//! The models on a dense matrix, which is streamed in blocks of rows.

mod certificate;
mod douglas_rachford;
mod general;
mod matrix;
mod noise;
mod steps;
mod streaming;

pub(super) use matrix::{Matrix, working_scale};

use super::accelerated::Accelerated;
use super::factors::Factors;
use super::proof::{DEFAULT_TOLERANCE, Scheme, Solver};
use crate::engine::{Driver, Summary};
use crate::error::{Error, Result};
use crate::numeric::vector::larger;
use crate::numeric::{Precision, Real};
use crate::problem::Algorithm;
use std::time::Instant;

/// `Σ loss(M − L) + rank_weight · ‖L‖∗`, in working units.
#[derive(Clone, Copy)]
pub(super) struct Model {
    /// Where the squared loss turns into a line: the sparse weight. Infinite for completion.
    pub width: f64,
    pub rank_weight: f64,
    pub is_non_negative: bool,
    /// The loss is `width · |r|` throughout.
    pub is_exact: bool,
}

pub(super) struct Solved {
    /// In working units, for the tall matrix.
    pub low_rank: Factors,
    pub summary: Summary,
    pub method: Algorithm,
    pub precision: Precision,
}

impl Model {
    /// `first` is where to start; the default is each row's median.
    pub fn solve(
        self,
        matrix: &Matrix<'_>,
        first: Option<Factors>,
        (method, precision): (Algorithm, Option<Precision>),
        driver: Driver<'_>,
        start: Instant,
    ) -> Result<Solved> {
        let is_smooth = !self.is_exact && !self.is_non_negative;
        let method = match method {
            Algorithm::Auto if is_smooth => Algorithm::Accelerated,
            Algorithm::Auto | Algorithm::DouglasRachford => Algorithm::DouglasRachford,
            Algorithm::Accelerated if is_smooth => method,
            Algorithm::GeneralizedForwardBackward if !self.is_exact => method,
            Algorithm::CondatVu => method,
            _ => {
                return Err(Error::Unsupported(format!(
                    "the method {method} does not apply to this model; auto and condat-vu always do"
                )));
            }
        };
        // The proof needs the threshold to stand out from the rounding of the matrix.
        let contrast = if self.is_exact { 1e3 } else { (matrix.norm / self.rank_weight).max(10.0) };
        let suits_single = matrix.all_rows * matrix.shape().1 > 1_000_000
            && Precision::F32.epsilon() * contrast
                < 2.0 * driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
        let precision =
            precision.unwrap_or(if suits_single { Precision::F32 } else { Precision::F64 });
        let first = first.map_or_else(|| matrix.medians().orthogonalized(&matrix.team), Ok)?;
        let scheme = match precision {
            Precision::F32 => self.scheme::<f32>(matrix, first, method),
            Precision::F64 => self.scheme::<f64>(matrix, first, method),
        }?;
        let resolution = (16.0 * precision.epsilon() * contrast).clamp(1e-9, 1e-2);
        let mut solver = Solver::new(
            scheme,
            matrix.shape(),
            self.rank_weight,
            matrix.scale.powi(if self.is_exact { 1 } else { 2 }),
            resolution,
            matrix.team.clone(),
        );
        let summary = solver.run(driver, start)?;
        let is_general =
            matches!(method, Algorithm::GeneralizedForwardBackward | Algorithm::CondatVu);
        Ok(Solved {
            low_rank: solver.best,
            summary,
            method,
            precision: if is_general { Precision::F64 } else { precision },
        })
    }

    fn scheme<'a, T: Real>(
        self,
        matrix: &'a Matrix<'a>,
        first: Factors,
        method: Algorithm,
    ) -> Result<Box<dyn Scheme + 'a>> {
        Ok(match method {
            Algorithm::Accelerated => Box::new(Accelerated::new(
                streaming::Huber::<T>::new(matrix, self),
                first,
                self.rank_weight,
                0.0,
                matrix.team.clone(),
            )),
            Algorithm::DouglasRachford => {
                Box::new(douglas_rachford::DouglasRachford::<T>::new(matrix, self, first))
            }
            _ => Box::new(general::General::new(matrix, self, first, method)?),
        })
    }

    /// The part of a residual `M − L` that is not sparse: minus the loss's gradient. NaN gives 0.
    #[inline(always)]
    pub fn clipped<T: Real>(residual: T, width: T) -> T {
        // A test for NaN would be a branch, which keeps the loops from vector instructions.
        let above = larger(residual, T::zero());
        let below = larger(-residual, T::zero());
        larger(-below, -width) - larger(-above, -width)
    }
}
