//! A system with a dense Cholesky factor.

use super::Matrix;
use crate::error::{Error, Result};
use crate::memory::require_doubles;
use crate::numeric::Real;
use crate::numeric::dense::{Cholesky, product};
use crate::numeric::vector::{blend, cast_into, zeros};
use ndarray::Array2;

/// The most operations to spend on setting it up.
const BUDGET: f64 = 1e10;
/// Woodbury's identity loses digits, so it is kept for a lone wide map with more columns than this.
const LEAST_WIDE_COLUMNS: usize = 500;
/// Rounding can make a nearly singular matrix indefinite. Its diagonal is then raised by these shares in turn.
const NUDGES: [f64; 3] = [0.0, 1e-12, 1e-8];
/// The matrices that a factorization holds at once: the sum of the Gram matrices, and its factor.
const FACTOR_SQUARES: usize = 2;

pub(super) struct DenseFactor<T> {
    /// The index of each general map's weight, with its `AᵀA`, or for a wide one `A Aᵀ`.
    grams: Vec<(usize, Array2<f64>)>,
    wide: Option<usize>,
    factor: Option<Cholesky>,
    values: Vec<f64>,
    rows: Vec<T>,
}

fn lone_wide_map<T: Real>(matrix: &Matrix<T>) -> Option<usize> {
    let (index, map) = matrix.general().next()?;
    let is_alone = matrix.general().count() == 1 && matrix.hessian.is_none();
    (is_alone && 2 * map.rows() < matrix.columns && matrix.columns > LEAST_WIDE_COLUMNS)
        .then_some(index)
}

impl<T: Real> DenseFactor<T> {
    pub fn is_affordable(matrix: &Matrix<T>) -> bool {
        let side =
            lone_wide_map(matrix).map_or(matrix.columns, |index| matrix.maps[index].rows()) as f64;
        let per_column = matrix
            .general()
            .map(|(_, map)| map.rows() as f64 * matrix.columns as f64 + 4.0 * map.cost() as f64);
        side.powi(3) + side * per_column.sum::<f64>() <= BUDGET
    }

    pub fn new(matrix: &Matrix<T>) -> Result<Self> {
        let wide = lone_wide_map(matrix);
        let side = wide.map_or(matrix.columns, |index| matrix.maps[index].rows());
        let count = matrix.general().count() + usize::from(matrix.hessian.is_some());
        let largest = matrix.general().map(|(_, map)| map.rows() * map.columns()).max();
        require_doubles((count + FACTOR_SQUARES) * side * side + largest.unwrap_or(0))?;

        let mut grams = Vec::new();
        for (index, map) in matrix.general() {
            let entries =
                if wide.is_some() { map.transpose().to_dense()? } else { map.to_dense()? };
            grams.push((index, product(entries.t(), entries.view())));
        }
        if let Some(hessian) = &matrix.hessian {
            grams.push((matrix.maps.len(), hessian.to_dense()?));
        }
        Ok(Self { grams, wide, factor: None, values: vec![0.0; side], rows: zeros(side) })
    }

    pub fn factorize(&mut self, matrix: &Matrix<T>) -> Result<()> {
        self.factor = None;
        require_doubles(FACTOR_SQUARES * self.values.len().pow(2))?;
        let mut total = Array2::eye(self.values.len()) * matrix.whole_shift();
        for (index, gram) in &self.grams {
            total.scaled_add(matrix.weights[*index], gram);
        }
        self.factor = NUDGES.iter().find_map(|nudge| {
            total.diag_mut().mapv_inplace(|entry| entry * (1.0 + nudge));
            Cholesky::new(total.view())
        });
        self.factor.as_ref().map(|_| ()).ok_or(Error::Factorization("Cholesky"))
    }

    pub fn solve(&mut self, matrix: &Matrix<T>, b: &[T], x: &mut [T]) -> Result<()> {
        let factor = self.factor.as_ref().expect("the weights are set");
        let Some(wide) = self.wide else {
            cast_into(&mut self.values, b);
            factor.solve(&mut self.values);
            cast_into(x, &self.values);
            return Ok(());
        };

        matrix.maps[wide].apply(b, &mut self.rows)?;
        cast_into(&mut self.values, &self.rows);
        factor.solve(&mut self.values);
        cast_into(&mut self.rows, &self.values);
        matrix.maps[wide].adjoint(&self.rows, x)?;
        let shift = matrix.whole_shift();
        blend(x, -matrix.weights[wide] / shift, shift.recip(), b);
        Ok(())
    }
}
