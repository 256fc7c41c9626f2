//! Products with matrices of very many rows, in parallel bands. All are stored by rows.

use super::dense::product;
use super::memory::zero_matrix;
use super::parallel::map_tasks;
use ndarray::{Array2, ArrayView2, Axis};
use resolvent_dense::Products;

/// The rows in one task. It ignores the number of threads, and so do the results.
pub(crate) fn band_height(rows: usize) -> usize {
    rows.div_ceil(16).max(128)
}

/// `tall · small`.
pub(crate) fn times(tall: &Array2<f64>, small: ArrayView2<'_, f64>) -> Array2<f64> {
    let height = band_height(tall.nrows());
    let mut result = zero_matrix((tall.nrows(), small.ncols()));
    let small = small.to_owned();
    let bands =
        result.axis_chunks_iter_mut(Axis(0), height).zip(tall.axis_chunks_iter(Axis(0), height));
    map_tasks(bands, |(result, tall)| f64::multiply(result, true, tall, small.view(), 1.0));
    result
}

/// `aᵀ · b`.
pub(crate) fn cross(a: &Array2<f64>, b: &Array2<f64>) -> Array2<f64> {
    let height = band_height(a.nrows());
    let bands = a.axis_chunks_iter(Axis(0), height).zip(b.axis_chunks_iter(Axis(0), height));
    map_tasks(bands, |(a, b)| product(a.t(), b))
        .into_iter()
        .fold(Array2::zeros((a.ncols(), b.ncols())), |total, part| total + part)
}

/// The matrices side by side, each times its factor.
pub(crate) fn joined(parts: &[(f64, ArrayView2<'_, f64>)]) -> Array2<f64> {
    let mut whole =
        zero_matrix((parts[0].1.nrows(), parts.iter().map(|(_, part)| part.ncols()).sum()));
    let mut start = 0;
    for (factor, part) in parts {
        whole.slice_mut(ndarray::s![.., start..start + part.ncols()]).scaled_add(*factor, part);
        start += part.ncols();
    }
    whole
}
