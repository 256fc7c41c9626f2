//! The default weight.
//!
//! - With a blur, it matches the best linear filter for the spectra of the scene and the noise.
//! - Without one, it is the noise `σ` times a power of `σ / contrast`, up to a constant.
//! - Both are in proportion to the sparsity of the edges, since total variation costs a scene with
//!   few edges less than a quadratic penalty does.
//!
//! Signals, tiny images, data with few whole patches, and the L1 loss have a simpler rule, which
//! takes the noise to be white.

use super::patch_noise::{PatchNoise, chroma_share, low_band_power};
use super::spectral_model::LinearFilter;
use crate::models::restore::analysis::levels::Levels;
use crate::models::restore::analysis::patches::Patches;
use crate::models::restore::analysis::{Component, white_noise};
use crate::models::restore::{Loss, Reading, TotalVariation};
use crate::numeric::scalar::to_digits;
use crate::numeric::vector::sum;
use crate::structures::total_variation::Problem;
use ndarray::Array3;

/// A factor on the weight, and the exponents of further ones.
struct Rule {
    factor: f64,
    channels: f64,
    chroma_share: f64,
    /// A further factor for the Poisson loss.
    poisson: f64,
}

// Fitted by `python -m benchmarks.quality.fit`.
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

/// A weight and the standard deviation of the noise behind it, in the data's units.
pub(in super::super) struct Choice {
    pub weight: f64,
    pub noise: f64,
}

pub(in super::super) fn choose(problem: &Problem<'_>) -> Choice {
    let spread = spread(problem);
    let is_underdetermined = problem.kernel.is_some() || problem.is_censored();
    let least_noise = if is_underdetermined { LEAST_NOISE * spread } else { 0.0 };

    let mut choice = match from_spectra(problem, spread, least_noise) {
        Some(choice) => {
            let least_weight = for_white_noise(problem, least_noise, spread);
            Choice { weight: choice.weight.max(least_weight), ..choice }
        }
        None => {
            let noise = white_noise::estimate(problem);
            Choice { weight: for_white_noise(problem, noise.max(least_noise), spread), noise }
        }
    };
    choice.weight = to_digits(choice.weight * problem.lattice.finest_spacing, super::DIGITS);
    choice
}

/// `None` where the simpler rule applies.
fn from_spectra(problem: &Problem<'_>, spread: f64, least_noise: f64) -> Option<Choice> {
    if problem.loss == Loss::L1 {
        return None;
    }
    let luminance = Component::luminance(problem);
    let patches = Patches::of(&luminance)?;
    let channels = problem.lattice.channels as f64;
    let mut chroma = 1.0;
    if channels > 1.0 {
        chroma = chroma_share(&patches, Patches::of(&Component::chrominance(problem)).as_ref());
    }
    // From the luminance's noise in working units to a channel's in the data's.
    let to_channel = problem.scale * ((1.0 + (channels - 1.0) * chroma * chroma) / channels).sqrt();

    let (rule, base) = match &problem.kernel {
        Some(kernel) => {
            let filter = best_filter(problem, &luminance, &patches, kernel, least_noise);
            let (rule, fullness) = deblurring_rule(problem);
            let weight =
                problem.scale * filter.matching_weight() * fullness.powf(FULLNESS_EXPONENT);
            (rule, Choice { weight, noise: to_channel * filter.noise })
        }
        None => {
            let noise = noise_for_denoising(problem, &patches, to_channel);
            let weight = noise * noisiness(noise, spread).powf(NOISINESS_EXPONENT);
            (DENOISING, Choice { weight, noise })
        }
    };
    let sparsity = patches.sparsity();
    explain(format_args!(
        "scale: {}, to_channel: {to_channel}, noise: {}, spread: {spread}, sparsity: {sparsity}, \
         chroma_share: {chroma}",
        problem.scale, base.noise
    ));

    let mut weight = base.weight * rule.factor * sparsity;
    weight *= channels.powf(rule.channels) * chroma.powf(rule.chroma_share);
    if problem.variation == TotalVariation::Anisotropic {
        weight /= ANISOTROPIC_EXCESS * channels.powf(COLOUR_COUPLING);
    }
    if problem.loss == Loss::Poisson {
        weight = for_counts(problem, rule.poisson * weight);
    }
    weight.is_finite().then_some(Choice { weight, ..base })
}

fn best_filter(
    problem: &Problem<'_>,
    luminance: &Component,
    patches: &Patches,
    kernel: &Array3<f64>,
    least_noise: f64,
) -> LinearFilter {
    // Counts and volumes come straight from a sensor, whose noise is white.
    let is_white = problem.loss == Loss::Poisson || problem.lattice.directions.len() == 3;
    let quiet_power = if is_white { 0.0 } else { low_band_power(patches) };
    let least_noise = least_noise / problem.scale;
    let values = luminance.values.view();
    let filter = LinearFilter::best(values, kernel, &problem.lattice, quiet_power, least_noise);
    explain(format_args!("{filter:?}"));
    filter
}

/// The rule, and the fullness of a dark field's lights, or else one.
fn deblurring_rule(problem: &Problem<'_>) -> (Rule, f64) {
    let Some(levels) = Levels::of(problem).filter(|levels| is_bound_at_field(problem, levels))
    else {
        return (DEBLURRING, 1.0);
    };
    explain(format_args!("fullness: {}", levels.fullness()));
    (DARK_FIELD, levels.fullness())
}

fn noise_for_denoising(problem: &Problem<'_>, patches: &Patches, to_channel: f64) -> f64 {
    /// Correlated noise is at most this many times as strong as the white noise that it seems.
    const GREATEST_EXCESS: f64 = 10.0;
    let measures = PatchNoise::of(patches);
    explain(format_args!("{measures:?}"));
    if problem.loss == Loss::Poisson {
        return white_noise::estimate(problem);
    }
    let noise = to_channel * measures.deviation();
    // A clean drawing's edges pass for noise in the patches. Filling its holes must not blur them.
    if problem.count(0, Reading::Missing) > 0 {
        return noise.min(GREATEST_EXCESS * white_noise::estimate(problem));
    }
    noise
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

/// Shows what was measured to the script that fits the constants.
fn explain(measures: std::fmt::Arguments<'_>) {
    if std::env::var_os("RESOLVENT_EXPLAIN_WEIGHT").is_some() {
        eprintln!("{measures}");
    }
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
