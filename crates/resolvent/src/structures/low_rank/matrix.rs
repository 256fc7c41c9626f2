//! The data as a tall matrix in working units: over one power of two.

use super::Factors;
use crate::engine::Team;
use crate::error::{Error, Result, require_values};
use crate::numeric::parallel::map_tasks;
use crate::numeric::tall::band_height;
use crate::numeric::vector::{sum, update, vectorized};
use crate::numeric::{EitherView, Real, statistics};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, Ix2, s};
use resolvent_dense::Products;
use std::ops::Range;

/// Squares of values beyond this size, or its inverse, leave the range of `f64`.
const LARGEST: f64 = 1e120;
/// The entries of a block, which with its products stays in a core's cache.
const BLOCK_ENTRIES: usize = 49_152;

pub(crate) struct Matrix<'a> {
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
        let (count, squares) = survey(&data);
        if squares.is_infinite() {
            let requirement = "every value must be finite, or NaN for a missing one";
            require_values("matrix", &data, requirement, |value| !value.is_infinite())?;
        }
        team.require_same_length("a row of the matrix", data.ncols())?;
        let [all_seen, squares] = team.totals([count, squares]);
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
            is_unobserved: count == 0.0,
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

    pub fn block_height(&self) -> usize {
        (BLOCK_ENTRIES / self.shape().1).clamp(64, 4096)
    }

    /// The blocks of the band that starts at row `first`, as rows of the whole matrix.
    pub fn blocks(
        &self,
        first: usize,
        height: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        let end = self.shape().0.min(first + height);
        let step = self.block_height();
        (first..end).step_by(step).map(move |start| start..end.min(start + step))
    }

    pub fn read<T: Real>(&self, rows: Range<usize>, block: &mut [T]) {
        match &self.data {
            EitherView::F32(data) => {
                read_scaled(data.slice(s![rows, ..]), self.scale.recip(), block)
            }
            EitherView::F64(data) => {
                read_scaled(data.slice(s![rows, ..]), self.scale.recip(), block)
            }
        }
    }

    /// All values by rows.
    pub fn copy<T: Real>(&self) -> Vec<T> {
        let columns = self.shape().1;
        let height = self.block_height();
        let mut values = crate::numeric::vector::zeros(self.len());
        map_tasks(values.chunks_mut(height * columns).enumerate(), |(block, values)| {
            self.read(block * height..block * height + values.len() / columns, values)
        });
        values
    }

    /// The rank-one matrix of each row's median, from a sample of its entries.
    pub fn medians(&self) -> Factors {
        let (rows, columns) = self.shape();
        let step = columns.div_ceil(24);
        let mut left = Array2::zeros((rows, 1));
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
                *median = statistics::median(&mut sample);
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

/// The number of observed values, and the sum of their squares.
fn survey<T: Real>(data: &ArrayView2<'_, T>) -> (f64, f64) {
    let part = |values: &[T]| {
        vectorized!((
            sum([values], |[value]| if value.is_nan() { T::zero() } else { T::one() }),
            sum([values], |[value]| if value.is_nan() { 0.0 } else { value.wide() * value.wide() }),
        ))
    };
    let add = |total: (f64, f64), part: (f64, f64)| (total.0 + part.0, total.1 + part.1);
    match data.as_slice_memory_order() {
        Some(values) => values.chunks(4096).map(part).fold((0.0, 0.0), add),
        None => data.rows().into_iter().map(|row| part(&row.to_vec())).fold((0.0, 0.0), add),
    }
}

/// Writes `factor` times `source` by rows.
fn read_scaled<S: Real, T: Real>(source: ArrayView2<'_, S>, factor: f64, block: &mut [T]) {
    // More columns than this, a power of two apart, would evict each other from the cache.
    const GROUP: usize = 8;
    let (rows, columns) = source.dim();
    let convert = |value: S| T::of(factor * value.wide());
    if let Some(values) = source.as_slice() {
        return vectorized!(update(block, [values], |_, [value]| convert(value)));
    }
    let grouped = if source.column(0).is_standard_layout() { columns - columns % GROUP } else { 0 };
    for first in (0..grouped).step_by(GROUP) {
        let group: [_; GROUP] = std::array::from_fn(|column| {
            &source.column(first + column).to_slice().expect("it is contiguous")[..rows]
        });
        vectorized!(for (row, target) in block.chunks_exact_mut(columns).enumerate().take(rows) {
            let mut values = [T::zero(); GROUP];
            for column in 0..GROUP {
                values[column] = convert(group[column][row]);
            }
            target[first..first + GROUP].copy_from_slice(&values);
        });
    }
    let mut block =
        ArrayViewMut2::from_shape((rows, columns), block).expect("a block of these rows");
    block
        .slice_mut(s![.., grouped..])
        .zip_mut_with(&source.slice(s![.., grouped..]), |target, &value| *target = convert(value));
}

impl Factors {
    /// Writes some rows of the matrix.
    pub(crate) fn expand(&self, rows: Range<usize>, block: &mut [f64]) {
        let block = ArrayViewMut2::from_shape((rows.len(), self.right.nrows()), block)
            .expect("a block of these rows");
        f64::multiply(block, false, self.left.slice(s![rows, ..]), self.right.t(), 1.0);
    }
}

/// A power of two near the size of `count` values whose squares sum to `squares`.
pub(crate) fn working_scale(count: usize, squares: f64) -> Result<f64> {
    match (squares / count as f64).sqrt() {
        _ if count == 0 => Err(Error::parameter("matrix", "every entry is missing")),
        0.0 => Ok(1.0),
        size if (LARGEST.recip()..LARGEST).contains(&size) => Ok(size.log2().round().exp2()),
        _ => Err(Error::parameter("matrix", "the size of its values is outside 1e-120 to 1e120")),
    }
}
