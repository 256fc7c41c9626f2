//! Filtering of real arrays of up to three axes in the Fourier domain.
//!
//! An array is laid out `[outer][middle][channel][inner]`. Its spectrum has the same layout, with
//! the inner axis cut to the non-negative frequencies. The transform along the outer axis is
//! fused with the filter and its inverse, so a filtered spectrum crosses memory once.

use super::Real;
use super::memory::filled;
use super::parallel::{Scratch, map_tasks};
use super::vector::{avoids_avx, update, vectorized};
use ndarray::{Array3, ArrayViewMut2, Axis};
use rustfft::{Fft, FftDirection, FftPlanner, FftPlannerScalar};
use std::sync::Arc;

pub(crate) use rustfft::num_complex::Complex;

/// Columns transformed together: whole cache lines, and still a small tile.
const TILE: usize = 16;
/// Added to the stride of a tile's lines, so that they fall in different cache sets.
const SKEW: usize = 8;
const ROWS_PER_TASK: usize = 16;

/// The smallest length from `least` up that transforms quickly.
pub(crate) fn fast_length(least: usize) -> usize {
    // The vector kernels want a power of two in the length; each other small prime costs a little.
    let step = match least {
        0..=8 => 1,
        9..=63 => 4,
        64..=255 => 8,
        _ => 16,
    };
    let smooth = |mut length: usize| {
        for prime in [2, 3, 5, 7] {
            while length.is_multiple_of(prime) {
                length /= prime;
            }
        }
        length == 1
    };
    let mut length = least.max(1).next_multiple_of(step);
    while !smooth(length) {
        length += step;
    }
    length
}

/// A shape of one to three axes as `[outer, middle, inner]`.
pub(crate) fn grid_of(shape: &[usize]) -> Option<[usize; 3]> {
    match *shape {
        [inner] => Some([1, 1, inner]),
        [outer, inner] => Some([outer, 1, inner]),
        [outer, middle, inner] => Some([outer, middle, inner]),
        _ => None,
    }
}

pub(crate) fn narrowed<T: Real>(table: &[Complex<f64>]) -> Vec<Complex<T>> {
    table.iter().map(|gain| Complex::new(T::of(gain.re), T::of(gain.im))).collect()
}

/// A run of Fourier coefficients handed to a filter.
#[derive(Clone, Copy)]
pub(crate) struct Line {
    /// The frequency index of the first coefficient, on each axis.
    pub frequency: [usize; 3],
    /// The axis along which the run goes.
    pub axis: usize,
    /// Where the run starts in a [`Fourier::table`] of all channels.
    pub start: usize,
    /// Where the run starts in a table of one channel.
    pub shared_start: usize,
    /// How often each coefficient stands in the full spectrum, for Parseval's identity.
    pub multiplicity: f64,
}

struct Plans<T> {
    forward: Arc<dyn Fft<T>>,
    inverse: Arc<dyn Fft<T>>,
}

/// Plans and scratch for one shape. No transform is normalized.
pub(crate) struct Fourier<T> {
    shape: [usize; 3],
    half: usize,
    plans: [Plans<T>; 3],
    workspace: usize,
    scratch: Scratch<Complex<T>>,
}

impl<T: Real> Fourier<T> {
    pub(crate) fn new(shape: [usize; 3]) -> Self {
        let mut planner = FftPlanner::new();
        let mut plan = |length, direction| {
            if avoids_avx() {
                FftPlannerScalar::new().plan_fft(length, direction)
            } else {
                planner.plan_fft(length, direction)
            }
        };
        let plans = shape.map(|length| Plans {
            forward: plan(length, FftDirection::Forward),
            inverse: plan(length, FftDirection::Inverse),
        });
        let workspace = plans
            .iter()
            .flat_map(|plan| [&plan.forward, &plan.inverse])
            .map(|plan| plan.get_inplace_scratch_len())
            .fold(0, usize::max);
        Self { shape, half: shape[2] / 2 + 1, plans, workspace, scratch: Scratch::new() }
    }

    pub(crate) fn spectrum(&self, channels: usize) -> Vec<Complex<T>> {
        filled(self.shape[0] * self.shape[1] * channels * self.half, Complex::default())
    }

    /// Transforms along the inner and middle axes, ready for [`Self::filter`].
    pub(crate) fn begin(&self, field: &[T], spectrum: &mut [Complex<T>]) {
        let (width, half) = (self.shape[2], self.half);
        let tasks =
            field.chunks(ROWS_PER_TASK * width).zip(spectrum.chunks_mut(ROWS_PER_TASK * half));
        map_tasks(tasks, |(rows, spectra)| {
            self.scratch.with(width + self.workspace, |scratch| {
                let (packed, workspace) = scratch.split_at_mut(width);
                for (pair, halves) in rows.chunks(2 * width).zip(spectra.chunks_mut(2 * half)) {
                    vectorized!(pack_rows(pair, packed),);
                    self.plans[2].forward.process_with_scratch(packed, workspace);
                    vectorized!(separate_spectra(packed, halves, half),);
                }
            });
        });
        self.transform_middle(spectrum, &*self.plans[1].forward);
    }

    /// The inverse of [`Self::begin`]. It spoils `spectrum`.
    pub(crate) fn finish(&self, spectrum: &mut [Complex<T>], field: &mut [T]) {
        self.transform_middle(spectrum, &*self.plans[1].inverse);
        let (width, half) = (self.shape[2], self.half);
        let tasks =
            field.chunks_mut(ROWS_PER_TASK * width).zip(spectrum.chunks(ROWS_PER_TASK * half));
        map_tasks(tasks, |(rows, spectra)| {
            self.scratch.with(width + self.workspace, |scratch| {
                let (packed, workspace) = scratch.split_at_mut(width);
                for (pair, halves) in rows.chunks_mut(2 * width).zip(spectra.chunks(2 * half)) {
                    vectorized!(join_spectra(halves, half, packed),);
                    self.plans[2].inverse.process_with_scratch(packed, workspace);
                    vectorized!(unpack_rows(packed, pair),);
                }
            });
        });
    }

    /// Completes the transform of the first `inputs` spectra, lets `filter` rewrite each line of
    /// all of them, and transforms them back along the outer axis. Sums what `filter` returns.
    pub(crate) fn filter<const N: usize>(
        &self,
        spectra: [&mut [Complex<T>]; N],
        inputs: usize,
        filter: impl Fn(Line, [&mut [Complex<T>]; N]) -> f64 + Sync,
    ) -> f64 {
        let height = self.shape[0];
        if height == 1 {
            return self.filter_rows(spectra, filter);
        }
        let columns = spectra[0].len() / height;
        let mut matrices = spectra.map(|spectrum| matrix(spectrum, height));
        let mut tiles =
            matrices.each_mut().map(|matrix| matrix.axis_chunks_iter_mut(Axis(1), TILE));
        let tasks = (0..columns).step_by(TILE).map(|first| {
            (first, tiles.each_mut().map(|tiles| tiles.next().expect("spectra of one shape")))
        });
        let stride = height + SKEW;
        let sums = map_tasks(tasks, |(first, mut tiles)| {
            self.scratch.with(N * TILE * stride + self.workspace, |scratch| {
                let (buffers, workspace) = scratch.split_at_mut(N * TILE * stride);
                for (tile, buffer) in
                    tiles.iter().zip(buffers.chunks_mut(TILE * stride)).take(inputs)
                {
                    gather(tile, buffer, stride);
                }
                let mut total = 0.0;
                for column in 0..tiles[0].ncols() {
                    let mut parts = buffers.chunks_mut(TILE * stride);
                    let mut lines: [_; N] = std::array::from_fn(|_| {
                        &mut parts.next().expect("N buffers")[column * stride..][..height]
                    });
                    for line in &mut lines[..inputs] {
                        self.plans[0].forward.process_with_scratch(line, workspace);
                    }
                    total += filter(
                        self.line(first + column, columns),
                        lines.each_mut().map(|line| &mut **line),
                    );
                    for line in lines {
                        self.plans[0].inverse.process_with_scratch(line, workspace);
                    }
                }
                for (tile, buffer) in tiles.iter_mut().zip(buffers.chunks(TILE * stride)) {
                    scatter(buffer, stride, tile);
                }
                total
            })
        });
        sums.iter().sum()
    }

    /// Multiplies every channel's transform by `transfer`, a [`Self::table`], or by its conjugate.
    pub(crate) fn convolve(
        &self,
        field: &mut [T],
        spectrum: &mut [Complex<T>],
        transfer: &[Complex<T>],
        adjoint: bool,
    ) {
        let scale = T::of((self.shape.iter().product::<usize>() as f64).recip());
        let imaginary_scale = if adjoint { -scale } else { scale };
        self.begin(field, spectrum);
        self.filter([spectrum], 1, |line, [values]| {
            vectorized!(update(values, [&transfer[line.shared_start..]], |value, [gain]| {
                value * Complex::new(scale * gain.re, imaginary_scale * gain.im)
            }));
            0.0
        });
        self.finish(spectrum, field);
    }

    /// The whole transform of `field`, in the order in which [`Self::filter`] visits it.
    pub(crate) fn table(&self, field: &[T]) -> Vec<Complex<T>> {
        let mut spectrum = self.spectrum(field.len() / self.shape.iter().product::<usize>());
        self.begin(field, &mut spectrum);
        let height = self.shape[0];
        if height == 1 {
            return spectrum;
        }
        let mut table = filled(spectrum.len(), Complex::default());
        let mut spectrum = matrix(&mut spectrum, height);
        let tasks =
            spectrum.axis_chunks_iter_mut(Axis(1), TILE).zip(table.chunks_mut(TILE * height));
        map_tasks(tasks, |(tile, lines)| {
            gather(&tile, lines, height);
            self.scratch.with(self.workspace, |workspace| {
                self.plans[0].forward.process_with_scratch(lines, workspace);
            });
        });
        table
    }

    /// The frequency of each entry in a [`Self::table`] of one channel.
    pub(crate) fn frequencies(shape: [usize; 3]) -> impl Iterator<Item = [usize; 3]> {
        ndarray::indices((shape[1], shape[2] / 2 + 1, shape[0]))
            .into_iter()
            .map(|(middle, inner, outer)| [outer, middle, inner])
    }

    /// The [`Self::table`] of a kernel whose centre is at `size / 2`.
    pub(crate) fn transfer(&self, kernel: &Array3<T>) -> Vec<Complex<T>> {
        let mut field = Array3::<T>::from_elem(self.shape, T::zero());
        for (index, &value) in kernel.indexed_iter() {
            let index: [usize; 3] = index.into();
            let from_centre =
                |axis: usize| index[axis] as isize - (kernel.shape()[axis] / 2) as isize;
            field[[0, 1, 2]
                .map(|axis| from_centre(axis).rem_euclid(self.shape[axis] as isize) as usize)] +=
                value;
        }
        self.table(field.as_slice().expect("a new array is contiguous"))
    }

    fn line(&self, column: usize, columns: usize) -> Line {
        let (middle, inner) = (column / (columns / self.shape[1]), column % self.half);
        Line {
            frequency: [0, middle, inner],
            axis: 0,
            start: column * self.shape[0],
            shared_start: (middle * self.half + inner) * self.shape[0],
            multiplicity: if inner == 0 || 2 * inner == self.shape[2] { 1.0 } else { 2.0 },
        }
    }

    /// Without an outer axis, lines run along the rows, cut where the multiplicity changes.
    fn filter_rows<const N: usize>(
        &self,
        mut spectra: [&mut [Complex<T>]; N],
        filter: impl Fn(Line, [&mut [Complex<T>]; N]) -> f64,
    ) -> f64 {
        let columns = spectra[0].len();
        let paired = self.shape[2].div_ceil(2);
        let mut total = 0.0;
        for row in (0..columns).step_by(self.half) {
            for run in
                [0..1, 1..paired, paired..self.half].into_iter().filter(|run| !run.is_empty())
            {
                let line = Line { axis: 2, ..self.line(row + run.start, columns) };
                total += filter(
                    line,
                    spectra.each_mut().map(|spectrum| &mut spectrum[row..][run.clone()]),
                );
            }
        }
        total
    }

    fn transform_middle(&self, spectrum: &mut [Complex<T>], plan: &dyn Fft<T>) {
        let height = self.shape[1];
        if height == 1 {
            return;
        }
        let (plane, stride) = (spectrum.len() / self.shape[0], height + SKEW);
        map_tasks(spectrum.chunks_mut(plane), |plane| {
            self.scratch.with(TILE * stride + self.workspace, |scratch| {
                let (buffer, workspace) = scratch.split_at_mut(TILE * stride);
                for mut tile in matrix(plane, height).axis_chunks_iter_mut(Axis(1), TILE) {
                    gather(&tile, buffer, stride);
                    for line in buffer.chunks_mut(stride).take(tile.ncols()) {
                        plan.process_with_scratch(&mut line[..height], workspace);
                    }
                    scatter(buffer, stride, &mut tile);
                }
            });
        });
    }
}

fn matrix<C>(values: &mut [C], height: usize) -> ArrayViewMut2<'_, C> {
    ArrayViewMut2::from_shape((height, values.len() / height), values).expect("whole rows")
}

/// Copies a tile's columns into lines that start `stride` apart.
fn gather<C: Copy>(tile: &ArrayViewMut2<'_, C>, lines: &mut [C], stride: usize) {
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
fn scatter<C: Copy>(lines: &[C], stride: usize, tile: &mut ArrayViewMut2<'_, C>) {
    let (height, width) = tile.dim();
    let mut rows = tile.outer_iter_mut().map(|row| row.into_slice().expect("contiguous rows"));
    let whole = height - height % 4;
    vectorized!({
        for first in (0..whole).step_by(4) {
            let mut next = || &mut rows.next().expect("four more rows")[..width];
            let (a, b, c, d) = (next(), next(), next(), next());
            for column in 0..width {
                let block = &lines[column * stride + first..][..4];
                (a[column], b[column], c[column], d[column]) =
                    (block[0], block[1], block[2], block[3]);
            }
        }
    },);
    for (index, row) in (whole..).zip(rows) {
        for (column, value) in row.iter_mut().enumerate() {
            *value = lines[column * stride + index];
        }
    }
}

// Two real rows go through one complex transform, as its real and imaginary parts. That is as
// cheap as two real transforms, at odd lengths too. A last row without a partner goes alone.

#[inline(always)]
fn pack_rows<T: Real>(pair: &[T], packed: &mut [Complex<T>]) {
    match pair.split_at(packed.len()) {
        (first, []) => update(packed, [first], |_, [re]| Complex::new(re, T::zero())),
        (first, second) => update(packed, [first, second], |_, [re, im]| Complex::new(re, im)),
    }
}

#[inline(always)]
fn unpack_rows<T: Real>(packed: &[Complex<T>], pair: &mut [T]) {
    match pair.split_at_mut(packed.len()) {
        (first, []) => update(first, [packed], |_, [value]| value.re),
        (first, second) => {
            for ((re, im), value) in first.iter_mut().zip(second).zip(packed) {
                (*re, *im) = (value.re, value.im);
            }
        }
    }
}

#[inline(always)]
fn separate_spectra<T: Real>(packed: &[Complex<T>], halves: &mut [Complex<T>], half: usize) {
    let (first, second) = halves.split_at_mut(half);
    if second.is_empty() {
        return first.copy_from_slice(&packed[..half]);
    }
    (first[0], second[0]) = (packed[0].re.into(), packed[0].im.into());
    let (count, scale) = (half - 1, T::of(0.5));
    let (rising, falling) = (&packed[1..][..count], &packed[packed.len() - count..][..count]);
    let (first, second) = (&mut first[1..][..count], &mut second[1..][..count]);
    for k in 0..count {
        let (own, mirror) = (rising[k], falling[count - 1 - k]);
        first[k] = Complex::new(own.re + mirror.re, own.im - mirror.im) * scale;
        second[k] = Complex::new(own.im + mirror.im, mirror.re - own.re) * scale;
    }
}

#[inline(always)]
fn join_spectra<T: Real>(halves: &[Complex<T>], half: usize, packed: &mut [Complex<T>]) {
    let (first, second) = halves.split_at(half);
    let second = if second.is_empty() { first } else { second };
    let (rising, falling) = packed.split_at_mut(half);
    update(rising, [first, second], |_, [a, b]| Complex::new(a.re - b.im, a.im + b.re));
    let count = falling.len();
    // These two are real. Their rounding errors would otherwise leak into the other row.
    rising[0] = Complex::new(first[0].re, second[0].re);
    if count + 2 == half {
        rising[half - 1] = Complex::new(first[half - 1].re, second[half - 1].re);
    }
    let (first, second) = (&first[1..][..count], &second[1..][..count]);
    for k in 0..count {
        let (a, b) = (first[k], second[k]);
        falling[count - 1 - k] = Complex::new(a.re + b.im, b.re - a.im);
    }
}
