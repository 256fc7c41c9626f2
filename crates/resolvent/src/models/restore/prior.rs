//! The smooth and the adaptive regularizer for some data.

use super::analysis::noise::{Mean, Noise};
use super::defaults::survey::Survey;
use super::{Loss, Reading, Regularizer};
use crate::error::{Error, Result};
use crate::numeric::memory::Aligned;
use crate::numeric::sliding::{Gains, Linear, Ratio, Side};
use crate::problem::total_variation::rough_solution;
use crate::structures::total_variation::{Adaptive, Prior, Problem, Smooth};

/// The smooth variation's sizes, over the data's contrast. Lights on a dark field have soft edges, and are many times as
/// bright once they are deblurred.
const OF_PICTURES: Smooth = Smooth { knee: 0.012, reach: 5.0 };
const OF_LIGHTS: Smooth = Smooth { knee: 0.2, reach: 150.0 };
const GREATEST_PEAK: f64 = 6.0;

/// A smooth pilot has this share of the weight, since what it loses does not come back.
const PILOT_WEIGHT: f64 = 0.85;
/// Without a blur, the first pilot keeps the coefficients above so many deviations of their noise.
const THRESHOLD: f64 = 2.7;

/// The adaptive regularizer's strength. At one it would be a Wiener filter, if the windows did not overlap.
const STRENGTH: f64 = 0.65;
/// A pilot's coefficient counts as at least this share of its noise.
const LEAST_OF_NOISE: f64 = 0.13;
/// A pilot that comes from a solve has lost fine detail, so there it is at least this share of the contrast too.
const LEAST_OF_CONTRAST: f64 = 0.025;
/// On the weaker colour axes both are less, by this power of their gain.
const COLOUR_POWER: f64 = 0.5;
/// A difference counts as at most so many times the scene's height. That keeps the weights from zero, as the proof needs.
const GREATEST_DIFFERENCE: f64 = 2.0;

/// Gives the problem its regularizer. It has its weight, which is `weight` in the data's units.
pub(super) fn set(
    problem: &mut Problem<'_>,
    regularizer: Regularizer,
    survey: &Survey,
    weight: f64,
) -> Result<()> {
    let contrast = survey.contrast / problem.scale;
    // Points that stand out of the data stand out far more once they are deblurred.
    let height = contrast * survey.peak.clamp(1.0, GREATEST_PEAK).powi(2);
    problem.colours = survey.colours.clone();
    problem.prior = Prior::Smooth(if survey.choice.is_dark_field {
        Smooth { knee: OF_LIGHTS.knee * contrast, reach: OF_LIGHTS.reach * contrast }
    } else {
        Smooth { knee: OF_PICTURES.knee * contrast, reach: OF_PICTURES.reach * height }
    });
    if regularizer == Regularizer::Smooth {
        return Ok(());
    }

    if problem.loss != Loss::L2 {
        let reason = "the adaptive regularizer needs the L2 loss; take the smooth one";
        return Err(Error::Unsupported(reason.into()));
    }
    let noise = survey.noise_for(problem, weight);
    problem.prior = Prior::Adaptive(Box::new(adaptive(problem, &noise, contrast, height)));
    problem.colours.gains.fill(1.0);
    Ok(())
}

/// The problem has the smooth regularizer.
fn adaptive(problem: &mut Problem<'_>, noise: &Noise, contrast: f64, height: f64) -> Adaptive {
    let is_missing = |channel| problem.count(channel, Reading::Missing) > 0;
    let is_direct = problem.kernel.is_none() && !(0..problem.lattice.channels).any(is_missing);
    let deviation = noise.deviation() / problem.scale;
    let (pilot, least_amplitude) = if is_direct {
        (denoised(problem, noise), LEAST_OF_NOISE)
    } else {
        (smoothly_restored(problem), LEAST_OF_NOISE.hypot(LEAST_OF_CONTRAST * contrast / deviation))
    };

    let sliding = problem.lattice.sliding(Side::Three);
    let gains = &problem.colours.gains;
    let least_power = |gain: &f64| (least_amplitude * (gains[0] / gain).powf(COLOUR_POWER)).powi(2);
    Adaptive {
        pilot,
        variances: noise.variances(problem, &sliding, Mean::ByPower),
        level: noise.working_level(problem),
        strength: STRENGTH,
        least_powers: gains.iter().map(least_power).collect(),
        stiffness: STRENGTH * (deviation / (GREATEST_DIFFERENCE * height)).powi(2),
        sliding,
    }
}

/// On the colour axes: a rough solution of the problem.
fn smoothly_restored(problem: &mut Problem<'_>) -> Aligned<f32> {
    let weight = problem.weight;
    problem.weight = PILOT_WEIGHT * weight;
    let mut pilot = rough_solution(problem);
    problem.weight = weight;

    let to_axes = problem.colours.to_axes();
    problem.lattice.for_strips([&mut pilot], &|_, [values]| to_axes.apply(values));
    pilot
}

/// On the colour axes: a threshold in a sliding cosine transform, and then a Wiener filter that this guides.
fn denoised(problem: &Problem<'_>, noise: &Noise) -> Aligned<f32> {
    let lattice = &problem.lattice;
    let [mut data, mut first, mut second] =
        [0; 3].map(|_| Aligned::<f32>::zeros(lattice.field_len()));
    problem.write_field(&mut data);
    let to_axes = problem.colours.to_axes();
    lattice.for_strips([&mut data], &|_, [values]| to_axes.apply(values));

    let sliding =
        lattice.sliding(if lattice.directions.len() == 3 { Side::Four } else { Side::Eight });
    let shrink = |factor: f64, is_hard: bool, guide: &[f32], target: &mut [f32]| {
        let frequencies = sliding.frequencies().cycle();
        let ratio = |(variance, frequency): (f64, [usize; 3])| {
            let denominator = Linear::new(1.0, factor * variance);
            let numerator = if frequency == [0; 3] { denominator } else { Linear::new(1.0, 0.0) };
            Ratio { numerator, denominator }
        };
        let ratios = noise
            .variances(problem, &sliding, Mean::Plain)
            .into_iter()
            .zip(frequencies)
            .map(ratio)
            .collect();

        let load = |strip: usize, values: &mut [f32], own: &mut [f32]| {
            values.copy_from_slice(lattice.strip(&data, strip));
            own.copy_from_slice(lattice.strip(guide, strip));
        };
        let gains = Gains { ratios, is_hard, level: noise.working_level(problem) };
        sliding.filter(&gains, &load, target, &|_, filtered, target| {
            target.copy_from_slice(filtered);
            [0.0; 2]
        });
    };
    shrink(THRESHOLD.powi(2), true, &data, &mut first);
    shrink(1.0, false, &first, &mut second);
    second
}
