//! Filtering of real arrays of up to three axes in the Fourier domain.
//!
//! An array is laid out `[outer][middle][channel][inner]`. Its spectrum has the same layout, with
//! the inner axis cut to the non-negative frequencies. The transform along the outer axis is
//! fused with the filter and its inverse, so a filtered spectrum crosses memory once.

mod convolution;
mod rows;
mod tiles;

use super::Real;
use super::memory::filled;
use super::parallel::{Scratch, map_tasks};
use super::vector::{avoids_avx, update, vectorized};
use ndarray::{Array3, Axis};
use resolvent_fft::{Fft, Plans};
use tiles::{gather, matrix, scatter};

pub(crate) use convolution::Convolution;
pub(crate) use num_complex::Complex;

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
        let plans = shape.map(|length| T::plans(length, avoids_avx()));
        let workspace = plans.iter().map(|plans| plans.workspace).fold(0, usize::max);
        Self { shape, half: shape[2] / 2 + 1, plans, workspace, scratch: Scratch::new() }
    }

    pub(crate) fn spectrum(&self, channels: usize) -> Vec<Complex<T>> {
        filled(self.shape[0] * self.shape[1] * channels * self.half, Complex::default())
    }

    /// Transforms along the inner and middle axes, ready for [`Self::filter`]. Several fields share
    /// their tasks, which saves waits between threads.
    pub(crate) fn begin<const N: usize>(
        &self,
        fields: [&[T]; N],
        mut spectra: [&mut [Complex<T>]; N],
    ) {
        let rows = fields.map(|field| field.chunks(ROWS_PER_TASK * self.shape[2]));
        let halves =
            spectra.each_mut().map(|spectrum| spectrum.chunks_mut(ROWS_PER_TASK * self.half));
        map_tasks(in_step(rows).zip(in_step(halves)), |(rows, halves)| {
            rows.into_iter()
                .zip(halves)
                .for_each(|(rows, halves)| self.transform_rows(rows, halves));
        });
        for spectrum in spectra {
            self.transform_middle(spectrum, &*self.plans[1].forward);
        }
    }

    /// The inverse of [`Self::begin`]. It spoils `spectra`.
    pub(crate) fn finish<const N: usize>(
        &self,
        mut spectra: [&mut [Complex<T>]; N],
        fields: [&mut [T]; N],
    ) {
        for spectrum in &mut spectra {
            self.transform_middle(spectrum, &*self.plans[1].inverse);
        }
        let rows = fields.map(|field| field.chunks_mut(ROWS_PER_TASK * self.shape[2]));
        let halves = spectra.map(|spectrum| spectrum.chunks(ROWS_PER_TASK * self.half));
        map_tasks(in_step(rows).zip(in_step(halves)), |(rows, halves)| {
            rows.into_iter().zip(halves).for_each(|(rows, halves)| self.invert_rows(halves, rows));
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
        let tiles = matrices.each_mut().map(|matrix| matrix.axis_chunks_iter_mut(Axis(1), TILE));
        let tasks = (0..columns).step_by(TILE).zip(in_step(tiles));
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
        self.begin([field], [spectrum]);
        self.filter([spectrum], 1, |line, [values]| {
            vectorized!(update(values, [&transfer[line.shared_start..]], |value, [gain]| {
                value * Complex::new(scale * gain.re, imaginary_scale * gain.im)
            }));
            0.0
        });
        self.finish([spectrum], [field]);
    }

    /// The whole transform of `field`, in the order in which [`Self::filter`] visits it.
    pub(crate) fn table(&self, field: &[T]) -> Vec<Complex<T>> {
        let mut spectrum = self.spectrum(field.len() / self.shape.iter().product::<usize>());
        let mut table = filled(spectrum.len(), Complex::default());
        self.to_table(field, &mut spectrum, &mut table);
        table
    }

    /// Writes the [`Self::table`], by way of `spectrum`.
    pub(crate) fn to_table(
        &self,
        field: &[T],
        spectrum: &mut [Complex<T>],
        table: &mut [Complex<T>],
    ) {
        self.begin([field], [spectrum]);
        let height = self.shape[0];
        if height == 1 {
            return table.copy_from_slice(spectrum);
        }
        let mut spectrum = matrix(spectrum, height);
        map_tasks(
            spectrum.axis_chunks_iter_mut(Axis(1), TILE).zip(table.chunks_mut(TILE * height)),
            |(tile, lines)| {
                gather(&tile, lines, height);
                self.scratch.with(self.workspace, |workspace| {
                    self.plans[0].forward.process_with_scratch(lines, workspace)
                });
            },
        );
    }

    /// The inverse of [`Self::to_table`], which is normalized. It spoils the table.
    pub(crate) fn invert_table(
        &self,
        table: &mut [Complex<T>],
        spectrum: &mut [Complex<T>],
        field: &mut [T],
    ) {
        let height = self.shape[0];
        let gain = T::of((self.shape.iter().product::<usize>() as f64).recip());
        let mut columns = matrix(spectrum, height);
        map_tasks(
            columns.axis_chunks_iter_mut(Axis(1), TILE).zip(table.chunks_mut(TILE * height)),
            |(mut tile, lines)| {
                vectorized!(lines.iter_mut().for_each(|value| *value *= gain));
                self.scratch.with(self.workspace, |workspace| {
                    self.plans[0].inverse.process_with_scratch(lines, workspace)
                });
                scatter(lines, height, &mut tile);
            },
        );
        self.finish([spectrum], [field]);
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
        let middle = column / (columns / self.shape[1]);
        let inner = column % self.half;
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
        let plane = spectrum.len() / self.shape[0];
        let stride = height + SKEW;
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

/// Zips iterators of one length.
fn in_step<I: ExactSizeIterator, const N: usize>(
    mut parts: [I; N],
) -> impl Iterator<Item = [I::Item; N]> {
    (0..parts[0].len()).map(move |_| parts.each_mut().map(|part| part.next().expect("one length")))
}
