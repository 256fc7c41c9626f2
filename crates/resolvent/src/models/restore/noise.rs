//! An estimate of the noise in the data.
//!
//! Second differences along every axis at once remove most of a picture and keep white noise. What
//! is left of the picture gathers in textured blocks, so the quieter blocks tell the noise.

use crate::numeric::{EitherView, Real};
use ndarray::{ArrayView4, Axis, Ix4, Slice};

/// More blocks than this would not change the estimate.
const MOST_BLOCKS: usize = 600;

/// The standard deviation of the noise. For `counts`, whose variance grows with the level, it is
/// that at a level of one. Zero if nothing varies or the data is too small to tell.
pub(super) fn estimate(data: &EitherView<'_, Ix4>, counts: bool) -> f64 {
    let mut variances = match data {
        EitherView::F32(data) => block_variances(data, counts),
        EitherView::F64(data) => block_variances(data, counts),
    };
    // Flat blocks are clipped or painted, and say nothing about the noise in the rest. If nearly
    // all are flat, the rest are the edges of a clean drawing.
    let blocks = variances.len();
    variances.retain(|&variance| variance > 0.0 && variance.is_finite());
    if !counts && 10 * variances.len() < blocks {
        return 0.0;
    }
    variances.sort_by(f64::total_cmp);
    // For white noise, the lower quartile of the blocks is at about 0.8 of the variance.
    variances.get(variances.len() / 4).map_or(0.0, |variance| (variance / 0.8).sqrt())
}

fn block_variances<T: Real>(data: &ArrayView4<'_, T>, counts: bool) -> Vec<f64> {
    let axes: Vec<_> = [0, 1, 3].into_iter().filter(|&axis| data.shape()[axis] >= 3).collect();
    let side = [1, 66, 12, 7][axes.len()];
    let block = [0, 1, 2, 3]
        .map(|axis| if axes.contains(&axis) { side.min(data.shape()[axis]) } else { 1 });
    let places = [0, 1, 2, 3].map(|axis| data.shape()[axis] / block[axis]);
    let total: usize = places.iter().product();
    let used = if axes.is_empty() { 0 } else { total.min(MOST_BLOCKS) };
    let variance = |sample: usize| {
        // A jitter within each stretch of blocks keeps the samples from lining up.
        let mut number = sample * total / used + sample * sample % (total / used);
        let mut window = data.view();
        for axis in (0..4).rev() {
            let start = number % places[axis] * block[axis];
            window.slice_axis_inplace(Axis(axis), Slice::from(start..start + block[axis]));
            number /= places[axis];
        }
        let mut values = window.mapv(T::wide);
        let level = if counts { values.sum() / values.len() as f64 } else { 1.0 };
        for &axis in &axes {
            values = values.diff(2, Axis(axis));
        }
        values.fold(0.0, |total, value| total + value * value)
            / (values.len() as f64 * 6f64.powi(axes.len() as i32) * level)
    };
    (0..used).map(variance).collect()
}
