//! A system with a sparse factor.

use super::Matrix;
use crate::error::{Error, Result};
use crate::memory::{require_doubles, require_values};
use crate::numeric::Real;
use crate::numeric::saddle::Saddle;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::cast_into;

/// The most entries to read from a problem's maps.
pub(crate) const MOST_ENTRIES: usize = 30_000_000;
/// A matrix with more than one entry in so many is left to the dense products.
pub(crate) const LEAST_SPARSITY: usize = 4;
// A factor is affordable if its work and its size are each below a constant, or else a multiple of the
// matrix's entries. So time and memory follow the entries.
const FREE_WORK: f64 = 2e9;
const WORK_PER_ENTRY: f64 = 2e4;
const FREE_SIZE: usize = 4_000_000;
const SIZE_PER_ENTRY: usize = 60;
/// The analysis and the scaled copies take so much for each entry, row and column.
const DOUBLES_PER_ENTRY: usize = 50;

/// Whether the system of these rows and this Hessian has an affordable sparse factor, and room for the work on it.
pub(crate) fn has_affordable_factor(rows: &Compressed<f64>, hessian: &Compressed<f64>) -> bool {
    let count = rows.values.len() + hessian.values.len();
    if require_doubles(DOUBLES_PER_ENTRY * (count + rows.lines() + rows.width)).is_err() {
        return false;
    }

    // Taking the rows first leaves at worst a dense matrix, and spares the analysis if even that is free.
    let side = rows.width as f64;
    let of_rows: f64 = (0..rows.lines()).map(|row| (rows.line_length(row) as f64).powi(2)).sum();
    of_rows + side.powi(3) / 3.0 <= FREE_WORK
        || Saddle::analyze(rows, Some(hessian)).is_some_and(|saddle| is_affordable(&saddle, count))
}

fn is_affordable(saddle: &Saddle, entries: usize) -> bool {
    saddle.work() <= FREE_WORK.max(WORK_PER_ENTRY * entries as f64)
        && saddle.stored() <= FREE_SIZE.max(SIZE_PER_ENTRY * entries)
}

pub(super) struct SparseFactor {
    saddle: Saddle,
    values: Vec<f64>,
}

impl SparseFactor {
    /// `None` unless the maps are sparse matrices whose factor is affordable.
    pub fn new<T: Real>(matrix: &Matrix<T>) -> Result<Option<Self>> {
        let general = || matrix.general().map(|(_, map)| map).chain(&matrix.hessian);
        let cells = general().map(|map| map.rows()).sum::<usize>().saturating_mul(matrix.columns);
        let mut room = MOST_ENTRIES.min(cells / LEAST_SPARSITY);
        let mut count = 0;
        let mut parts = Vec::new();
        for map in general() {
            let Some(entries) = map.entries(room)? else { return Ok(None) };
            room -= entries.values.len();
            count += entries.values.len();
            parts.push(entries);
        }

        // The analysis holds the matrix with its transpose, and then their permuted copy.
        require_values(2 * count)?;
        let hessian = parts.pop_if(|_| matrix.hessian.is_some());
        let saddle = Saddle::analyze(&Compressed::stacked(matrix.columns, parts), hessian.as_ref());
        let saddle = saddle.filter(|saddle| is_affordable(saddle, count));
        require_doubles(2 * saddle.as_ref().map_or(0, Saddle::stored))?;
        Ok(saddle.map(|saddle| Self { saddle, values: vec![0.0; matrix.columns] }))
    }

    pub fn factorize<T: Real>(&mut self, matrix: &Matrix<T>) -> Result<()> {
        let weights = matrix
            .general()
            .flat_map(|(index, map)| std::iter::repeat_n(matrix.weights[index], map.rows()));
        let repaired = self.saddle.factorize(
            matrix.hessian_weight(),
            matrix.whole_shift(),
            &weights.collect::<Vec<_>>(),
        );
        repaired.map(|_| ()).ok_or(Error::Factorization("sparse"))
    }

    pub fn solve<T: Real>(&mut self, b: &[T], x: &mut [T]) {
        cast_into(&mut self.values, b);
        self.saddle.solve(&mut self.values, &mut []);
        cast_into(x, &self.values);
    }
}
