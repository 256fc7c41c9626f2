//! How well a blur explains an image's spectrum.
//!
//! The model of the power is `gain · scene + noise`. The logarithms of the scene's and the noise's
//! spectra are smooth, with a few coefficients that are fitted anew for each blur.

use crate::models::restore::analysis::periodogram::{Periodogram, WINDOW_LEAKAGE, smoothed};
use crate::numeric::least_squares::LeastSquares;
use crate::numeric::statistics::median;
use crate::numeric::vector::{largest_size, vectorized};
use ndarray::Array3;

/// A coefficient's typical value in photographs, and how far it strays.
struct Prior {
    mean: f64,
    deviation: f64,
}

const SCENE_TERMS: usize = 7;
const TERMS: usize = 10;
const PRIORS: [Prior; TERMS] = [
    // The scene: its level, and its slope and curvature against the logarithm of the frequency.
    Prior { mean: 0.0, deviation: f64::INFINITY },
    Prior { mean: -2.6, deviation: 0.35 },
    Prior { mean: -0.1, deviation: 0.08 },
    // Its second and fourth harmonics in the direction.
    Prior { mean: 0.0, deviation: 0.5 },
    Prior { mean: 0.0, deviation: 0.5 },
    Prior { mean: 0.0, deviation: 0.25 },
    Prior { mean: 0.0, deviation: 0.25 },
    // The noise: its level, a fall as from smoothing, and a slope as from JPEG coding.
    Prior { mean: 0.0, deviation: f64::INFINITY },
    Prior { mean: 0.0, deviation: 1.5 },
    Prior { mean: 0.0, deviation: 0.3 },
];

/// The frequencies that are used, in cycles per pixel, and those that the scene's and the noise's
/// terms are relative to.
const USED: std::ops::Range<f64> = 0.015..0.4;
const SCENE_FREQUENCY: f64 = 0.08;
const NOISE_FREQUENCY: f64 = 0.3;
/// Above this frequency every second one on each axis is used, and each octave counts for less.
const DENSE_BELOW: f64 = 0.12;
/// The total weight of the misfits. Neighbouring frequencies are far from independent, so this is
/// much less than their number.
const TOTAL_WEIGHT: f64 = 2400.0;

/// The periodogram is smoothed by giving each neighbour this share.
const SMOOTHING: f64 = 0.25;
/// The window and the smoothing spread each frequency over this many of its neighbours.
const SPREAD: f64 = 0.9;
/// Keeps the logarithm of a gain finite.
const LEAST_GAIN: f64 = 1e-12;
/// The scene's level is first guessed from frequencies up to this many times the lowest, and the
/// noise's log power as this much below the data's.
const SCENE_BAND: f64 = 3.0;
const NOISE_MARGIN: f64 = 0.3;
const GAUSS_NEWTON_STEPS: usize = 8;
const LONGEST_STEP: f64 = 2.0;
const SHORTEST_STEP: f64 = 0.02;
const DAMPING: f64 = 0.1;

struct Sample {
    /// Its place in the periodogram.
    index: (usize, usize, usize),
    down: f64,
    across: f64,
    frequency: f64,
    log_power: f64,
    weight: f64,
    terms: [f64; TERMS],
}

pub(super) struct Spectrum {
    samples: Vec<Sample>,
    /// How far a frequency is spread, down and across.
    spread: [f64; 2],
}

impl Spectrum {
    pub fn new(periodogram: &Periodogram) -> Self {
        let power = smoothed(&periodogram.power, SMOOTHING);
        let mut samples = Vec::new();
        for (index, &power) in power.indexed_iter() {
            let [down, _, across] = periodogram.frequency(index);
            let frequency = down.hypot(across);
            let is_dense = frequency < DENSE_BELOW;
            // Straight edges and the blocks of a JPEG put spikes on the axes.
            let is_on_axis = down == 0.0 || across == 0.0;
            let is_skipped = !is_dense && (index.1 % 2 == 1 || index.2 % 2 == 1);
            if !USED.contains(&frequency) || is_on_axis || is_skipped {
                continue;
            }

            let octaves = (frequency / SCENE_FREQUENCY).ln();
            let angle = down.atan2(across);
            let (sine_2, cosine_2) = (2.0 * angle).sin_cos();
            let (sine_4, cosine_4) = (4.0 * angle).sin_cos();
            let relative = frequency / NOISE_FREQUENCY;
            let scene = [1.0, octaves, octaves * octaves, cosine_2, sine_2, cosine_4, sine_4];
            let noise = [1.0, relative * relative, relative.ln()];
            samples.push(Sample {
                index,
                down,
                across,
                frequency,
                log_power: (power + f64::MIN_POSITIVE.sqrt()).ln(),
                weight: if is_dense { 1.0 } else { 4.0 * DENSE_BELOW / frequency },
                terms: [&scene[..], &noise].concat().try_into().expect("all terms"),
            });
        }

        let total: f64 = samples.iter().map(|sample| sample.weight).sum();
        samples.iter_mut().for_each(|sample| sample.weight *= TOTAL_WEIGHT / total);
        Self { samples, spread: [0, 2].map(|axis| SPREAD / periodogram.shape[axis] as f64) }
    }

    /// The least cost, over all scenes and noises, of a blur with this gain at each frequency.
    pub fn cost(&self, gain: impl Fn(f64, f64) -> f64) -> f64 {
        let log_gain = |sample: &Sample| {
            let corners = [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0], [1.0, 1.0]];
            let at = |[down, across]: [f64; 2]| {
                gain(sample.down + down * self.spread[0], sample.across + across * self.spread[1])
            };
            (corners.map(at).iter().sum::<f64>() / 4.0 + LEAST_GAIN).ln()
        };
        self.least_cost(self.samples.iter().map(log_gain).collect())
    }

    /// As [`Self::cost`], for the gains at the periodogram's frequencies.
    pub fn cost_of_table(&self, gains: &Array3<f64>) -> f64 {
        let seen = smoothed(&smoothed(gains, WINDOW_LEAKAGE), SMOOTHING);
        let log_gain = |sample: &Sample| (seen[sample.index] + LEAST_GAIN).ln();
        self.least_cost(self.samples.iter().map(log_gain).collect())
    }

    /// A misfit `r` of the log power costs `ln(1 + r²)`, which forgives a scene's own peaks.
    fn least_cost(&self, log_gains: Vec<f64>) -> f64 {
        let mut coefficients = self.first_guess(&log_gains);
        for _ in 0..GAUSS_NEWTON_STEPS {
            let step = self.gauss_newton_step(&log_gains, &coefficients);
            let length = largest_size(&step);
            for (coefficient, change) in coefficients.iter_mut().zip(step) {
                *coefficient += change / (length / LONGEST_STEP).max(1.0);
            }
            if length < SHORTEST_STEP {
                break;
            }
        }

        let misfit_cost = |(sample, &log_gain): (&Sample, &f64)| {
            sample.weight * sample.fit(log_gain, &coefficients).misfit.powi(2).ln_1p()
        };
        let prior_cost =
            |(prior, value): (&Prior, f64)| ((value - prior.mean) / prior.deviation).powi(2);
        self.samples.iter().zip(&log_gains).map(misfit_cost).sum::<f64>()
            + PRIORS.iter().zip(coefficients).map(prior_cost).sum::<f64>()
    }

    /// The priors' means, with the scene's level from the lowest frequencies and the noise's from
    /// the highest.
    fn first_guess(&self, log_gains: &[f64]) -> [f64; TERMS] {
        let mut coefficients = PRIORS.map(|prior| prior.mean);
        let lowest = self.samples.iter().map(|sample| sample.frequency).fold(1.0, f64::min);
        let mut scene_levels = Vec::new();
        let mut noise_levels = Vec::new();
        for (sample, log_gain) in self.samples.iter().zip(log_gains) {
            if sample.frequency < SCENE_BAND * lowest {
                scene_levels.push(sample.log_power - log_gain - sample.logs(&coefficients).0);
            } else if sample.frequency > NOISE_FREQUENCY {
                noise_levels.push(sample.log_power);
            }
        }
        coefficients[0] = median(&mut scene_levels);
        coefficients[SCENE_TERMS] = median(&mut noise_levels) - NOISE_MARGIN;
        coefficients
    }

    fn gauss_newton_step(&self, log_gains: &[f64], coefficients: &[f64; TERMS]) -> [f64; TERMS] {
        let mut system = LeastSquares::new();
        vectorized!(for (sample, &log_gain) in self.samples.iter().zip(log_gains) {
            let Fit { misfit, scene_share } = sample.fit(log_gain, coefficients);
            let slopes = std::array::from_fn(|term| {
                sample.terms[term]
                    * if term < SCENE_TERMS { scene_share } else { 1.0 - scene_share }
            });
            system.add(&slopes, misfit, sample.weight / (1.0 + misfit * misfit));
        });
        for (term, (prior, coefficient)) in PRIORS.iter().zip(coefficients).enumerate() {
            system.add_prior(term, prior.mean - coefficient, prior.deviation.powi(-2));
            system.add_prior(term, 0.0, DAMPING);
        }
        system.solve()
    }
}

struct Fit {
    /// The log power less the model's.
    misfit: f64,
    /// The blurred scene's share of the model's power.
    scene_share: f64,
}

impl Sample {
    /// The logarithms of the scene's and the noise's power.
    #[inline(always)]
    fn logs(&self, coefficients: &[f64; TERMS]) -> (f64, f64) {
        let term = |term: usize| self.terms[term] * coefficients[term];
        ((0..SCENE_TERMS).map(term).sum(), (SCENE_TERMS..TERMS).map(term).sum())
    }

    #[inline(always)]
    fn fit(&self, log_gain: f64, coefficients: &[f64; TERMS]) -> Fit {
        let (scene, noise) = self.logs(coefficients);
        let ratio = (scene + log_gain - noise).min(100.0).exp();
        Fit {
            misfit: self.log_power - noise - (1.0 + ratio).ln(),
            scene_share: ratio / (1.0 + ratio),
        }
    }
}
