//! Filtering of real arrays of up to three axes in the Fourier domain.
//!
//! A field is laid out `[outer][middle][channel][inner]`. Its spectrum lies as `[channel][tile][outer][middle]`,
//! in blocks: a *tile* has [`LANES`] of the inner axis's non-negative frequencies. A tile's transforms are fused with
//! the filter and their inverses, so it crosses memory once, and its frequencies are never sorted.

mod convolution;
mod laplacian;
mod rows;
mod tables;

use super::Real;
use super::memory::Aligned;
use super::pack::ComplexPack;
use super::parallel::{Scratch, map_tasks};
use super::vector::{avoids_avx, copy, widest};
use ndarray::Array3;
use resolvent_fft::lanes::{CACHED_BLOCKS, Plan, Work};
use rows::RowPlan;

pub(crate) use convolution::Convolution;
pub(crate) use laplacian::Laplacian;
pub(crate) use num_complex::Complex;
pub(crate) use resolvent_fft::lanes::{Block, LANES};

pub(crate) type Spectrum<T> = Aligned<Block<T>>;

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

pub(crate) fn narrowed<T: Real>(spectrum: &[Block<f64>]) -> Spectrum<T> {
    let mut narrow = Spectrum::zeros(spectrum.len());
    copy::<f64, T>(bytemuck::cast_slice_mut(&mut narrow), bytemuck::cast_slice(spectrum));
    narrow
}

/// Lanes without a value are zero.
#[inline(always)]
fn block_of<T: Real>(values: &[Complex<T>]) -> Block<T> {
    let [mut re, mut im] = [[T::zero(); LANES]; 2];
    for ((re, im), value) in re.iter_mut().zip(&mut im).zip(values) {
        *re = value.re;
        *im = value.im;
    }
    [re, im]
}

#[inline(always)]
fn read_block<T: Real>([re, im]: &Block<T>, values: &mut [Complex<T>]) {
    for ((&re, &im), value) in re.iter().zip(im).zip(values) {
        *value = Complex::new(re, im);
    }
}

/// Where a run of blocks lies that is handed to a filter.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    /// In a spectrum of all channels.
    pub start: usize,
    /// In a spectrum of one channel.
    pub shared_start: usize,
    pub channel: usize,
    pub tile: usize,
    /// In its tile.
    pub place: usize,
}

/// Plans and scratch for one shape. No transform is normalized.
pub(crate) struct Fourier<T> {
    shape: [usize; 3],
    rows: RowPlan<T>,
    columns: Plan<T>,
    scratch: Scratch<T>,
}

impl<T: Real> Fourier<T> {
    pub(crate) fn new(shape: [usize; 3]) -> Self {
        Self {
            shape,
            rows: RowPlan::new(shape[0] * shape[1], shape[2], avoids_avx()),
            columns: Plan::new(&shape[..2], avoids_avx()),
            scratch: Scratch::new(),
        }
    }

    fn strips(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// In one channel.
    pub(crate) fn tiles(&self) -> usize {
        (self.shape[2] / 2 + 1).div_ceil(LANES)
    }

    /// In one channel.
    pub(crate) fn blocks(&self) -> usize {
        self.tiles() * self.strips()
    }

    fn tiles_per_task(&self) -> usize {
        CACHED_BLOCKS.div_ceil(self.strips())
    }

    /// The factor that normalizes a transform and its inverse.
    pub(crate) fn unit(&self) -> T {
        T::of((self.shape.iter().product::<usize>() as f64).recip())
    }

    /// For each place in a tile, the sum of a value for its outer frequency and one for its middle one.
    fn by_place(&self, value: impl Fn(usize, usize) -> f64) -> Vec<T> {
        let [outers, middles] = [0, 1].map(|axis| {
            let mut values = vec![0.0; self.shape[axis]];
            for (frequency, &place) in self.columns.places[axis].iter().enumerate() {
                values[place] = value(axis, frequency);
            }
            values
        });
        outers
            .iter()
            .flat_map(|outer| middles.iter().map(move |middle| T::of(outer + middle)))
            .collect()
    }

    pub(crate) fn spectrum(&self, channels: usize) -> Spectrum<T> {
        Spectrum::zeros(channels * self.blocks())
    }

    /// The whole transform of a field.
    pub(crate) fn transform(&self, field: &[T]) -> Spectrum<T> {
        let mut spectrum = self.spectrum(field.len() / self.shape.iter().product::<usize>());
        self.transform_into(field, &mut spectrum);
        spectrum
    }

    pub(crate) fn transform_into(&self, field: &[T], spectrum: &mut [Block<T>]) {
        self.begin([field], [spectrum]);
        self.transform_tiles(spectrum, [1, 0]);
    }

    /// The inverse of [`Self::transform_into`]. It spoils the spectrum.
    pub(crate) fn invert_into(&self, spectrum: &mut [Block<T>], field: &mut [T]) {
        self.invert_columns(spectrum);
        self.finish([spectrum], [field]);
    }

    /// Inverts along the two outer axes only.
    pub(crate) fn invert_columns(&self, spectrum: &mut [Block<T>]) {
        self.transform_tiles(spectrum, [0, 1]);
    }

    /// `counts` are as for [`descend`].
    fn transform_tiles(&self, spectrum: &mut [Block<T>], counts: [usize; 2]) {
        map_tasks(spectrum.chunks_mut(self.tiles_per_task() * self.strips()), |tiles| {
            for tile in tiles.chunks_mut(self.strips()) {
                descend(&self.columns, 0, 0, [tile], counts, &mut |_, _| {});
            }
        });
    }

    /// The transform of a kernel whose centre is at `size / 2`.
    pub(crate) fn of_kernel(&self, kernel: &Array3<T>) -> Spectrum<T> {
        let mut field = super::vector::zeros(self.shape.iter().product());
        for (index, &value) in kernel.indexed_iter() {
            let index: [usize; 3] = index.into();
            let place = (0..3).fold(0, |place, axis| {
                let from_centre = index[axis] as isize - (kernel.shape()[axis] / 2) as isize;
                place * self.shape[axis]
                    + from_centre.rem_euclid(self.shape[axis] as isize) as usize
            });
            field[place] += value;
        }
        self.transform(&field)
    }

    /// Completes the transforms that [`Self::begin`] has begun, lets `filter` rewrite them run by run, and leaves
    /// them ready for [`Self::finish`]. Sums what `filter` returns.
    pub(crate) fn filter<const N: usize>(
        &self,
        spectra: [&mut [Block<T>]; N],
        filter: impl Fn(Run, [&mut [Block<T>]; N]) -> f64 + Sync,
    ) -> f64 {
        let strips = self.strips();
        let length = self.tiles_per_task() * strips;
        let sums = map_tasks(in_step(spectra, length).enumerate(), |(task, parts)| {
            let mut total = 0.0;
            for (index, tiles) in in_step(parts, strips).enumerate() {
                descend(&self.columns, 0, 0, tiles, [N, N], &mut |place, blocks| {
                    let start = task * length + index * strips + place;
                    let shared_start = start % self.blocks();
                    let channel = start / self.blocks();
                    let tile = shared_start / strips;
                    total += filter(Run { start, shared_start, channel, tile, place }, blocks);
                });
            }
            total
        });
        sums.iter().sum()
    }

    /// Multiplies every channel's transform by `transfer`, or by its conjugate.
    pub(crate) fn convolve(
        &self,
        field: &mut [T],
        spectrum: &mut [Block<T>],
        transfer: &[Block<T>],
        adjoint: bool,
    ) {
        let unit = self.unit();
        self.begin([field], [spectrum]);
        self.filter([spectrum], |run, [blocks]| {
            widest!(for (block, gain) in blocks.iter_mut().zip(&transfer[run.shared_start..]) {
                let gain = ComplexPack::load(gain);
                let gain = if adjoint { gain.conj() } else { gain };
                (ComplexPack::load(block) * gain * unit).store(block);
            });
            0.0
        });
        self.finish([spectrum], [field]);
    }
}

/// Takes a place in the spectrum, and the run of blocks from there in each of `N` arrays.
type Visit<'a, T, const N: usize> = dyn FnMut(usize, [&mut [Block<T>]; N]) + 'a;

/// Runs the passes from `pass` on, depth first, so that most stay in the cache. The first `counts[0]` runs go
/// forward, each piece is visited with its place, and the first `counts[1]` go back.
fn descend<T: Real, const N: usize>(
    plan: &Plan<T>,
    pass: usize,
    place: usize,
    mut runs: [&mut [Block<T>]; N],
    counts: [usize; 2],
    visit: &mut Visit<'_, T, N>,
) {
    let is_cached = runs[0].len() <= CACHED_BLOCKS;
    let passes = pass..if is_cached { plan.depth() } else { pass + 1 };
    for run in &mut runs[..counts[0]] {
        T::perform(plan, Work::Forward(passes.clone(), run));
    }

    let whole = runs.each_mut().map(|run| &mut **run);
    if passes.end == plan.depth() {
        visit(place, whole);
    } else {
        // Short runs go together.
        let length = plan.run_after(pass) * (CACHED_BLOCKS / plan.run_after(pass)).max(1);
        for (index, parts) in in_step(whole, length).enumerate() {
            descend(plan, pass + 1, place + index * length, parts, counts, visit);
        }
    }

    for run in &mut runs[..counts[1]] {
        T::perform(plan, Work::Inverse(passes.clone(), run));
    }
}

/// The same pieces of slices of one length.
fn in_step<V, const N: usize>(
    slices: [&mut [V]; N],
    length: usize,
) -> impl Iterator<Item = [&mut [V]; N]> {
    let mut parts = slices.map(|slice| slice.chunks_mut(length));
    (0..parts[0].len()).map(move |_| parts.each_mut().map(|part| part.next().expect("one length")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use std::f64::consts::TAU;

    #[test]
    fn a_table_is_the_sum_that_defines_it() {
        for shape in [[1, 1, 37], [3, 1, 8], [262, 1, 17], [12, 15, 16], [2, 131, 3]] {
            let field: Vec<f64> = random::gaussian(&mut random::seeded(1), shape.iter().product());
            let table = Fourier::new(shape).table(&field);
            for (frequency, found) in Fourier::<f64>::frequencies(shape).zip(table).step_by(13) {
                let terms =
                    ndarray::indices(shape).into_iter().zip(&field).map(|(index, &value)| {
                        let index: [usize; 3] = index.into();
                        let turns: f64 = (0..3)
                            .map(|axis| (index[axis] * frequency[axis]) as f64 / shape[axis] as f64)
                            .sum();
                        Complex::from_polar(value, -TAU * turns)
                    });
                assert!(
                    (terms.sum::<Complex<f64>>() - found).norm() < 1e-9,
                    "{shape:?}: {frequency:?}"
                );
            }
        }
    }
}
