//! Dense and sparse matrices.

use super::{Facts, Form, Linear, LinearMap, Structured, checked_size};
use crate::error::{Result, require_finite};
use crate::numeric::Real;
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{cast, norm, quick_sum, update, vectorized};
use ndarray::{ArrayView2, AsArray, Ix2};
use std::sync::Arc;

/// The entries that one parallel task reads.
const TASK: usize = 1 << 16;
/// A sparse matrix with more columns for each entry keeps no transpose, which would be far larger than itself.
const COLUMNS_PER_ENTRY: usize = 8;

/// By rows.
struct Dense<T> {
    entries: Vec<T>,
    columns: usize,
    norm_bound: std::sync::OnceLock<f64>,
}

impl<T: Real> Linear<T> {
    /// A copy of a matrix.
    ///
    /// # Errors
    /// If it has no columns, or an entry is not finite.
    pub fn dense<'a>(matrix: impl AsArray<'a, T, Ix2>) -> Result<Self> {
        let matrix = matrix.into();
        require_finite("matrix", &matrix)?;
        if matrix.nrows() == 0 && matrix.ncols() > 0 {
            return Ok(Self::from_rows(Compressed::empty(matrix.ncols())));
        }
        let cost = checked_size(matrix.shape())?;
        crate::memory::require(size_of::<T>() as f64 * cost as f64, "make the matrix smaller")?;
        let entries = matrix.as_slice().map_or_else(|| matrix.iter().copied().collect(), Vec::from);
        Ok(Self::with_facts(
            Dense { entries, columns: matrix.ncols(), norm_bound: Default::default() },
            Facts { cost, ..Facts::default() },
        ))
    }

    /// A sparse matrix by rows: row `i` has `values[k]` in column `indices[k]`, for `k` from
    /// `starts[i]` up to `starts[i + 1]`. Repeated entries add up.
    ///
    /// # Errors
    /// If the parts do not fit each other or the shape, or a value is not finite.
    pub fn csr(
        shape: (usize, usize),
        starts: &[usize],
        indices: &[usize],
        values: &[T],
    ) -> Result<Self> {
        super::affordable_size(&[shape.1])?;
        crate::memory::require_values(values.len())?;
        Compressed::new(shape, starts, indices, values).map(Self::from_rows)
    }

    pub(crate) fn from_rows(matrix: Compressed<T>) -> Self {
        let cost = 3 * matrix.values.len();
        let is_nearly_empty = matrix.values.len() < matrix.width / COLUMNS_PER_ENTRY;
        let columns = (!is_nearly_empty).then(|| matrix.transposed());
        Self::with_facts(Sparse { rows: matrix, columns }, Facts { cost, ..Facts::default() })
    }

    /// As [`Self::csr`], but by columns.
    ///
    /// # Errors
    /// As for [`Self::csr`].
    pub fn csc(
        shape: (usize, usize),
        starts: &[usize],
        indices: &[usize],
        values: &[T],
    ) -> Result<Self> {
        super::affordable_size(&[shape.1])?;
        crate::memory::require_values(values.len())?;
        Ok(Self::from_rows(
            Compressed::new((shape.1, shape.0), starts, indices, values)?.transposed(),
        ))
    }
}

impl<T: Real> LinearMap<T> for Dense<T> {
    fn shape(&self) -> (usize, usize) {
        (self.entries.len() / self.columns, self.columns)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        let height = TASK.div_ceil(self.columns);
        map_tasks(
            image.chunks_mut(height).zip(self.entries.chunks(height * self.columns)),
            |(image, rows)| {
                vectorized!(for (value, row) in image.iter_mut().zip(rows.chunks(self.columns)) {
                    *value = T::of(quick_sum([row, x], |[entry, x]| entry * x));
                });
            },
        );
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        let width = TASK.div_ceil(y.len()).max(self.columns.div_ceil(8)).max(256);
        map_tasks(image.chunks_mut(width).enumerate(), |(task, image)| {
            image.fill(T::zero());
            vectorized!(for (row, &y) in self.entries.chunks(self.columns).zip(y) {
                update(image, [&row[task * width..]], |total, [entry]| total + y * entry);
            });
        });
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        *self.norm_bound.get_or_init(|| norm(&self.entries).min(schur_bound(self.absolute_sums())))
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        let mut rows = Vec::new();
        let mut columns = vec![0.0; self.columns];
        vectorized!(for row in self.entries.chunks(self.columns) {
            rows.push(crate::numeric::vector::sum([row], |[entry]| entry.abs()));
            update(&mut columns, [row], |total, [entry]| total + entry.wide().abs());
        });
        Some([rows, columns])
    }
}

struct Sparse<T> {
    rows: Compressed<T>,
    /// The transpose, so that both products run by rows and in parallel.
    columns: Option<Compressed<T>>,
}

impl<T: Real> Sparse<T> {
    fn multiply(matrix: &Compressed<T>, x: &[T], image: &mut [T]) -> Result<()> {
        let height = (TASK / 4 * image.len()).div_ceil(matrix.values.len().max(1)).max(1);
        map_tasks(image.chunks_mut(height).enumerate(), |(task, image)| {
            for (value, row) in image.iter_mut().zip(task * height..) {
                *value = T::of(
                    matrix
                        .entries(row)
                        .map(|(column, entry)| entry.wide() * x[column].wide())
                        .sum(),
                );
            }
        });
        Ok(())
    }
}

impl<T: Real> LinearMap<T> for Sparse<T> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.lines(), self.rows.width)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        Self::multiply(&self.rows, x, image)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        if let Some(columns) = &self.columns {
            return Self::multiply(columns, y, image);
        }
        image.fill(T::zero());
        self.rows.add_transposed(y, image);
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        schur_bound(self.absolute_sums())
    }

    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        let mut rows = vec![0.0; self.rows.lines()];
        let mut columns = vec![0.0; self.rows.width];
        for (row, column, entry) in self.rows.cells() {
            rows[row] += entry.wide().abs();
            columns[column] += entry.wide().abs();
        }
        Some([rows, columns])
    }
}

/// `√(‖A‖₁ ‖A‖∞)`.
fn schur_bound(sums: Option<[Vec<f64>; 2]>) -> f64 {
    sums.into_iter().flatten().map(|sums| sums.into_iter().fold(0.0, f64::max).sqrt()).product()
}

impl<T: Real> Structured<T> for Dense<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Dense {
            entries: cast(&self.entries),
            columns: self.columns,
            norm_bound: self.norm_bound.clone(),
        })
    }

    fn form(&self) -> Form<'_, T> {
        Form::Dense(ArrayView2::from_shape(self.shape(), &self.entries).expect("whole rows"))
    }
}

impl<T: Real> Structured<T> for Sparse<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Sparse {
            rows: self.rows.cast(),
            columns: self.columns.as_ref().map(Compressed::cast),
        })
    }

    fn form(&self) -> Form<'_, T> {
        Form::Sparse(&self.rows)
    }
}
