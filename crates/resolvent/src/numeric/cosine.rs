//! The orthonormal cosine transform (type II), by Makhoul's method.
//!
//! A line's even samples, and then its odd ones backwards, go through a Fourier transform of the same
//! length. All steps are linear over the reals, so two lines go together as the real and imaginary parts.

use super::Real;
use super::fourier::Complex;
use super::parallel::{Spares, map_tasks};
use super::vector::{avoids_avx, vectorized};
use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use resolvent_fft::Plans;
use std::f64::consts::PI;

/// The lines in one task: whole cache lines across them, and still a small tile.
const TILE: usize = 32;
/// Added to the stride of a tile's lines, so that they fall in different cache sets.
const SKEW: usize = 8;

pub(crate) struct Cosine<T> {
    axes: Vec<AxisTransform<T>>,
    spares: Spares<Complex<T>>,
}

struct AxisTransform<T> {
    /// The array as `[lines before][this axis][lines after]`.
    shape: [usize; 3],
    /// How many leading samples of each line are transformed.
    length: usize,
    plans: Plans<T>,
    /// `exp(−iπk / 2N) / √(2N)`.
    twiddles: Vec<Complex<T>>,
}

impl<T: Real> Cosine<T> {
    pub fn new(shape: &[usize]) -> Self {
        Self::within(shape, shape)
    }

    /// Transforms only so many leading samples on each axis.
    pub fn within(shape: &[usize], lengths: &[usize]) -> Self {
        let transform = |axis: usize| {
            let length = lengths[axis];
            let twiddle = |k: usize| {
                let angle = -PI * k as f64 / (2 * length) as f64;
                let twiddle = Complex::from_polar(((2 * length) as f64).sqrt().recip(), angle);
                Complex::new(T::of(twiddle.re), T::of(twiddle.im))
            };
            AxisTransform {
                shape: [
                    shape[..axis].iter().product(),
                    shape[axis],
                    shape[axis + 1..].iter().product(),
                ],
                length,
                plans: T::plans(length, avoids_avx()),
                twiddles: (0..length).map(twiddle).collect(),
            }
        };
        let long_axes = (0..shape.len()).filter(|&axis| lengths[axis] > 1);
        Self { axes: long_axes.map(transform).collect(), spares: Spares::default() }
    }

    /// Multiplies each coefficient of `values` by its gain.
    pub fn filter(&self, values: &mut [T], gains: &[T]) {
        self.apply(values, false);
        super::vector::multiply(values, gains);
        self.apply(values, true);
    }

    /// Transforms in place along every axis.
    pub fn apply(&self, values: &mut [T], is_inverse: bool) {
        for axis in &self.axes {
            let [_, stride, after] = axis.shape;
            let length = axis.length;
            if after == 1 {
                map_tasks(values.chunks_mut(TILE * stride), |rows| {
                    self.spares.with(3 * length + axis.plans.workspace, |scratch| {
                        axis.transform_rows(rows, scratch, is_inverse);
                    });
                });
                continue;
            }

            let mut array =
                ArrayViewMut3::from_shape(axis.shape, &mut *values).expect("the size is checked");
            array.slice_axis_inplace(Axis(1), (..length).into());
            let mut planes: Vec<_> = array.outer_iter_mut().collect();
            let tiles =
                planes.iter_mut().flat_map(|plane| plane.axis_chunks_iter_mut(Axis(1), TILE));
            let lines = TILE.min(after).div_ceil(2) + 1;
            map_tasks(tiles, |tile| {
                self.spares.with(lines * (length + SKEW) + axis.plans.workspace, |scratch| {
                    axis.transform_columns(tile, scratch, is_inverse);
                });
            });
        }
    }
}

impl<T: Real> AxisTransform<T> {
    fn transform_rows(&self, rows: &mut [T], scratch: &mut [Complex<T>], is_inverse: bool) {
        let (line, scratch) = scratch.split_at_mut(self.length);
        for pair in rows.chunks_mut(2 * self.shape[1]) {
            let (first, second) = pair.split_at_mut(self.shape[1]);
            if second.is_empty() {
                line.iter_mut().zip(&*first).for_each(|(value, &re)| *value = re.into());
            }
            vectorized!(for ((value, &re), &im) in line.iter_mut().zip(&*first).zip(&*second) {
                *value = Complex::new(re, im);
            });

            self.transform_line(line, scratch, is_inverse);
            vectorized!({
                first.iter_mut().zip(&*line).for_each(|(re, value)| *re = value.re);
                second.iter_mut().zip(&*line).for_each(|(im, value)| *im = value.im);
            });
        }
    }

    fn transform_columns(
        &self,
        mut tile: ArrayViewMut2<'_, T>,
        scratch: &mut [Complex<T>],
        is_inverse: bool,
    ) {
        let length = self.length;
        let stride = length + SKEW;
        let (lines, scratch) = scratch.split_at_mut(tile.ncols().div_ceil(2) * stride);
        for (index, row) in tile.outer_iter().enumerate() {
            let (pairs, last) = row.to_slice().expect("contiguous rows").as_chunks();
            for (line, &[re, im]) in pairs.iter().enumerate() {
                lines[line * stride + index] = Complex::new(re, im);
            }
            if let [re] = *last {
                lines[pairs.len() * stride + index] = re.into();
            }
        }

        for line in lines.chunks_mut(stride) {
            self.transform_line(&mut line[..length], scratch, is_inverse);
        }

        for (index, row) in tile.outer_iter_mut().enumerate() {
            let (pairs, last) = row.into_slice().expect("contiguous rows").as_chunks_mut();
            for (line, pair) in pairs.iter_mut().enumerate() {
                let value = lines[line * stride + index];
                *pair = [value.re, value.im];
            }
            if let [re] = last {
                *re = lines[pairs.len() * stride + index].re;
            }
        }
    }

    fn transform_line(
        &self,
        line: &mut [Complex<T>],
        scratch: &mut [Complex<T>],
        is_inverse: bool,
    ) {
        let length = line.len();
        let (spectrum, workspace) = scratch.split_at_mut(length);
        let first_gain = T::of((length as f64).sqrt().recip());
        let twiddles = &self.twiddles[1..];

        if is_inverse {
            spectrum[0] = line[0] * first_gain;
            let mirrored = line[1..].iter().zip(line[1..].iter().rev()).zip(twiddles);
            vectorized!(for (value, ((own, mirror), twiddle)) in
                spectrum[1..].iter_mut().zip(mirrored)
            {
                *value = twiddle.conj() * Complex::new(own.re + mirror.im, own.im - mirror.re);
            });
            self.plans.inverse.process_with_scratch(spectrum, workspace);
            line[length - 1] = spectrum[length / 2];
            let samples = spectrum.iter().zip(spectrum.iter().rev());
            for (pair, (&even, &odd)) in line.as_chunks_mut().0.iter_mut().zip(samples) {
                *pair = [even, odd];
            }
            return;
        }

        let (evens, odds) = spectrum.split_at_mut(length.div_ceil(2));
        evens[evens.len() - 1] = line[length - 1];
        for ((even, odd), pair) in
            evens.iter_mut().zip(odds.iter_mut().rev()).zip(line.as_chunks().0)
        {
            [*even, *odd] = *pair;
        }
        self.plans.forward.process_with_scratch(spectrum, workspace);
        line[0] = spectrum[0] * first_gain;
        let mirrored = spectrum[1..].iter().zip(spectrum[1..].iter().rev()).zip(twiddles);
        vectorized!(for (value, ((own, mirror), twiddle)) in line[1..].iter_mut().zip(mirrored) {
            let difference = own - mirror;
            *value = (own + mirror) * twiddle.re
                + Complex::new(-difference.im, difference.re) * twiddle.im;
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::distance;

    #[test]
    fn it_is_the_sum_of_cosines_and_its_inverse_undoes_it() {
        let basis = |k: usize, i: usize, length: usize| {
            let gain = (if k == 0 { 1.0 } else { 2.0 } / length as f64).sqrt();
            gain * (PI * k as f64 * (i as f64 + 0.5) / length as f64).cos()
        };
        for [height, width] in [[1, 2], [2, 1], [3, 3], [4, 35], [37, 6]] {
            let x: Vec<f64> = random::gaussian(&mut random::seeded(1), height * width);
            let coefficient = |k: usize| {
                let weight =
                    |i| basis(k / width, i / width, height) * basis(k % width, i % width, width);
                (0..x.len()).map(|i| weight(i) * x[i]).sum()
            };
            let expected: Vec<f64> = (0..x.len()).map(coefficient).collect();

            let cosine = Cosine::new(&[height, width]);
            let mut values = x.clone();
            cosine.apply(&mut values, false);
            assert!(distance(&values, &expected) < 1e-12, "{height}×{width}");
            cosine.apply(&mut values, true);
            assert!(distance(&values, &x) < 1e-12, "{height}×{width}");
        }
    }
}
