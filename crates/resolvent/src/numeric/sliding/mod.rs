//! Filtering in a sliding cosine transform: `Fᵀ diag(gains) F x`.
//!
//! `F` holds the orthonormal cosine transform of the window at every place, over the root of the window's size, so
//! `FᵀF = I`. Beyond an edge the field is mirrored, or repeats. The coefficients are never stored, and nor are the
//! gains, which are formed anew from the same coefficients of a second field, the *guide*.
//!
//! Fields lie as for [`super::fourier`].

mod windows;

use super::Real;
use super::parallel::{Scratch, map_tasks};
use super::vector::sum_pairs;
use std::f64::consts::PI;

/// The lengths that a window may have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Side {
    Three = 3,
    Four = 4,
    Eight = 8,
}

/// A task repeats the windows that it shares with the one before, so it takes many planes.
const LEAST_BAND: usize = 16;
const GREATEST_BAND: usize = 128;
const LEAST_TASKS: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Sliding {
    pub grid: [usize; 3],
    /// The corner of the grid that is filtered. The result is zero elsewhere.
    pub domain: [usize; 3],
    pub channels: usize,
    pub is_periodic: bool,
    pub side: Side,
}

/// A positive function of a window's mean in the guide's first channel. It is linear between its knots, and
/// constant beyond them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    pub knots: [f64; Self::KNOTS],
    pub values: [f64; Self::KNOTS],
}

/// A function of the square `v` of the guide's coefficient, and of the window's level `l`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Linear {
    pub of_square: f64,
    pub of_level: f64,
}

/// A coefficient's gain.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    pub numerator: Linear,
    pub denominator: Linear,
}

pub(crate) struct Gains {
    /// For each channel, and in it for each coefficient of a window.
    pub ratios: Vec<Ratio>,
    /// Whether each gain is rounded to zero or one.
    pub is_hard: bool,
    pub level: Level,
}

/// Writes a strip of the field, and the same one of the guide.
pub(crate) type Load<'a, T> = &'a (dyn Fn(usize, &mut [T], &mut [T]) + Sync);
/// Takes a strip of the result, and the same one of the target. Its numbers are summed.
pub(crate) type Emit<'a, T> = &'a (dyn Fn(usize, &mut [T], &mut [T]) -> [f64; 2] + Sync);

impl Level {
    pub const KNOTS: usize = resolvent_fft::local::LEVEL_PIECES + 1;
    pub const CONSTANT: Self = Self { knots: [0.0; Self::KNOTS], values: [1.0; Self::KNOTS] };

    /// The start, the length and the slope of each piece.
    fn pieces(&self) -> [[f64; 3]; Self::KNOTS - 1] {
        std::array::from_fn(|index| {
            let length = self.knots[index + 1] - self.knots[index];
            let rise = self.values[index + 1] - self.values[index];
            [self.knots[index], length, if length > 0.0 { rise / length } else { 0.0 }]
        })
    }

    /// The geometric mean of the values.
    pub fn typical(&self) -> f64 {
        self.values.iter().product::<f64>().powf((Self::KNOTS as f64).recip())
    }

    pub fn at(&self, mean: f64) -> f64 {
        let rises =
            self.pieces().map(|[start, length, slope]| slope * (mean - start).clamp(0.0, length));
        self.values[0] + rises.iter().sum::<f64>()
    }
}

impl Ratio {
    pub fn at(self, square: f64, level: f64) -> f64 {
        let value = |own: Linear| own.of_square * square + own.of_level * level;
        value(self.numerator) / value(self.denominator)
    }
}

impl Linear {
    pub fn new(of_square: f64, of_level: f64) -> Self {
        Self { of_square, of_level }
    }
}

/// An entry of the orthonormal cosine transform of this length.
pub(crate) fn cosine(length: usize, frequency: usize, sample: usize) -> f64 {
    let norm = (if frequency == 0 { 1.0 } else { 2.0 } / length as f64).sqrt();
    norm * (PI * frequency as f64 * (sample as f64 + 0.5) / length as f64).cos()
}

/// The sample that stands at `index` of an axis that goes on beyond its ends.
pub(crate) fn continued(index: isize, length: usize, is_periodic: bool) -> usize {
    let place = index.rem_euclid(2 * length as isize) as usize;
    if is_periodic || place < length { place % length } else { 2 * length - 1 - place }
}

impl Sliding {
    /// A window's length on each axis.
    pub fn sides(&self) -> [usize; 3] {
        self.domain.map(|length| if length > 1 { self.side as usize } else { 1 })
    }

    /// The frequencies of a window's coefficients, in their order.
    pub fn frequencies(&self) -> impl Iterator<Item = [usize; 3]> + Clone + use<> {
        ndarray::indices(self.sides()).into_iter().map(Into::into)
    }

    /// The inner axis must have more than one sample. `target` is a field, or empty.
    pub fn filter<T: Real>(
        &self,
        gains: &Gains,
        load: Load<'_, T>,
        target: &mut [T],
        emit: Emit<'_, T>,
    ) -> [f64; 2] {
        let band = self.grid[0].div_ceil(LEAST_TASKS).clamp(LEAST_BAND, GREATEST_BAND);
        let plane_len = self.grid[1] * self.channels * self.grid[2];
        let mut targets = target.chunks_mut(band * plane_len);
        let tasks = (0..self.grid[0]).step_by(band).map(|first| {
            (first..self.grid[0].min(first + band), targets.next().unwrap_or_default())
        });

        let filter = windows::Filter::new(self, gains);
        let scratch = Scratch::new();
        let sums = map_tasks(tasks, |(planes, target)| {
            scratch.with(filter.scratch_len(), |scratch| {
                filter.run(planes, load, target, emit, scratch)
            })
        });
        sum_pairs(sums)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;
    use crate::numeric::vector::distance;

    /// The filter of a field with one channel and no padding, window by window.
    fn naive(sliding: &Sliding, gains: &Gains, [field, guide]: [&[f64]; 2]) -> Vec<f64> {
        let Sliding { domain, is_periodic, .. } = *sliding;
        let sides = sliding.sides();
        let size = sliding.frequencies().count() as f64;
        let mut result = vec![0.0; field.len()];
        for place in ndarray::indices([0, 1, 2].map(|axis| domain[axis] + sides[axis] - 1)) {
            let place: [usize; 3] = place.into();
            // Each sample's place in the window and in the field, and whether it lies inside that.
            let locate = |offset: [usize; 3]| {
                let at = [0, 1, 2]
                    .map(|axis| (place[axis] + offset[axis] + 1) as isize - sides[axis] as isize);
                let seen = [0, 1, 2].map(|axis| continued(at[axis], domain[axis], is_periodic));
                (
                    offset,
                    (seen[0] * domain[1] + seen[1]) * domain[2] + seen[2],
                    seen.map(|own| own as isize) == at,
                )
            };
            let samples: Vec<_> = sliding.frequencies().map(locate).collect();
            let level =
                gains
                    .level
                    .at(samples.iter().map(|&(_, index, _)| guide[index]).sum::<f64>() / size);

            for (frequency, ratio) in sliding.frequencies().zip(&gains.ratios) {
                let basis = |offset: [usize; 3]| {
                    (0..3)
                        .map(|axis| cosine(sides[axis], frequency[axis], offset[axis]))
                        .product::<f64>()
                };
                let [own, guiding] = [field, guide].map(|values| {
                    samples
                        .iter()
                        .map(|&(offset, index, _)| basis(offset) * values[index])
                        .sum::<f64>()
                });
                let gain = ratio.at(guiding * guiding, level);
                let gain = if gains.is_hard { gain.round() } else { gain };
                for &(offset, index, _) in samples.iter().filter(|(.., is_inside)| *is_inside) {
                    result[index] += gain * own * basis(offset) / size;
                }
            }
        }
        result
    }

    #[test]
    fn it_is_the_mean_of_the_filtered_windows() {
        let cases = [
            ([1, 1, 400], Side::Eight),
            ([19, 1, 9], Side::Eight),
            ([3, 1, 210], Side::Three),
            ([5, 2, 6], Side::Four),
        ];
        for (case, is_periodic, is_hard) in ndarray::indices((cases.len(), 2, 2)) {
            let (grid, side) = cases[case];
            let sliding =
                Sliding { grid, domain: grid, channels: 1, is_periodic: is_periodic == 1, side };
            let ratio = |(index, _)| Ratio {
                numerator: Linear::new(1.0, 0.01),
                denominator: Linear::new(1.0, 0.3 + 0.1 * index as f64),
            };
            let level = Level { knots: [-0.3, 0.0, 0.1, 0.4], values: [0.5, 2.0, 1.0, 3.0] };
            let gains = Gains {
                ratios: sliding.frequencies().enumerate().map(ratio).collect(),
                is_hard: is_hard == 1,
                level,
            };
            let [field, guide]: [Vec<f64>; 2] = [1, 2]
                .map(|seed| random::gaussian(&mut random::seeded(seed), grid.iter().product()));

            let load = |strip: usize, values: &mut [f64], own: &mut [f64]| {
                values.copy_from_slice(&field[strip * grid[2]..][..grid[2]]);
                own.copy_from_slice(&guide[strip * grid[2]..][..grid[2]]);
            };
            let mut found = vec![0.0; field.len()];
            sliding.filter(&gains, &load, &mut found, &|_, filtered, target| {
                target.copy_from_slice(filtered);
                [0.0; 2]
            });
            assert!(
                distance(&found, &naive(&sliding, &gains, [&field, &guide])) < 1e-12,
                "{sliding:?}"
            );
        }
    }
}
