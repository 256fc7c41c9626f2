//! Periodic convolution of a field, strip by strip from the kernel's taps if it has few, and else by transforms.
//!
//! Fields lie as for [`super::fourier`]. Rows of the kernel that are multiples of each other share their taps, so a
//! separable kernel costs the sum of its sides, and a symmetric one half of its entries.

use super::Real;
use super::fourier::{Convolution, Fourier, LANES};
use super::memory::Aligned;
use super::parallel::{Scratch, map_tasks};
use super::vector::{avoids_avx, copy};
use ndarray::{Array3, ArrayView1, s};
use resolvent_fft::local;

/// A pair of transforms costs about as much as this many taps.
const MOST_TAPS: usize = 160;
/// What a group of rows costs besides its taps.
const GROUP_COST: usize = 3;
/// Rows count as multiples of each other within so many units of rounding, entry by entry.
const PROPORTION_UNITS: f64 = 8.0;
/// The planes in one task of [`Blur::apply`].
const BAND_PLANES: usize = 64;

pub(crate) enum Blur<T> {
    /// Those of the kernel, and those of its adjoint.
    Direct([Taps<T>; 2]),
    /// With the field that [`Blur::prepare`] has blurred.
    Fourier(Convolution<T>, Aligned<T>),
}

pub(crate) struct Taps<T> {
    grid: [usize; 3],
    /// How far the kernel reaches on each axis.
    reach: [usize; 3],
    groups: Vec<Group<T>>,
    scratch: Scratch<T>,
}

/// Rows of the kernel that are multiples of one line.
struct Group<T> {
    /// The step to each row on the two outer axes, and its multiple.
    rows: Vec<([usize; 2], T)>,
    /// The place in a padded row of each entry that is not zero, and its value.
    line: Vec<(usize, T)>,
}

impl<T: Real> Blur<T> {
    /// The kernel's centre is at `size / 2`.
    pub fn new(grid: [usize; 3], kernel: &Array3<f64>) -> Self {
        Self::direct(grid, kernel).unwrap_or_else(|| {
            let transfer = Fourier::new(grid).of_kernel(kernel);
            Self::Fourier(Convolution::new(grid, &transfer), Aligned::zeros(0))
        })
    }

    /// `None` if transforms are cheaper.
    fn direct(grid: [usize; 3], kernel: &Array3<f64>) -> Option<Self> {
        Some(Self::Direct([Taps::new(grid, kernel, false)?, Taps::new(grid, kernel, true)?]))
    }

    /// Must come before [`Self::write`] whenever its other arguments have changed.
    pub fn prepare(&mut self, field: &[T], is_adjoint: bool) {
        if let Self::Fourier(convolution, blurred) = self {
            if blurred.len() != field.len() {
                *blurred = Aligned::zeros(field.len());
            }
            copy(blurred, field);
            convolution.apply(blurred, is_adjoint);
        }
    }

    /// Writes one strip of the blurred field.
    pub fn write(&self, field: &[T], is_adjoint: bool, strip: usize, values: &mut [T]) {
        let length = values.len();
        match self {
            Self::Direct(taps) => {
                taps[usize::from(is_adjoint)].write(&|own| &field[own * length..], strip, values);
            }
            Self::Fourier(_, blurred) => {
                values.copy_from_slice(&blurred[strip * length..][..length]);
            }
        }
    }

    /// Blurs a field in place.
    pub fn apply(&self, field: &mut [T], is_adjoint: bool) {
        match self {
            Self::Direct(taps) => taps[usize::from(is_adjoint)].apply(field),
            Self::Fourier(convolution, _) => convolution.apply(field, is_adjoint),
        }
    }
}

impl<T: Real> Taps<T> {
    fn new(grid: [usize; 3], kernel: &Array3<f64>, is_adjoint: bool) -> Option<Self> {
        if (0..3).any(|axis| kernel.shape()[axis] > grid[axis]) || grid[2] < LANES {
            return None;
        }
        let reach = [0, 1, 2].map(|axis| kernel.shape()[axis] / 2);
        // From `reach` before the output's sample to the sample that a tap reads.
        let place =
            |axis: usize, index: usize| if is_adjoint { index } else { 2 * reach[axis] - index };

        let mut lines: Vec<ArrayView1<'_, f64>> = Vec::new();
        let mut groups: Vec<Group<T>> = Vec::new();
        let mut cost = 0;
        for (outer, middle) in ndarray::indices((kernel.shape()[0], kernel.shape()[1])) {
            let row = kernel.slice(s![outer, middle, ..]);
            if row.iter().all(|&tap| tap == 0.0) {
                continue;
            }
            let mut multiples = lines.iter().map(|line| multiple::<T>(row, *line)).enumerate();
            let known = multiples.find_map(|(group, factor)| Some((group, factor?)));
            let (group, factor) = known.unwrap_or((groups.len(), 1.0));
            if known.is_none() {
                let taps = row.indexed_iter().filter(|&(_, &tap)| tap != 0.0);
                let line: Vec<_> = taps.map(|(at, &tap)| (place(2, at), T::of(tap))).collect();
                cost += line.len() + GROUP_COST;
                lines.push(row);
                groups.push(Group { rows: Vec::new(), line });
            }

            let step = |axis: usize, index| place(axis, index) + grid[axis] - reach[axis];
            groups[group].rows.push(([step(0, outer), step(1, middle)], T::of(factor)));
            cost += 1;
            if cost > MOST_TAPS {
                return None;
            }
        }
        (!groups.is_empty()).then(|| Self { grid, reach, groups, scratch: Scratch::new() })
    }

    /// `strip_at` lends the field from the start of a strip on.
    fn write<'a>(&self, strip_at: &dyn Fn(usize) -> &'a [T], strip: usize, values: &mut [T]) {
        let [outers, middles, width] = self.grid;
        let reach = self.reach[2];
        let margin = reach.next_multiple_of(LANES);
        let mut rows = Vec::new();
        self.scratch.with(margin + width + reach, |padded| {
            for (channel, values) in values.chunks_mut(width).enumerate() {
                for (index, group) in self.groups.iter().enumerate() {
                    rows.clear();
                    rows.extend(group.rows.iter().map(|&([down, across], factor)| {
                        let outer = (strip / middles + down) % outers;
                        (
                            &strip_at(outer * middles + (strip + across) % middles)
                                [channel * width..],
                            factor,
                        )
                    }));
                    combine(&mut padded[margin..][..width], false, &rows);
                    padded.copy_within(margin..margin + reach, margin + width);
                    padded.copy_within(margin + width - reach..margin + width, margin - reach);

                    let shifted =
                        group.line.iter().map(|&(at, tap)| (&padded[margin - reach + at..], tap));
                    combine(values, index > 0, &shifted.collect::<Vec<_>>());
                }
            }
        });
    }

    fn apply(&self, field: &mut [T]) {
        let [outers, middles, _] = self.grid;
        let reach = self.reach[0];
        let plane_len = field.len() / outers;
        let strip_len = plane_len / middles;

        // The planes before and after each band, which other tasks will overwrite.
        let halos = map_tasks((0..outers).step_by(BAND_PLANES), |first| {
            let end = outers.min(first + BAND_PLANES);
            let planes = (first + outers - reach..first + outers).chain(end..end + reach);
            let planes = planes.map(|plane| &field[plane % outers * plane_len..][..plane_len]);
            planes.collect::<Vec<_>>().concat()
        });

        let bands = field.chunks_mut(BAND_PLANES * plane_len).zip(halos).enumerate();
        let windows = Scratch::new();
        map_tasks(bands, |(index, (band, halo))| {
            windows.with(band.len() + halo.len(), |window| {
                let (before, after) = halo.split_at(reach * plane_len);
                window[..before.len()].copy_from_slice(before);
                window[before.len()..][..band.len()].copy_from_slice(band);
                window[before.len() + band.len()..].copy_from_slice(after);

                let first = index * BAND_PLANES * middles;
                let strips = outers * middles;
                let shift = strips + reach * middles - first;
                let strip_at = |strip: usize| &window[(strip + shift) % strips * strip_len..];
                for (strip, values) in (first..).zip(band.chunks_mut(strip_len)) {
                    self.write(&strip_at, strip, values);
                }
            });
        });
    }
}

/// The factor that turns `line` into `row`, to the rounding of `T`.
fn multiple<T: Real>(row: ArrayView1<'_, f64>, line: ArrayView1<'_, f64>) -> Option<f64> {
    let largest = (0..line.len()).max_by(|&a, &b| line[a].abs().total_cmp(&line[b].abs()))?;
    let factor = row[largest] / line[largest];
    let tolerance = PROPORTION_UNITS * T::epsilon().wide();
    let agrees = |(own, other): (&f64, &f64)| (own - factor * other).abs() <= tolerance * own.abs();
    (T::of(factor).is_normal() && row.iter().zip(&line).all(agrees)).then_some(factor)
}

/// Writes, or adds, the sum of some rows times their factors.
fn combine<T: Real>(target: &mut [T], adds: bool, rows: &[(&[T], T)]) {
    T::filter(local::Filter::Taps(local::Taps { rows, target, adds }), avoids_avx());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::distance;

    #[test]
    fn the_taps_give_what_the_transforms_do() {
        let bell = |index: usize| (-0.1 * (index as f64 - 3.0).powi(2)).exp();
        let separable = Array3::from_shape_fn((15, 1, 20), |(i, _, k)| bell(i) * bell(k));
        let sparse = Array3::from_shape_fn((2, 3, 4), |(i, j, k)| ((i + 2 * j + k * k) % 3) as f64);
        for (grid, kernel) in [([70, 1, 83], separable), ([5, 3, 16], sparse)] {
            let strip_len = 2 * grid[2];
            let field: Vec<f64> =
                random::gaussian(&mut random::seeded(1), grid[0] * grid[1] * strip_len);
            let blur = Blur::direct(grid, &kernel).unwrap();

            for is_adjoint in [false, true] {
                let [mut expected, mut in_place, mut by_strips] = [0; 3].map(|_| field.clone());
                Convolution::of_kernel(grid, &kernel).apply(&mut expected, is_adjoint);
                blur.apply(&mut in_place, is_adjoint);
                for (strip, values) in by_strips.chunks_mut(strip_len).enumerate() {
                    blur.write(&field, is_adjoint, strip, values);
                }
                assert!(distance(&in_place, &expected) < 1e-11, "{grid:?}");
                assert_eq!(in_place, by_strips);
            }
        }
    }
}
