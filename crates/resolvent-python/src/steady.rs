//! A solve borrows its array without the GIL, so another thread can change it. Its proof would then be void.

use numpy::ndarray::{ArrayView, Dimension, Slice};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use resolvent::Real;

/// Runs `solve`, and fails if `data` is not the same afterwards.
pub fn unchanged<T: Real, D: Dimension, R>(
    data: &ArrayView<'_, T, D>,
    solve: impl FnOnce() -> PyResult<R>,
) -> PyResult<R> {
    let before = fingerprint(data);
    let result = solve();
    if fingerprint(data) != before {
        return Err(PyRuntimeError::new_err(
            "the data was changed during the solve, so nothing is proved; pass a copy",
        ));
    }
    result
}

/// A part of a matrix, in whole lines of its memory, that costs far less to check than a fit does.
pub fn thinned<'a, T, D: Dimension>(mut data: ArrayView<'a, T, D>) -> ArrayView<'a, T, D> {
    const MOST_VALUES: usize = 1 << 20;
    let step = data.len().div_ceil(MOST_VALUES).max(1) as isize;
    data.slice_axis_inplace(data.max_stride_axis(), Slice::new(0, None, step));
    data
}

/// Fletcher's two sums, of which the second sees the order.
fn fingerprint<T: Real, D: Dimension>(data: &ArrayView<'_, T, D>) -> [u64; 2] {
    data.fold([0; 2], |[first, second]: [u64; 2], value| {
        let bits = value.wide().to_bits();
        [first.wrapping_add(bits ^ (bits >> u32::BITS)), second.wrapping_add(first)]
    })
}
