//! The border of a picture, in a solve by Fourier transforms.
//!
//! The system is `KᵀMK + R`. `K` is a periodic blur, `M` keeps a frame of its output, and `R` is a shift plus a
//! Laplacian. With `M = I` it is `C`, which the transform makes diagonal. The true solution is that of `C` with
//! made-up data `m` on the unseen samples `S`, such that this data has no misfit (Woodbury):
//!
//! ```text
//! x = C⁻¹ (b + KᵀSᵀm),    S (R C⁻¹) Sᵀ m = S K C⁻¹ b
//! ```
//!
//! The unseen rows form a band that is periodic along its length, so its system falls apart into a small one for each
//! frequency. So do the unseen columns. The two bands meet only in a corner, and are solved in turns.
//! `K C⁻¹` decays, so a band looks only at the lines near it. The result is thus close but not exact, and is meant for
//! a residual: in a refinement, or as a preconditioner.

use crate::numeric::Real;
use crate::numeric::fourier::{
    Block, Convolution, Fourier, Laplacian, Spectrum, fast_length, narrowed,
};
use crate::numeric::pack::{ComplexPack, Pack};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{dot, update, vectorized, widest, zeros};
use ndarray::Array3;
use std::ops::Range;

/// The factors of a band with more lines cost more than the transforms that they save.
const MOST_LINES: usize = 128;
/// A band looks so far that the energy of `K C⁻¹` beyond is this share of the weight in `R`. Its system divides by that.
const NEGLECTED_ENERGY: f64 = 0.02;
/// The bands are coupled the more, the smaller that weight is. Each decade below this one takes another round over both.
const USUAL_WEIGHT: f64 = 1e-2;
const MOST_ROUNDS: usize = 4;
/// The energy is measured on lines of at least this length.
const PROBE_LENGTH: usize = 64;

/// A system on a grid of one plane, whose fields lie as `[row][channel][column]`.
pub(crate) struct Framed<'a> {
    pub grid: [usize; 2],
    pub frame: [Range<usize>; 2],
    /// As `[row, 1, column]`, with its centre at `size / 2`.
    pub kernel: &'a Array3<f64>,
    pub shift: f64,
    /// For each channel, the Laplacian's weight on each axis.
    pub weights: Vec<[f64; 2]>,
}

pub(crate) struct Border<T> {
    grid: [usize; 2],
    bands: Vec<Band<T>>,
    /// How many solves of a band a correction takes.
    turns: usize,
}

/// Lines that follow each other on the periodic grid.
#[derive(Clone, Copy)]
struct Lines {
    first: usize,
    count: usize,
    period: usize,
}

/// The unseen rows or columns.
struct Band<T> {
    /// The axis that crosses it.
    axis: usize,
    /// The lines that get made-up data.
    unseen: Vec<usize>,
    /// The lines that it looks at, and those that it changes.
    far: Lines,
    near: Lines,
    /// Along the unseen lines, and the blur on the near ones.
    along: Fourier<T>,
    blur: Convolution<T>,
    channels: Vec<Channel<T>>,
}

struct Channel<T> {
    /// `K C⁻¹` on the far lines.
    response: Convolution<T>,
    /// For each tile of frequencies, the rows of a Cholesky factor, with the inverses of its diagonal.
    factors: Spectrum<T>,
    far: Vec<T>,
    near: Vec<T>,
    /// In all turns so far, and in the last.
    made_up: Vec<T>,
    change: Vec<T>,
    spectrum: Spectrum<T>,
}

impl Lines {
    /// These lines and at least `margin` more on each side.
    fn widened(self, margin: usize) -> Self {
        let count = fast_length(self.count + 2 * margin).min(self.period);
        let first = (self.first + self.period - (count - self.count) / 2) % self.period;
        Self { first, count, ..self }
    }

    fn iter(self) -> impl Iterator<Item = usize> {
        (self.first..self.first + self.count).map(move |line| line % self.period)
    }

    fn place_of(self, line: usize) -> usize {
        (line + self.period - self.first) % self.period
    }
}

impl Framed<'_> {
    /// Whether [`Border`] pays for a kernel of this shape.
    pub fn is_affordable(kernel: [usize; 2]) -> bool {
        kernel.iter().all(|&length| 2 * length <= MOST_LINES)
    }

    /// About that of `R`, up to the usual one.
    fn weight(&self, channel: usize, axis: usize) -> f64 {
        (self.shift + self.weights[channel][axis]).min(USUAL_WEIGHT)
    }

    /// The kernel with `axis` as its outer one.
    fn kernel_across(&self, axis: usize) -> Array3<f64> {
        let kernel = self.kernel.view();
        (if axis == 0 { kernel } else { kernel.reversed_axes() }).to_owned()
    }

    /// The eigenvalues of `K C⁻¹` and of `R C⁻¹` on a grid whose outer axis is `axis`.
    fn responses(
        &self,
        axis: usize,
        channel: usize,
        fourier: &Fourier<f64>,
        transfer: &[Block<f64>],
    ) -> [Spectrum<f64>; 2] {
        let weights = self.weights[channel];
        let laplacian = Laplacian::new(fourier, [weights[axis], 0.0, weights[1 - axis]]);
        let [mut response, mut rest] = [0; 2].map(|_| fourier.spectrum(1));
        vectorized!(for (index, own) in laplacian.all(self.shift).enumerate() {
            let gain = ComplexPack::load(&transfer[index]);
            let inverse = Pack::splat(1.0) / (gain.norm_sqr() + own);
            (gain * inverse).store(&mut response[index]);
            ComplexPack::real(own * inverse).store(&mut rest[index]);
        });
        [response, rest]
    }

    /// How far `K C⁻¹` reaches along an axis, in any channel.
    fn reach(&self, axis: usize) -> usize {
        let kernel = self.kernel_across(axis);
        let lines = self.grid[axis];
        let grid = [lines, 1, fast_length(PROBE_LENGTH.max(2 * kernel.shape()[2]))];
        let fourier = Fourier::new(grid);
        let transfer = fourier.of_kernel(&kernel);

        let of_channel = |channel: usize| {
            let [mut response, _] = self.responses(axis, channel, &fourier, &transfer);
            let mut values = zeros(lines * grid[2]);
            fourier.invert_into(&mut response, &mut values);
            let energies: Vec<_> = values.chunks(grid[2]).map(|line| dot(line, line)).collect();

            let mut allowed =
                NEGLECTED_ENERGY * self.weight(channel, axis) * (values.len() as f64).powi(2);
            let beyond = (1..=lines / 2).rev().find(|&distance| {
                allowed -= energies[distance] + energies[lines - distance];
                allowed < 0.0
            });
            beyond.unwrap_or(0)
        };
        map_tasks(0..self.weights.len(), of_channel).into_iter().fold(kernel.shape()[0], usize::max)
    }
}

impl<T: Real> Border<T> {
    pub fn new(system: &Framed<'_>) -> Self {
        let axes = (0..2).filter(|&axis| system.frame[axis].len() < system.grid[axis]);
        let bands: Vec<_> = axes.map(|axis| Band::new(system, axis)).collect();
        let least = (0..system.weights.len())
            .map(|channel| system.weight(channel, 0))
            .fold(USUAL_WEIGHT, f64::min);
        let rounds = (1 + (USUAL_WEIGHT / least).log10() as usize).min(MOST_ROUNDS);
        let turns = if bands.len() == 2 { 2 * rounds } else { bands.len() };
        Self { grid: system.grid, bands, turns }
    }

    /// Adds `KᵀSᵀm` to the right-hand side `b`.
    pub fn correct(&mut self, source: &mut [T]) {
        for own in self.bands.iter_mut().flat_map(|band| &mut band.channels) {
            own.made_up.fill(T::zero());
        }
        for turn in 0..self.turns {
            let (first, second) = self.bands.split_at_mut(1);
            let (own, crossed) = if turn % 2 == 0 { (first, second) } else { (second, first) };
            own[0].make_up_data(source, self.grid, crossed.first());
            own[0].add_to(source, self.grid);
        }
    }
}

impl<T: Real> Band<T> {
    fn new(system: &Framed<'_>, axis: usize) -> Self {
        let kernel = system.kernel_across(axis);
        let [period, length] = [system.grid[axis], system.grid[1 - axis]];
        let frame = &system.frame[axis];
        let all = Lines { first: frame.end % period, count: period - frame.len(), period };

        // Lines that are deeper in the padding see nothing of the scene, and may keep their data.
        let depth = kernel.shape()[0].max(2);
        let is_shallow = |place: usize| place < depth || all.count - place <= depth;
        let unseen: Vec<_> = all.iter().filter(|&line| is_shallow(all.place_of(line))).collect();
        let far = all.widened(system.reach(axis));
        let near = all.widened(kernel.shape()[0] / 2);

        let grid = [far.count, 1, length];
        let fourier = Fourier::new(grid);
        let transfer = fourier.of_kernel(&kernel);
        let along = Fourier::new([unseen.len(), 1, length]);
        let places: Vec<_> = unseen.iter().map(|&line| far.place_of(line)).collect();
        let channels = map_tasks(0..system.weights.len(), |channel| {
            let [response, rest] = system.responses(axis, channel, &fourier, &transfer);
            Channel {
                response: Convolution::new(grid, &response),
                factors: factors(&fourier, rest, &places),
                far: zeros(far.count * length),
                near: zeros(near.count * length),
                made_up: zeros(unseen.len() * length),
                change: zeros(unseen.len() * length),
                spectrum: along.spectrum(1),
            }
        });
        let blur = Convolution::of_kernel([near.count, 1, length], &kernel.mapv(T::of));
        Self { axis, unseen, far, near, along, blur, channels }
    }

    /// `source` already has the corrections so far: its own, and those of the band that is `crossed`.
    fn make_up_data(&mut self, source: &[T], grid: [usize; 2], crossed: Option<&Self>) {
        let Self { axis, unseen, far, near, along, blur, channels } = self;
        let strip_len = source.len() / grid[0];
        let length = grid[1 - *axis];
        map_tasks(channels.iter_mut().enumerate(), |(index, own)| {
            let source = &source[index * grid[1]..];
            if *axis == 0 {
                for (row, values) in far.iter().zip(own.far.chunks_mut(length)) {
                    values.copy_from_slice(&source[row * strip_len..][..length]);
                }
            } else {
                transpose_from(source, strip_len, *far, &mut own.far);
            }
            own.response.apply(&mut own.far, false);

            for ((&line, misfit), data) in
                unseen.iter().zip(own.change.chunks_mut(length)).zip(own.made_up.chunks(length))
            {
                update(
                    misfit,
                    [&own.far[far.place_of(line) * length..], data],
                    |_, [predicted, data]| predicted - data,
                );
                if let Some(crossed) = crossed {
                    let data = crossed.channels[index].made_up.chunks(grid[*axis]);
                    for (&place, data) in crossed.unseen.iter().zip(data) {
                        misfit[place] -= data[line];
                    }
                }
            }

            along.begin([&own.change], [&mut own.spectrum]);
            let count = unseen.len();
            let factors = own.factors.chunks(triangle(count));
            let unit = T::of((length as f64).recip());
            widest!(for (values, factor) in own.spectrum.chunks_mut(count).zip(factors) {
                substitute(factor, values, unit);
            });
            along.finish([&mut own.spectrum], [&mut own.change]);
            update(&mut own.made_up, [&own.change], |data, [change]| data + change);

            own.near.fill(T::zero());
            for (&line, data) in unseen.iter().zip(own.change.chunks(length)) {
                own.near[near.place_of(line) * length..][..length].copy_from_slice(data);
            }
            blur.apply(&mut own.near, true);
        });
    }

    fn add_to(&self, source: &mut [T], [rows, width]: [usize; 2]) {
        const ROWS_PER_TASK: usize = 64;
        let strip_len = source.len() / rows;
        let columns: Vec<_> = self.near.iter().collect();
        map_tasks(source.chunks_mut(ROWS_PER_TASK * strip_len).enumerate(), |(task, strips)| {
            for (row, strip) in (task * ROWS_PER_TASK..).zip(strips.chunks_mut(strip_len)) {
                for (values, own) in strip.chunks_mut(width).zip(&self.channels) {
                    if self.axis == 1 {
                        for (place, &column) in columns.iter().enumerate() {
                            values[column] += own.near[place * rows + row];
                        }
                    } else if self.near.place_of(row) < self.near.count {
                        let line = &own.near[self.near.place_of(row) * width..];
                        update(values, [line], |value, [more]| value + more);
                    }
                }
            }
        });
    }
}

/// Copies some columns into the lines of `target`, a few rows at a time so that both sides stay in the cache.
fn transpose_from<T: Real>(source: &[T], stride: usize, columns: Lines, target: &mut [T]) {
    const ROWS: usize = 16;
    let rows = target.len() / columns.count;
    for first in (0..rows).step_by(ROWS) {
        for (column, line) in columns.iter().zip(target.chunks_mut(rows)) {
            for row in first..rows.min(first + ROWS) {
                line[row] = source[row * stride + column];
            }
        }
    }
}

/// The entries in so many rows of a triangular matrix.
fn triangle(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

/// Those of `S (R C⁻¹) Sᵀ`, from the eigenvalues of `R C⁻¹`. `S` picks the lines at these places.
fn factors<T: Real>(
    fourier: &Fourier<f64>,
    mut rest: Spectrum<f64>,
    places: &[usize],
) -> Spectrum<T> {
    // Across the band it is a convolution, and this gives its taps for each frequency.
    fourier.invert_columns(&mut rest);
    let lines = fourier.blocks() / fourier.tiles();
    let unit = (lines as f64).recip();
    // Without this, a mode that nothing holds would blow up the rounding of `T`.
    let ridge = Pack::splat(T::epsilon().wide());

    let mut factors = Spectrum::zeros(fourier.tiles() * triangle(places.len()));
    widest!(
        for (factor, taps) in factors.chunks_mut(triangle(places.len())).zip(rest.chunks(lines)) {
            for row in 0..places.len() {
                for column in 0..=row {
                    let tap = &taps[(places[row] + lines - places[column]) % lines];
                    let mut entry = ComplexPack::load(tap) * unit;
                    let [own, other] = [&factor[triangle(row)..], &factor[triangle(column)..]];
                    for (a, b) in own.iter().zip(&other[..column]) {
                        entry = entry - ComplexPack::load(a) * ComplexPack::load(b).conj();
                    }

                    entry = if column < row {
                        entry * ComplexPack::load(&other[column]).re()
                    } else {
                        ComplexPack::real(Pack::splat(1.0) / (entry.re() + ridge).max(ridge).sqrt())
                    };
                    entry.store(&mut factor[triangle(row) + column]);
                }
            }
        }
    );
    narrowed(&factors)
}

/// Solves `L Lᴴ x = unit · values` in place.
#[inline(always)]
fn substitute<T: Real>(factor: &[Block<T>], values: &mut [Block<T>], unit: T) {
    for row in 0..values.len() {
        let entries = &factor[triangle(row)..][..row + 1];
        let mut value = ComplexPack::load(&values[row]) * unit;
        for (entry, known) in entries.iter().zip(&values[..row]) {
            value = value - ComplexPack::load(entry) * ComplexPack::load(known);
        }
        (value * ComplexPack::load(&entries[row]).re()).store(&mut values[row]);
    }

    for row in (0..values.len()).rev() {
        let entries = &factor[triangle(row)..][..row + 1];
        let value = ComplexPack::load(&values[row]) * ComplexPack::load(&entries[row]).re();
        value.store(&mut values[row]);
        for (entry, other) in entries.iter().zip(&mut values[..row]) {
            (ComplexPack::load(other) - ComplexPack::load(entry).conj() * value).store(other);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::fourier::Complex;
    use crate::numeric::random;
    use crate::numeric::vector::{add, distance, norm};
    use std::f64::consts::PI;

    /// The relative residuals of a refinement with the border and the periodic solve.
    fn residuals(system: &Framed<'_>, steps: usize) -> Vec<f64> {
        let grid = [system.grid[0], 1, system.grid[1]];
        let rest = |frequency: [usize; 3]| {
            let own = |axis: usize| {
                (2.0 * (PI * frequency[axis] as f64 / grid[axis] as f64).sin()).powi(2)
            };
            system.shift + system.weights[0][0] * own(0) + system.weights[0][1] * own(2)
        };
        let rests: Vec<Complex<f64>> =
            Fourier::<f64>::frequencies(grid).map(|own| rest(own).into()).collect();
        let gains = Fourier::new(grid).transfer(system.kernel);
        let inverses: Vec<_> =
            gains.iter().zip(&rests).map(|(gain, rest)| 1.0 / (gain.norm_sqr() + rest)).collect();
        let [blur, rest, inverse] =
            [gains, rests, inverses].map(|own| Convolution::<f64>::of_table(grid, &own));

        let product = |x: &[f64]| {
            let [mut seen, mut smoothed] = [x.to_vec(), x.to_vec()];
            blur.apply(&mut seen, false);
            for (index, value) in seen.iter_mut().enumerate() {
                let is_seen = system.frame[0].contains(&(index / grid[2]))
                    && system.frame[1].contains(&(index % grid[2]));
                *value *= f64::from(is_seen);
            }
            blur.apply(&mut seen, true);
            rest.apply(&mut smoothed, false);
            add(&mut seen, 1.0, &smoothed);
            seen
        };

        let source: Vec<f64> = random::gaussian(&mut random::seeded(1), grid[0] * grid[2]);
        let mut border = Border::new(system);
        let mut x = vec![0.0; source.len()];
        let refine = |_| {
            let mut step = source.clone();
            add(&mut step, -1.0, &product(&x));
            border.correct(&mut step);
            inverse.apply(&mut step, false);
            add(&mut x, 1.0, &step);
            distance(&product(&x), &source) / norm(&source)
        };
        (0..steps).map(refine).collect()
    }

    #[test]
    fn one_band_is_solved_exactly_and_two_by_a_few_refinements() {
        let kernel =
            Array3::from_shape_fn((5, 1, 4), |(i, _, k)| (1 + (i * k + i) % 3) as f64 / 37.0);
        let weights = vec![[0.02, 0.01]];
        let one =
            Framed { grid: [16, 40], frame: [2..14, 0..40], kernel: &kernel, shift: 0.0, weights };
        assert!(residuals(&one, 1)[0] < 1e-10);

        let two = Framed { grid: [200, 160], frame: [2..198, 1..156], shift: 1e-3, ..one };
        let found = residuals(&two, 8);
        assert!(found[0] < 0.05 && found[7] < 1e-6, "{found:?}");
    }
}
