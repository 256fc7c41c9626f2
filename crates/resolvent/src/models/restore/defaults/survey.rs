//! All that the weight and the regularizers take from the data.

use super::weight;
use crate::error::Result;
use crate::models::restore::Loss;
use crate::models::restore::analysis::levels::Levels;
use crate::models::restore::analysis::noise::{Measured, Noise};
use crate::models::restore::analysis::thumbnail::Thumbnail;
use crate::structures::total_variation::{Colours, Problem};

/// What was measured in one part of the data, in its units. Tiles share one, so that they solve one model.
#[derive(Clone, Debug)]
pub struct Survey {
    pub(in super::super) colours: Colours,
    /// How far the light is above the dark.
    pub(in super::super) contrast: f64,
    /// How far the brightest sample is above the brightest area, over the contrast. It is large for stars and lamps.
    pub(in super::super) peak: f64,
    /// The default weight of the total variation, and the noise behind it.
    pub(in super::super) choice: weight::Choice,
    /// Whether the data had enough patches to show its noise.
    pub(in super::super) has_patches: bool,
}

impl Survey {
    pub(in super::super) fn of(problem: &Problem<'_>, levels: Option<&Levels>) -> Result<Self> {
        let thumbnail = Thumbnail::of(problem);
        let colours = thumbnail.colours()?;
        // Counts and volumes come straight from a sensor.
        let is_white = problem.loss == Loss::Poisson || problem.lattice.directions.len() == 3;
        let measured = Measured::of(problem, &colours, &thumbnail, is_white);

        let ranges = problem.channels.iter().map(|own| own.greatest - own.least);
        let range = ranges.fold(0.0, f64::max);
        let light = levels.map_or(0.0, |own| own.typical_light - own.darkest);
        let contrast =
            [light, 0.5 * range, problem.scale].into_iter().find(|&own| own > 0.0).unwrap_or(1.0);
        let greatest =
            problem.channels.iter().map(|own| own.greatest).fold(f64::NEG_INFINITY, f64::max);
        let peak = levels.map_or(0.0, |own| (greatest - own.brightest) / contrast);

        let noise = measured.as_ref().map(|own| (own, own.noise(problem, &colours, contrast)));
        let choice = weight::choose(problem, &colours, noise, levels, is_white);
        Ok(Self { colours, contrast, peak, choice, has_patches: measured.is_some() })
    }

    /// The default weight.
    pub fn weight(&self) -> f64 {
        self.choice.weight
    }

    /// The noise for which `weight` would be about the default.
    pub(in super::super) fn noise_for(&self, problem: &Problem<'_>, weight: f64) -> Noise {
        if weight == self.choice.weight {
            return self.choice.noise.clone();
        }
        let deviation = |weight| weight::white_noise_for(problem, weight, self.choice.spread);
        if self.choice.weight == 0.0 {
            return Noise::white(deviation(weight), problem.lattice.channels);
        }
        self.choice.noise.clone().scaled(deviation(weight) / deviation(self.choice.weight))
    }
}
