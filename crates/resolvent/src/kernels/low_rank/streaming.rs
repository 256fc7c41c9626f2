//! One pass over a matrix that exists only a block at a time.

use super::accelerated::SmoothLoss;
use super::clipped;
use crate::numeric::Real;
use crate::numeric::memory::zero_matrix;
use crate::numeric::parallel::map_tasks;
use crate::numeric::tall::band_height;
use crate::numeric::vector::{update, vectorized, zeros};
use crate::structures::low_rank::{Factors, Matrix, Model};
use ndarray::{Array2, ArrayViewMut2, Axis, s};
use std::ops::Range;

type Turn<'a, T> = &'a (dyn Fn(Range<usize>, &mut [T], &mut [T]) -> f64 + Sync);

/// Forms each block of `low_rank`, lets `turn` make it that block of `Z`, and multiplies. `turn`
/// gets the block's place among all values, and its part of `state`. Returns `Z · basis`, `Zᵀ` times
/// that, and the sum of what `turn` returns.
pub(crate) fn sweep<T: Real>(
    matrix: &Matrix<'_>,
    low_rank: &Factors,
    basis: &Array2<f64>,
    state: &mut [T],
    turn: Turn<'_, T>,
) -> (Array2<f64>, Array2<f64>, f64) {
    let (rows, columns) = matrix.shape();
    let width = basis.ncols();
    let height = band_height(rows);
    let right = low_rank.right.mapv(T::of);
    let basis = basis.mapv(T::of);
    let mut image = zero_matrix((rows, width));
    let mut states = state.chunks_mut(height * columns);
    let bands = image
        .axis_chunks_iter_mut(Axis(0), height)
        .zip((0..).step_by(height))
        .map(|band| (band, states.next().unwrap_or_default()));

    let parts = map_tasks(bands, |((mut image, first), mut state)| {
        let mut values = zeros::<T>(matrix.block_height() * columns);
        let mut products = zeros::<T>(matrix.block_height() * width);
        let mut pulled = Array2::<f64>::zeros((columns, width));
        let mut part = Array2::from_elem((columns, width), T::zero());
        let mut total = 0.0;

        for rows in matrix.blocks(first, height) {
            let values = &mut values[..rows.len() * columns];
            let shaped = |values, width| {
                ArrayViewMut2::from_shape((rows.len(), width), values)
                    .expect("a block of these rows")
            };
            T::multiply(
                ArrayViewMut2::from_shape((rows.len(), columns), &mut *values)
                    .expect("a block of these rows"),
                false,
                low_rank.left.slice(s![rows.clone(), ..]).mapv(T::of).view(),
                right.t(),
                T::one(),
            );
            total += turn(
                rows.start * columns..rows.end * columns,
                values,
                state.split_off_mut(..values.len()).unwrap_or_default(),
            );

            let block = shaped(values, columns);
            let mut product = shaped(&mut products[..rows.len() * width], width);
            T::multiply(product.view_mut(), false, block.view(), basis.view(), T::one());
            T::multiply(part.view_mut(), false, block.t(), product.view(), T::one());
            image
                .slice_mut(s![rows.start - first..rows.end - first, ..])
                .zip_mut_with(&product, |target, value| *target = value.wide());
            pulled.zip_mut_with(&part, |total, value| *total += value.wide());
        }
        (pulled, total)
    });

    let (pulled, total) =
        parts.into_iter().fold((Array2::zeros((columns, width)), 0.0), |(pulled, total), part| {
            (pulled + part.0, total + part.1)
        });
    (image, pulled, total)
}

/// The loss that is left when the sparse part is minimized out.
pub(crate) struct Huber<'a, T> {
    matrix: &'a Matrix<'a>,
    model: Model,
    data: Vec<T>,
}

impl<'a, T: Real> Huber<'a, T> {
    pub fn new(matrix: &'a Matrix<'a>, model: Model) -> Self {
        Self { matrix, model, data: matrix.copy() }
    }
}

impl<T: Real> SmoothLoss for Huber<'_, T> {
    fn sweep(&self, ahead: &Factors, _: f64, basis: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
        let width = T::of(self.model.width);
        let (image, pulled, _) =
            sweep::<T>(self.matrix, ahead, basis, &mut [], &|place, block, _| {
                vectorized!(update(block, [&self.data[place]], move |low, [data]| low
                    + clipped(data - low, width)));
                0.0
            });
        (image, pulled)
    }
}
