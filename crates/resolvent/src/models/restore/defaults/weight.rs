//! The default weight.
//!
//! - With a blur, it matches the best linear filter for the spectra of the scene and the noise.
//! - Without one, it is the noise `σ` times a power of `σ / contrast`, up to a constant.
//! - Both are in proportion to the sparsity of the edges, since total variation costs a scene with
//!   few edges less than a quadratic penalty does.
//!
//! Signals, tiny images, data with few whole patches, and the L1 loss have a simpler rule, which
//! takes the noise to be white.

use super::spectral_model::LinearFilter;
use crate::models::restore::analysis::levels::Levels;
use crate::models::restore::analysis::noise::{MIDDLE_BAND, Measured, Noise};
use crate::models::restore::analysis::patches::{BANDS, Bands};
use crate::models::restore::analysis::{Component, white_noise};
use crate::models::restore::{Loss, TotalVariation};
use crate::numeric::scalar::to_digits;
use crate::numeric::vector::sum;
use crate::structures::total_variation::{Colours, Problem};

/// A factor on the weight, and the exponents of further ones.
struct Rule {
    factor: f64,
    channels: f64,
    chroma_share: f64,
    /// A further factor for the Poisson loss.
    poisson: f64,
}

// Fitted to total variation, and checked by `python -m benchmarks.quality.fit`.
const DEBLURRING: Rule = Rule { factor: 0.8, channels: 0.6, chroma_share: 0.17, poisson: 1.05 };
/// For lights on a dark field, with a lower bound that does much of the variation's work.
const DARK_FIELD: Rule = Rule { factor: 1.38, channels: 0.5, chroma_share: 0.2, poisson: 0.29 };
const DENOISING: Rule = Rule { factor: 0.6, channels: 0.6, chroma_share: 0.15, poisson: 0.74 };
/// Denoising smooths more, for each unit of noise, where the noise is large beside the contrast.
const NOISINESS_EXPONENT: f64 = 0.45;
/// On a dark field, small lights want less weight than broad ones.
const FULLNESS_EXPONENT: f64 = 0.47;

/// The anisotropic variation of an edge is on average this many times the isotropic one.
const ANISOTROPIC_EXCESS: f64 = 1.0 / 0.76;
/// Channels that share their edges take a weight that is larger by this power of their number.
const COLOUR_COUPLING: f64 = 0.15;
/// Even clean data needs some weight to be deblurred or filled, so the noise is taken to be at
/// least this share of the spread.
const LEAST_NOISE: f64 = 2e-3;
/// The spread is measured between samples this far apart.
const LAG: usize = 4;

/// In the data's units.
#[derive(Clone, Debug)]
pub(in super::super) struct Choice {
    pub weight: f64,
    /// The noise that the weight is for. Under a blur it is the white noise that would do as much harm.
    pub noise: Noise,
    /// The estimate of its standard deviation.
    pub deviation: f64,
    pub spread: f64,
    /// Whether blurred data shows lights on a dark field, which a bound holds.
    pub is_dark_field: bool,
}

pub(in super::super) fn choose(
    problem: &Problem<'_>,
    colours: &Colours,
    measured: Option<(&Measured, Noise)>,
    levels: Option<&Levels>,
    is_white: bool,
) -> Choice {
    let spread = spread(problem);
    let is_underdetermined = problem.kernel.is_some() || problem.is_censored();
    let least_noise = if is_underdetermined { LEAST_NOISE * spread } else { 0.0 };

    let dark_field =
        levels.filter(|levels| problem.kernel.is_some() && is_bound_at_field(problem, levels));
    let is_dark_field = dark_field.is_some();

    let from_spectra = measured.filter(|_| problem.loss != Loss::L1).map(|(measured, noise)| {
        let (rule, base, noise) = match &problem.kernel {
            Some(kernel) => {
                let brightness = Component::new(problem, &colours.axes.row(0).to_vec());
                let level = Noise { spectra: vec![[1.0; BANDS]], ..noise.clone() }.deviation();
                let quiet = measured.quiet[0].map(|power| level * level * power);
                let least_noise = least_noise / problem.scale;
                let filter = LinearFilter::best(
                    brightness.values.view(),
                    kernel,
                    &problem.lattice,
                    &quiet,
                    is_white,
                    least_noise,
                );
                let (rule, fullness) =
                    dark_field.map_or((DEBLURRING, 1.0), |levels| (DARK_FIELD, levels.fullness()));
                let base =
                    problem.scale * filter.matching_weight() * fullness.powf(FULLNESS_EXPONENT);
                (rule, base, whitened(noise, problem.scale * filter.noise / level))
            }
            None => {
                let amplitude = noise.amplitude(middle_power);
                (
                    DENOISING,
                    amplitude * noisiness(amplitude, spread).powf(NOISINESS_EXPONENT),
                    noise,
                )
            }
        };
        let weight = by_rule(problem, &rule, base * measured.sparsity, &noise);
        Choice {
            weight: weight.max(for_white_noise(problem, least_noise, spread)),
            deviation: noise.deviation(),
            noise,
            spread,
            is_dark_field,
        }
    });

    let mut choice = from_spectra.filter(|own| own.weight.is_finite()).unwrap_or_else(|| {
        let deviation = white_noise::estimate(problem);
        let noise = Noise::white(deviation.max(least_noise), problem.lattice.channels);
        Choice {
            weight: for_white_noise(problem, deviation.max(least_noise), spread),
            noise,
            deviation,
            spread,
            is_dark_field,
        }
    });
    choice.weight = to_digits(choice.weight * problem.lattice.finest_spacing, super::DIGITS);
    choice
}

/// The noise that matters most to total variation.
fn middle_power(spectrum: &Bands) -> f64 {
    spectrum[MIDDLE_BAND]
}

/// The noise of the other colour axes over that of the first: 1 if the channels' noise is independent, and less if
/// they share it.
fn colour_shares(noise: &Noise) -> impl Iterator<Item = f64> {
    const LEAST: f64 = 0.135;
    let first = middle_power(&noise.spectra[0]);
    noise.spectra.iter().map(move |own| (middle_power(own) / first).sqrt().clamp(LEAST, 1.0))
}

/// White noise with the same level, and with this deviation on the first colour axis.
fn whitened(noise: Noise, deviation: f64) -> Noise {
    let spectra = colour_shares(&noise).map(|share| [(share * deviation).powi(2); BANDS]).collect();
    Noise { spectra, ..noise }
}

fn by_rule(problem: &Problem<'_>, rule: &Rule, base: f64, noise: &Noise) -> f64 {
    let channels = problem.lattice.channels as f64;
    let chroma_share = colour_shares(noise).nth(1).unwrap_or(1.0);
    let mut weight =
        base * rule.factor * channels.powf(rule.channels) * chroma_share.powf(rule.chroma_share);
    if problem.variation == TotalVariation::Anisotropic {
        weight /= ANISOTROPIC_EXCESS * channels.powf(COLOUR_COUPLING);
    }
    if problem.loss == Loss::Poisson { for_counts(problem, rule.poisson * weight) } else { weight }
}

/// The deviation of the white noise for which the simpler rule gives this weight, for the squared loss.
pub(in super::super) fn white_noise_for(problem: &Problem<'_>, weight: f64, spread: f64) -> f64 {
    /// The weight rises as a power from 1 to 3 of the noise, so this many damped steps reach rounding.
    const STEPS: usize = 100;
    let mut deviation = weight;
    for _ in 0..STEPS {
        let own = for_white_noise(problem, deviation, spread) * problem.lattice.finest_spacing;
        deviation *= (weight / own).cbrt();
    }
    deviation
}

/// Whether the data shows lights on a dark field that lies near the lower bound.
fn is_bound_at_field(problem: &Problem<'_>, levels: &Levels) -> bool {
    const NEAR: f64 = 0.05;
    let height = levels.dark - problem.background - problem.bounds.0;
    levels.is_mostly_dark() && height <= NEAR * (levels.brightest - levels.dark)
}

// The simpler rule's constants were fitted to photographs with white noise. For the squared loss the
// weight is a factor times the noise and the root of the noisiness.
const WHITE_DEBLURRING: f64 = 0.9;
const WHITE_DENOISING: f64 = 0.75;
const WHITE_POISSON: f64 = 0.9;
// For the L1 loss it is a factor times a power of the noisiness, which has a floor. Without a blur, a
// lone outlier goes only if the weight is above one over the number of axes.
const L1_DEBLURRING: f64 = 0.45;
const L1_DENOISING: f64 = 1.1;
const L1_POWER: f64 = 0.3;
const L1_LEAST_NOISINESS: f64 = 0.03;
/// A blur lowers the weight by this power of the kernel's norm.
const KERNEL_POWER: f64 = 0.8;
/// The scene has at least this share of the noise's variance.
const LEAST_SCENE_VARIANCE: f64 = 0.1;

/// The simpler rule.
fn for_white_noise(problem: &Problem<'_>, noise: f64, spread: f64) -> f64 {
    let lattice = &problem.lattice;
    let channels = lattice.channels as f64;
    let axes = lattice.directions.len().max(1) as f64;
    let noisiness = noisiness(noise, spread);

    let squared = noise
        * noisiness.sqrt()
        * if problem.kernel.is_some() { WHITE_DEBLURRING } else { WHITE_DENOISING };
    let weight = match problem.loss {
        Loss::L2 => squared,
        Loss::Poisson => for_counts(problem, WHITE_POISSON * squared),
        Loss::L1 if problem.kernel.is_none() => {
            L1_DENOISING / axes * (channels * noisiness.max(1.0)).powf(L1_POWER)
        }
        Loss::L1 => L1_DEBLURRING * noisiness.max(L1_LEAST_NOISINESS).powf(L1_POWER),
    };

    let coupling = match problem.variation {
        TotalVariation::Anisotropic if axes > 1.0 => ANISOTROPIC_EXCESS.recip(),
        TotalVariation::Anisotropic => 1.0,
        TotalVariation::Isotropic => channels.powf(COLOUR_COUPLING),
    };
    let kernel_norm = match &problem.kernel {
        Some(kernel) => kernel.fold(0.0, |total, value| total + value * value).sqrt(),
        None => 1.0,
    };
    weight * coupling * kernel_norm.powf(KERNEL_POWER)
}

/// The noise over the scene's share of a `contrast` that includes it.
fn noisiness(noise: f64, contrast: f64) -> f64 {
    if noise == 0.0 {
        return 0.0;
    }
    noise / (contrast * contrast - noise * noise).max(LEAST_SCENE_VARIANCE * noise * noise).sqrt()
}

/// Near the data, the Poisson loss is the squared one over the level.
fn for_counts(problem: &Problem<'_>, squared_weight: f64) -> f64 {
    (squared_weight / problem.mean_level().max(f64::MIN_POSITIVE)).min(1.0)
}

/// The standard deviation that differences over [`LAG`] samples show, from a sample of strips.
fn spread(problem: &Problem<'_>) -> f64 {
    let lattice = &problem.lattice;
    let [mut own, mut below] = [0; 2].map(|_| vec![0.0; lattice.strip_len()]);
    let lag = LAG.min(lattice.frame[2].len() - 1);
    let mut along = 0.0;
    let mut down = 0.0;
    let mut count = 0;
    for strip in lattice.sample_strips() {
        problem.read(strip, &mut own);
        problem.read((strip + LAG * lattice.grid[1]).min(lattice.strips() - 1), &mut below);
        for (own, below) in own.chunks(lattice.width()).zip(below.chunks(lattice.width())) {
            let own = &own[lattice.frame[2].clone()];
            let below = &below[lattice.frame[2].clone()];
            along += sum([&own[lag..], own], |[a, b]| (a - b) * (a - b)) / (own.len() - lag) as f64;
            down += sum([own, below], |[a, b]| (a - b) * (a - b)) / own.len() as f64;
            count += lattice.directions.len().clamp(1, 2);
        }
    }
    problem.scale * (0.5 * (along + down) / count as f64).sqrt()
}
