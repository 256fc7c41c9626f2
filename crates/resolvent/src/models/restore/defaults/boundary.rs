//! The boundary for a PSF that is as large as the data.
//!
//! The open boundary then solves for a scene of which most is never seen, and takes many times as
//! long. Such a PSF is made for periodic deconvolution, which is right where the data ends alike
//! on opposite sides.

use crate::models::restore::analysis::Component;
use crate::structures::total_variation::Problem;
use ndarray::{ArrayView3, Axis};

/// A PSF is large if it has this share of the data's length on every axis.
const LARGE_SHARE: f64 = 0.75;
/// Opposite sides are alike if they differ by no more than this many times as much as neighbouring
/// layers do on average, in the mean square.
const GREATEST_JUMP: f64 = 1.5;

pub(in super::super) fn is_large(kernel_shape: &[usize], data_shape: &[usize]) -> bool {
    /// Less data than this is quick to solve in any case.
    const LEAST_SAMPLES: usize = 4096;
    let covers = |(&kernel, &data): (&usize, &usize)| kernel as f64 >= LARGE_SHARE * data as f64;
    kernel_shape.iter().zip(data_shape).all(covers)
        && data_shape.iter().product::<usize>() >= LEAST_SAMPLES
}

/// Whether the data runs on smoothly from each side to the opposite one.
pub(in super::super) fn wraps_smoothly(problem: &Problem<'_>) -> bool {
    let values = Component::luminance(problem).values;
    let long_axes = (0..3).map(Axis).filter(|&axis| values.len_of(axis) > 1);
    long_axes.into_iter().all(|axis| {
        let last = values.len_of(axis) - 1;
        let jump = |a, b| mean_square_difference(values.view(), axis, a, b);
        let usual = (0..last).map(|layer| jump(layer, layer + 1)).sum::<f64>() / last as f64;
        jump(last, 0) <= GREATEST_JUMP * usual
    })
}

fn mean_square_difference(
    values: ArrayView3<'_, f32>,
    axis: Axis,
    first: usize,
    second: usize,
) -> f64 {
    let difference = &values.index_axis(axis, first) - &values.index_axis(axis, second);
    difference.fold(0.0, |total, &own| total + f64::from(own * own)) / difference.len() as f64
}
