//! The data as a tall matrix in working units: over one power of two.

use crate::engine::Team;
use crate::error::{Error, Result, require_values};
use crate::models::lowrank::factors::Factors;
use crate::numeric::parallel::map_tasks;
use crate::numeric::tall::band_height;
use crate::numeric::{EitherView, Real};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, Ix2, s};
use resolvent_dense::Products;
use std::ops::Range;

pub(in super::super) struct Matrix<'a> {
    data: EitherView<'a, Ix2>,
    /// Whether the user's matrix is the transpose of this one.
    pub is_transposed: bool,
    pub scale: f64,
    /// The Frobenius norm of the observed entries.
    pub norm: f64,
    /// The processes that hold the rows. All else here is about this one's, but for the two above.
    pub team: Team,
    pub first_row: usize,
    pub all_rows: usize,
    pub is_unobserved: bool,
}

impl<'a> Matrix<'a> {
    pub fn new<T: Real>(data: ArrayView2<'a, T>, team: Team) -> Result<Self> {
        crate::linear::checked_size(data.shape())?;
        require_values(
            "matrix",
            &data,
            "every value must be finite, or NaN for a missing one",
            |value| !value.is_infinite(),
        )?;
        let (count, squares) = data.fold((0usize, 0.0), |(count, squares), value| {
            if value.is_nan() {
                (count, squares)
            } else {
                (count + 1, squares + value.wide().powi(2))
            }
        });
        team.require_same_length("a row of the matrix", data.ncols())?;
        let [all_seen, squares] = team.totals([count as f64, squares]);
        let scale = working_scale(all_seen as usize, squares)?;
        let is_transposed = !team.is_shared() && data.nrows() < data.ncols();
        let data = if is_transposed { data.reversed_axes() } else { data };
        let (first_row, all_rows) = team.place(data.nrows());
        Ok(Self {
            data: T::erase(data),
            is_transposed,
            scale,
            norm: squares.sqrt() / scale,
            team,
            first_row,
            all_rows,
            is_unobserved: count == 0,
        })
    }

    pub fn shape(&self) -> (usize, usize) {
        match &self.data {
            EitherView::F32(data) => data.dim(),
            EitherView::F64(data) => data.dim(),
        }
    }

    pub fn len(&self) -> usize {
        self.shape().0 * self.shape().1
    }

    /// The rows of a block, which with its products stays in a core's cache.
    pub fn block_height(&self) -> usize {
        (49_152 / self.shape().1).clamp(64, 4096)
    }

    /// The blocks of the band that starts at row `first`, as rows of the whole matrix.
    pub fn blocks(
        &self,
        first: usize,
        height: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let (end, step) = (self.shape().0.min(first + height), self.block_height());
        (first..end).step_by(step).map(move |start| start..end.min(start + step))
    }

    pub fn read<T: Real>(&self, rows: Range<usize>, block: &mut [T]) {
        let mut block = ArrayViewMut2::from_shape((rows.len(), self.shape().1), block)
            .expect("a block of these rows");
        let factor = self.scale.recip();
        match &self.data {
            EitherView::F32(data) => block
                .zip_mut_with(&data.slice(s![rows, ..]), |target, value| {
                    *target = T::of(factor * value.wide())
                }),
            EitherView::F64(data) => block
                .zip_mut_with(&data.slice(s![rows, ..]), |target, value| {
                    *target = T::of(factor * value)
                }),
        }
    }

    /// All values by rows.
    pub fn copy<T: Real>(&self) -> Vec<T> {
        let (columns, height) = (self.shape().1, self.block_height());
        let mut values = crate::numeric::vector::zeros(self.len());
        map_tasks(values.chunks_mut(height * columns).enumerate(), |(block, values)| {
            self.read(block * height..block * height + values.len() / columns, values)
        });
        values
    }

    /// The rank-one matrix of each row's median, from a sample of its entries.
    pub fn medians(&self) -> Factors {
        let (rows, columns) = self.shape();
        let (step, mut left) = (columns.div_ceil(24), Array2::zeros((rows, 1)));
        let bands = left
            .axis_chunks_iter_mut(Axis(0), band_height(rows))
            .zip((0..).step_by(band_height(rows)));
        map_tasks(bands, |(mut medians, first)| {
            let mut sample = Vec::new();
            for (median, row) in medians.iter_mut().zip(first..) {
                sample.clear();
                sample.extend(
                    (0..columns)
                        .step_by(step)
                        .map(|column| self.entry(row, column))
                        .filter(|value| !value.is_nan()),
                );
                let middle = sample.len() / 2;
                *median = if sample.is_empty() {
                    0.0
                } else {
                    *sample.select_nth_unstable_by(middle, f64::total_cmp).1
                };
            }
        });
        Factors { left, right: Array2::ones((columns, 1)) }
    }

    /// Factors of a matrix in the user's shape and units, as those of this one.
    pub fn adopt(&self, factors: &Factors) -> Result<Factors> {
        let mut own =
            if self.is_transposed { factors.clone().transposed() } else { factors.clone() };
        own.left /= self.scale;
        own.require_shape(self.shape()).map(|()| own)
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        match &self.data {
            EitherView::F32(data) => data[[row, column]].wide() / self.scale,
            EitherView::F64(data) => data[[row, column]] / self.scale,
        }
    }
}

impl Factors {
    /// Writes some rows of the matrix.
    pub(in super::super) fn expand(&self, rows: Range<usize>, block: &mut [f64]) {
        let block = ArrayViewMut2::from_shape((rows.len(), self.right.nrows()), block)
            .expect("a block of these rows");
        f64::multiply(block, false, self.left.slice(s![rows, ..]), self.right.t(), 1.0);
    }
}

/// A power of two near the size of `count` values whose squares sum to `squares`.
pub(in super::super) fn working_scale(count: usize, squares: f64) -> Result<f64> {
    match (squares / count as f64).sqrt() {
        _ if count == 0 => Err(Error::parameter("matrix", "every entry is missing")),
        0.0 => Ok(1.0),
        size if (1e-120..1e120).contains(&size) => Ok(size.log2().round().exp2()),
        _ => Err(Error::parameter("matrix", "the size of its values is outside 1e-120 to 1e120")),
    }
}
