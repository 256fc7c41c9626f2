//! Welch's estimate of the power spectrum: the mean periodogram of overlapping, windowed tiles.

use super::spread_starts;
use crate::numeric::fourier::Fourier;
use ndarray::{Array3, ArrayView3, Zip, s};
use std::f64::consts::PI;

/// More tiles than this on each of two axes would not change the estimate.
const MOST_TILES: usize = 7;
/// The Hann window moves this share of the power to each neighbouring frequency.
pub(in super::super) const WINDOW_LEAKAGE: f64 = 1.0 / 6.0;

pub(in super::super) struct Periodogram {
    /// The shape of a tile.
    pub shape: [usize; 3],
    /// As `[middle, inner, outer]`, with the non-negative frequencies of the inner axis. White
    /// noise has its variance as its power.
    pub power: Array3<f64>,
    fourier: Fourier<f64>,
}

impl Periodogram {
    /// `sides` limits the shape of a tile.
    pub fn of(values: ArrayView3<'_, f32>, sides: [usize; 3]) -> Self {
        let shape = [0, 1, 2].map(|axis| sides[axis].min(values.shape()[axis]));
        let most_tiles = if shape[1] == 1 { MOST_TILES } else { MOST_TILES / 2 };
        let starts = [0, 1, 2].map(|axis| {
            let length = values.shape()[axis];
            let half_overlapping = (2 * (length - shape[axis])).div_ceil(shape[axis]) + 1;
            spread_starts(length, shape[axis], half_overlapping.min(most_tiles))
        });

        let [outer, middle, inner] = shape.map(hann);
        let window = Array3::from_shape_fn(shape, |(i, j, k)| outer[i] * middle[j] * inner[k]);
        let window_sum = window.sum();
        let counts = starts.each_ref().map(Vec::len);
        let energy = window.fold(0.0, |total, value| total + value * value);
        let share = (energy * counts.iter().product::<usize>() as f64).recip();

        let fourier = Fourier::new(shape);
        let mut power = Array3::zeros(table_shape(shape));
        for (i, j, k) in ndarray::indices(counts) {
            let tile = values.slice(s![starts[0][i].., starts[1][j].., starts[2][k]..]);
            let tile = tile.slice(s![..shape[0], ..shape[1], ..shape[2]]);
            let mut windowed = Zip::from(&window).and(tile).map_collect(|w, &x| w * f64::from(x));
            // The mean would leak into the lowest frequencies.
            let mean = windowed.sum() / window_sum;
            windowed.scaled_add(-mean, &window);
            let spectrum =
                fourier.table(windowed.as_standard_layout().as_slice().expect("in order"));
            power
                .iter_mut()
                .zip(spectrum)
                .for_each(|(power, own)| *power += share * own.norm_sqr());
        }
        Self { shape, power, fourier }
    }

    /// The frequency at an index of [`Self::power`], in cycles per sample on each axis of the data.
    pub fn frequency(&self, (middle, inner, outer): (usize, usize, usize)) -> [f64; 3] {
        let index = [outer, middle, inner];
        [0, 1, 2].map(|axis| {
            let frequency = index[axis] as f64 / self.shape[axis] as f64;
            if frequency > 0.5 { frequency - 1.0 } else { frequency }
        })
    }

    /// The share of the power that a blur keeps at each frequency.
    pub fn gain_of(&self, kernel: &Array3<f64>) -> Array3<f64> {
        let gains = self.fourier.transfer(kernel).iter().map(|gain| gain.norm_sqr()).collect();
        Array3::from_shape_vec(table_shape(self.shape), gains).expect("a table")
    }
}

/// Each value of a spectrum mixed with its neighbours on every axis, of which each has `share`.
pub(in super::super) fn smoothed(spectrum: &Array3<f64>, share: f64) -> Array3<f64> {
    const HALF_AXIS: usize = 1;
    let mut result = spectrum.clone();
    for axis in (0..3).filter(|&axis| spectrum.shape()[axis] > 2) {
        let last = spectrum.shape()[axis] - 1;
        let before = if axis == HALF_AXIS { 1 } else { last };
        let after = if axis == HALF_AXIS { last - 1 } else { 0 };
        let mut line = Vec::new();
        for mut lane in result.lanes_mut(ndarray::Axis(axis)) {
            line.clear();
            line.extend(
                [lane[before]].into_iter().chain(lane.iter().copied()).chain([lane[after]]),
            );
            for (value, near) in lane.iter_mut().zip(line.windows(3)) {
                *value = (1.0 - 2.0 * share) * near[1] + share * (near[0] + near[2]);
            }
        }
    }
    result
}

fn table_shape([outer, middle, inner]: [usize; 3]) -> [usize; 3] {
    [middle, inner / 2 + 1, outer]
}

fn hann(length: usize) -> Vec<f64> {
    (0..length).map(|index| (PI * (index as f64 + 0.5) / length as f64).sin().powi(2)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random;

    #[test]
    fn white_noise_has_its_variance_and_a_wave_its_frequency() {
        let noise: Vec<f32> = random::gaussian(&mut random::seeded(0), 100 * 90);
        let mut values = Array3::from_shape_vec((100, 1, 90), noise).unwrap() * 3.0 + 50.0;
        let mean = Periodogram::of(values.view(), [32; 3]).power.mean().unwrap();
        assert!((mean / 9.0 - 1.0).abs() < 0.05, "{mean}");

        for ((row, _, column), value) in values.indexed_iter_mut() {
            *value += 9.0 * (2.0 * PI * (0.125 * column as f64 - 0.25 * row as f64)).sin() as f32;
        }
        let periodogram = Periodogram::of(values.view(), [32; 3]);
        let peak = periodogram.power.indexed_iter().max_by(|a, b| a.1.total_cmp(b.1)).unwrap().0;
        assert_eq!(periodogram.frequency(peak), [-0.25, 0.0, 0.125]);
    }
}
