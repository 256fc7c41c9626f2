//! The spectra of the scene and of the noise in blurred data, and the linear filter that suits them.
//!
//! The data's power is `|H|² S + N`. The scene's spectrum `S` is taken to be a sum of power laws,
//! and the noise's `N` a sum of white noise and of noise that is correlated over a few samples.
//! The blur's known shape `H` tells them apart: where it has wiped the scene out, only noise is left.

use crate::models::restore::analysis::patches::{self, BAND_ENDS, Bands};
use crate::models::restore::analysis::periodogram::{Periodogram, WINDOW_LEAKAGE, smoothed};
use crate::numeric::least_squares::LeastSquares;
use crate::numeric::vector::dot;
use crate::structures::total_variation::Lattice;
use ndarray::{Array3, ArrayView3};
use std::f64::consts::{PI, TAU};

/// The exponents of the scene's power laws in an image. A volume's are one more.
const SCENE_EXPONENTS: [f64; 3] = [1.8, 2.6, 3.4];
/// The widths of the Gaussians by which white noise may have been smoothed, in samples.
const NOISE_WIDTHS: [f64; 4] = [0.0, 0.5, 0.8, 1.2];
const TERMS: usize = SCENE_EXPONENTS.len() + NOISE_WIDTHS.len();

/// The side of a tile in an image and in a volume, unless the blur needs more.
const IMAGE_TILE: usize = 256;
const VOLUME_TILE: usize = 64;

/// Frequencies are binned by sixths of an octave, and by octaves of the blur's gain.
const BINS_PER_OCTAVE: f64 = 6.0;
const OCTAVES: usize = 8;
const GAIN_OCTAVES: usize = 31;
/// The frequencies that are fitted, in cycles per sample.
const FITTED: std::ops::Range<f64> = 0.02..0.6;
/// The relative variance of a bin's power: this over its count, plus what no such model explains.
const SAMPLING_VARIANCE: f64 = 4.0;
const MODEL_VARIANCE: f64 = 0.1;
/// Correlated noise as strong as the quiet patches costs as much as a misfit of this many deviations.
const CORRELATION_COST: f64 = 2.0;
/// That is measured at this frequency.
const LOW_FREQUENCY: f64 = 0.15;
/// The noise has at most this many times their power.
const QUIET_EXCESS: f64 = 3.0;
const REWEIGHTINGS: usize = 8;

/// Where the blur keeps this share of the power, the data shows the scene's spectrum directly.
const LEAST_DIRECT_GAIN: f64 = 0.02;
/// There, at least this share of the power is taken for the scene's.
const LEAST_SCENE_SHARE: f64 = 0.2;
/// Of the filters whose predicted errors are this close to the least, the smoothest is taken.
const ERROR_SLACK: f64 = 1.02;

/// Means over frequencies at which the scene and the blur are about the same.
#[derive(Clone, Copy, Default)]
struct Bin {
    count: f64,
    power: f64,
    /// In cycles per sample, and in cycles per finest spacing.
    frequency: f64,
    physical_frequency: f64,
    /// `|H|²`, and the same as the window lets it be seen.
    gain: f64,
    seen_gain: f64,
    /// The eigenvalue of `DᵀD`.
    laplacian: f64,
    scene: f64,
    noise: f64,
}

/// The minimizer of `‖k ∗ x − y‖² + smoothing · ‖D x‖²` that is predicted to be closest to the scene.
#[derive(Debug)]
pub(super) struct LinearFilter {
    smoothing: f64,
    /// The root mean square size of its result's gradient.
    gradient: f64,
    /// The standard deviation of white noise that it would let through as much of.
    pub noise: f64,
}

impl LinearFilter {
    /// The noise is at least `least_noise`, and hardly above the power of the `quiet` patches.
    pub fn best(
        values: ArrayView3<'_, f32>,
        kernel: &Array3<f64>,
        lattice: &Lattice,
        quiet: &Bands,
        is_white: bool,
        least_noise: f64,
    ) -> Self {
        let is_volume = values.shape().iter().all(|&length| length > 1);
        let tile = if is_volume { VOLUME_TILE } else { IMAGE_TILE };
        let sides = [0, 1, 2].map(|axis| tile.max((2 * kernel.shape()[axis]).next_power_of_two()));
        let mut bins = bins(&Periodogram::of(values, sides), kernel, lattice);
        separate_scene_and_noise(&mut bins, is_volume, quiet, is_white, least_noise);

        let mean = |value: &dyn Fn(&Bin) -> f64| {
            let total: f64 = bins.iter().map(|bin| bin.count * value(bin)).sum();
            total / bins.iter().map(|bin| bin.count).sum::<f64>()
        };
        let response = |bin: &Bin, smoothing: f64| (bin.gain + smoothing * bin.laplacian).powi(-2);
        let error = |smoothing: f64| {
            let lost = |bin: &Bin| (smoothing * bin.laplacian).powi(2) * bin.scene;
            mean(&|bin| (lost(bin) + bin.gain * bin.noise) * response(bin, smoothing))
        };
        let candidates = (-140..60).map(|tenths| (f64::from(tenths) / 10.0).exp());
        let errors: Vec<_> = candidates.map(|smoothing| (smoothing, error(smoothing))).collect();
        let least = errors.iter().map(|(_, error)| *error).fold(f64::INFINITY, f64::min);
        let smoothest = errors.iter().rfind(|(_, error)| *error <= ERROR_SLACK * least);
        let smoothing = smoothest.map_or(0.0, |(smoothing, _)| *smoothing);

        let passed = |bin: &Bin| bin.gain * response(bin, smoothing);
        Self {
            smoothing,
            gradient: mean(&|bin| passed(bin) * bin.laplacian * bin.power).sqrt(),
            noise: (mean(&|bin| passed(bin) * bin.noise) / mean(&passed)).sqrt(),
        }
    }

    /// The weight at which total variation pulls on a gradient of that size as the filter does.
    pub fn matching_weight(&self) -> f64 {
        self.smoothing * self.gradient
    }
}

fn bins(periodogram: &Periodogram, kernel: &Array3<f64>, lattice: &Lattice) -> Vec<Bin> {
    let gains = periodogram.gain_of(kernel);
    let seen_gains = smoothed(&gains, WINDOW_LEAKAGE);
    let rings = OCTAVES * BINS_PER_OCTAVE as usize;
    let mut bins = vec![Bin::default(); rings * GAIN_OCTAVES];
    for (index, &power) in periodogram.power.indexed_iter() {
        let frequency = periodogram.frequency(index);
        let mut physical_square = 0.0;
        let mut laplacian = 0.0;
        for direction in &lattice.directions {
            physical_square += (direction.gain * frequency[direction.axis]).powi(2);
            laplacian += (2.0 * direction.gain * (PI * frequency[direction.axis]).sin()).powi(2);
        }
        let ring = (-0.5 * BINS_PER_OCTAVE * f64::log2(physical_square)) as usize;
        if ring >= rings {
            continue;
        }

        let level = (-seen_gains[index].log2()) as usize;
        let bin = &mut bins[ring * GAIN_OCTAVES + level.min(GAIN_OCTAVES - 1)];
        bin.count += 1.0;
        bin.power += power;
        bin.frequency += frequency.iter().map(|own| own * own).sum::<f64>().sqrt();
        bin.physical_frequency += physical_square.sqrt();
        bin.gain += gains[index];
        bin.seen_gain += seen_gains[index];
        bin.laplacian += laplacian;
    }

    bins.retain(|bin| bin.power > 0.0);
    for bin in &mut bins {
        bin.power /= bin.count;
        bin.frequency /= bin.count;
        bin.physical_frequency /= bin.count;
        bin.gain /= bin.count;
        bin.seen_gain /= bin.count;
        bin.laplacian /= bin.count;
    }
    bins
}

/// Fits the model to the bins' relative errors, by reweighted least squares.
fn separate_scene_and_noise(
    bins: &mut [Bin],
    is_volume: bool,
    quiet: &Bands,
    is_white: bool,
    least_noise: f64,
) {
    let scene_terms = |bin: &Bin| {
        SCENE_EXPONENTS
            .map(|exponent| bin.physical_frequency.powf(-exponent - f64::from(is_volume)))
    };
    let noise_terms =
        |frequency: f64| NOISE_WIDTHS.map(|width| (-(TAU * width * frequency).powi(2)).exp());
    let row = |scene: [f64; 3], noise: [f64; 4]| -> [f64; TERMS] {
        [&scene[..], &noise].concat().try_into().expect("all terms")
    };
    let fitted: Vec<&Bin> = bins.iter().filter(|bin| FITTED.contains(&bin.frequency)).collect();
    let seen = |bin: &&Bin| {
        row(scene_terms(bin).map(|term| bin.seen_gain * term), noise_terms(bin.frequency))
    };
    let rows: Vec<_> = fitted.iter().map(seen).collect();
    let quiet_at = |frequency: f64| {
        quiet[BAND_ENDS.partition_point(|&end| end < 2.0 * patches::SIDE as f64 * frequency)]
    };
    let mut correlated = noise_terms(LOW_FREQUENCY);
    correlated[0] = 0.0;

    let mut expected: Vec<f64> = fitted.iter().map(|bin| bin.power).collect();
    let mut factors = [0.0; TERMS];
    for _ in 0..REWEIGHTINGS {
        let mut fit = LeastSquares::new();
        for ((bin, row), expected) in fitted.iter().zip(&rows).zip(&expected) {
            let variance = expected * expected * (SAMPLING_VARIANCE / bin.count + MODEL_VARIANCE);
            fit.add(row, bin.power, variance.recip());
        }
        let limit =
            (if is_white { 0.0 } else { quiet_at(LOW_FREQUENCY) }).max(least_noise * least_noise);
        fit.add(&row([0.0; 3], correlated), 0.0, (CORRELATION_COST / limit).powi(2));
        factors = fit.solve_non_negative();
        // Going only half of the way keeps the weights from swinging.
        for (expected, row) in expected.iter_mut().zip(&rows) {
            *expected = (*expected * dot(row, &factors)).sqrt();
        }
    }

    let (scene_factors, noise_factors) = factors.split_at(SCENE_EXPONENTS.len());
    for bin in bins {
        let fitted = dot(&noise_terms(bin.frequency), noise_factors);
        // Stars have the spectrum of noise, but leave some patches quiet.
        bin.noise = fitted.min(QUIET_EXCESS * quiet_at(bin.frequency)) + least_noise * least_noise;
        bin.scene = dot(&scene_terms(bin), scene_factors);
        if bin.gain > LEAST_DIRECT_GAIN {
            let direct = (bin.power - bin.noise).max(LEAST_SCENE_SHARE * bin.power) / bin.seen_gain;
            let signal = bin.scene * bin.seen_gain;
            bin.scene += signal / (signal + bin.noise) * (direct - bin.scene);
        }
    }
}
