//! Columns of a spectrum, copied to and from contiguous lines.

use crate::numeric::vector::vectorized;
use ndarray::ArrayViewMut2;

pub(super) fn matrix<C>(values: &mut [C], height: usize) -> ArrayViewMut2<'_, C> {
    ArrayViewMut2::from_shape((height, values.len() / height), values).expect("whole rows")
}

/// Copies a tile's columns into lines that start `stride` apart.
pub(super) fn gather<C: Copy>(tile: &ArrayViewMut2<'_, C>, lines: &mut [C], stride: usize) {
    let (height, width) = tile.dim();
    let row = |index: usize| &tile.row(index).to_slice().expect("contiguous rows")[..width];
    let whole = height - height % 4;
    vectorized!({
        for first in (0..whole).step_by(4) {
            let rows = [row(first), row(first + 1), row(first + 2), row(first + 3)];
            for column in 0..width {
                let block = [rows[0][column], rows[1][column], rows[2][column], rows[3][column]];
                lines[column * stride + first..][..4].copy_from_slice(&block);
            }
        }
    },);
    for index in whole..height {
        for (column, &value) in row(index).iter().enumerate() {
            lines[column * stride + index] = value;
        }
    }
}

/// The inverse of [`gather`].
pub(super) fn scatter<C: Copy>(lines: &[C], stride: usize, tile: &mut ArrayViewMut2<'_, C>) {
    let (height, width) = tile.dim();
    let mut rows = tile.outer_iter_mut().map(|row| row.into_slice().expect("contiguous rows"));
    let whole = height - height % 4;
    vectorized!({
        for first in (0..whole).step_by(4) {
            let mut next = || &mut rows.next().expect("four more rows")[..width];
            let a = next();
            let b = next();
            let c = next();
            let d = next();
            for column in 0..width {
                let block = &lines[column * stride + first..][..4];
                a[column] = block[0];
                b[column] = block[1];
                c[column] = block[2];
                d[column] = block[3];
            }
        }
    },);
    for (index, row) in (whole..).zip(rows) {
        for (column, value) in row.iter_mut().enumerate() {
            *value = lines[column * stride + index];
        }
    }
}
