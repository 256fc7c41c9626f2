//! An estimate of the noise in data of any shape, if the noise is white.
//!
//! Second differences along every axis at once remove most of a picture and keep white noise. What
//! is left of the picture gathers in textured blocks, so the quieter blocks tell the noise.

use crate::models::restore::Loss;
use crate::numeric::statistics::median;
use crate::numeric::{EitherView, Real};
use crate::structures::total_variation::{Problem, Reading};
use ndarray::{ArrayView4, Axis, Ix4, Slice};

/// More blocks than this would not change the estimate.
const MOST_BLOCKS: usize = 600;

/// The standard deviation of the noise at the data's mean level. Zero if nothing varies or the
/// data is too small to tell.
pub(in super::super) fn estimate(problem: &Problem<'_>) -> f64 {
    if problem.count(0, Reading::Missing) > 0 {
        return from_known_runs(problem);
    }
    match problem.loss {
        Loss::Poisson => from_blocks(&problem.data, true) * problem.mean_level().sqrt(),
        _ => from_blocks(&problem.data, false),
    }
}

/// From the second differences of three known samples in a row, since a mask may leave no block.
fn from_known_runs(problem: &Problem<'_>) -> f64 {
    /// The median size of a second difference of white noise with a deviation of one.
    const MEDIAN_SIZE: f64 = 0.6745 * 2.449;
    let lattice = &problem.lattice;
    let mut data = vec![0.0; lattice.strip_len()];
    let mut sizes = Vec::new();
    for strip in 0..lattice.strips() {
        problem.read_raw(strip, &mut data);
        let values = data[lattice.frame_span(strip)].windows(3);
        for (values, readings) in values.zip(problem.readings(strip, 0).windows(3)) {
            if readings == [Reading::Measured; 3] {
                sizes.push((values[0] - 2.0 * values[1] + values[2]).abs());
            }
        }
    }
    median(&mut sizes) / MEDIAN_SIZE
}

/// For `counts`, whose variance grows with the level, it is the deviation at a level of one.
fn from_blocks(data: &EitherView<'_, Ix4>, counts: bool) -> f64 {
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
    // For white noise, the lower quartile of the blocks is at about this share of the variance.
    const QUARTILE: f64 = 0.8;
    variances.get(variances.len() / 4).map_or(0.0, |variance| (variance / QUARTILE).sqrt())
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
