//! The noise, as a spectrum on each colour axis times a function of the brightness.
//!
//! Quiet patches show the noise, and whatever texture the scene has everywhere. Their highest bands are nearly pure
//! noise, and give its level and its width. But a camera's processing empties those bands, and leaves most of its noise
//! in the lower ones. So where the spectrum falls steeply, the lower bands count as far as they level off: noise is
//! hardly stronger at a coarser scale, where a scene keeps rising.

use super::patches::{self, BAND_CENTRES, BANDS, Bands, Patch, band_of, quiet_power};
use super::thumbnail::Thumbnail;
use crate::numeric::sliding::{Level, Sliding, cosine};
use crate::structures::total_variation::{Colours, Problem};
use std::ops::Range;

/// The share of the patches that counts as quiet: of all, and of those with about one brightness.
const QUIET: f64 = 0.05;
const QUIET_BY_LEVEL: f64 = 0.1;

const HIGHEST_BAND: usize = BANDS - 1;
/// Where most of the noise is that matters.
pub(in super::super) const MIDDLE_BAND: usize = 2;
/// The band at which the fine patches are compared with the thumbnail's, and the latter's. It is half as high.
const FINE_BAND: usize = 1;
const COARSE_BAND: usize = 3;

/// The amplitude's fall from the middle band to the highest: from that of raw noise to that of processed noise.
const PROCESSED_FALL: Range<f64> = 2.0..3.2;
/// Its rise from the fine band to the coarse one: from that of noise to that of a texture.
const TEXTURE_RISE: Range<f64> = 2.2..3.3;

/// At any brightness, the variance is within this factor of that in the quiet patches. Processed noise has the spectrum of
/// a texture, so there is less to tell a change of its level by.
const GREATEST_RAW_LEVEL: f64 = 8.0;
const GREATEST_PROCESSED_LEVEL: f64 = 1.7;

/// Processing flattens quiet areas most, so faint noise is up to this many times as strong elsewhere. Noise counts as faint
/// below this share of the contrast.
const GREATEST_EXCESS: f64 = 2.5;
const FAINT: f64 = 0.04;
/// It also wipes out the colour noise there. The power of that is at least the brightness's in the lowest band, and in each
/// next one less by this factor.
const COLOUR_FALL: f64 = 0.5;

/// In the data's units.
#[derive(Clone, Debug)]
pub(in super::super) struct Noise {
    /// For each colour axis, the variance in each band.
    pub spectra: Vec<Bands>,
    /// A factor on all of them, by the brightness on the first axis.
    pub level: Level,
}

/// How a coefficient's variance comes from those of the frequencies that it covers.
#[derive(Clone, Copy, PartialEq)]
pub(in super::super) enum Mean {
    /// Its true one.
    Plain,
    /// Each frequency counts by its own power. A small window needs that, to remove correlated noise where it is strong.
    ByPower,
}

/// What the patches show, in working units.
pub(in super::super) struct Measured {
    /// The power of the quiet patches on each colour axis, at a level of one.
    pub quiet: Vec<Bands>,
    level: Level,
    /// From zero to one: how far the spectrum levels off, and how far the noise is processed too.
    trust: f64,
    processing: f64,
    pub sparsity: f64,
}

/// From zero at the range's start to one at its end, by the logarithm of the amplitude for a ratio of powers.
fn ramp(ratio: f64, range: Range<f64>) -> f64 {
    ((ratio.sqrt() / range.start).ln() / (range.end / range.start).ln()).clamp(0.0, 1.0)
}

impl Measured {
    /// `None` if the data has too few patches. A sensor's own noise `is_white`.
    pub fn of(
        problem: &Problem<'_>,
        colours: &Colours,
        thumbnail: &Thumbnail,
        is_white: bool,
    ) -> Option<Self> {
        let mut patches = patches::of_data(problem, colours)?;
        let sparsity = patches::sparsity(&patches);
        let overall = quiet_power(&patches, 0, QUIET);
        let steepness = if is_white {
            0.0
        } else {
            ramp(overall[MIDDLE_BAND] / overall[HIGHEST_BAND], PROCESSED_FALL)
        };
        let coarse = if is_white { None } else { patches::of_thumbnail(thumbnail, colours) };
        let trust = coarse.map_or(0.0, |coarse| {
            1.0 - ramp(
                quiet_power(&coarse, 0, QUIET)[COARSE_BAND] / overall[FINE_BAND],
                TEXTURE_RISE,
            )
        });

        let greatest =
            GREATEST_RAW_LEVEL.powf(1.0 - steepness) * GREATEST_PROCESSED_LEVEL.powf(steepness);
        let level = level_of(&patches, greatest);
        for patch in &mut patches {
            let factor = level.at(patch.brightness).recip();
            patch
                .halves
                .as_flattened_mut()
                .as_flattened_mut()
                .iter_mut()
                .for_each(|own| *own *= factor);
        }
        let quiet =
            (0..colours.gains.len()).map(|axis| quiet_power(&patches, axis, QUIET)).collect();
        Some(Self { quiet, level, trust, processing: trust * steepness, sparsity })
    }

    /// The `contrast` is in the data's units.
    pub fn noise(&self, problem: &Problem<'_>, colours: &Colours, contrast: f64) -> Noise {
        let mut spectra: Vec<Bands> = self.quiet.iter().map(|quiet| self.noise_in(quiet)).collect();
        let faint = spectra.len() as f64 * (FAINT * contrast / problem.scale).powi(2);
        let faintness = faint / (spectra[0][MIDDLE_BAND] * self.level.typical());
        let excess = 1.0 + self.processing * faintness.powi(2).min(GREATEST_EXCESS.powi(2) - 1.0);

        let of_brightness = spectra[0];
        for spectrum in &mut spectra[1..] {
            for (band, own) in spectrum.iter_mut().enumerate() {
                *own =
                    own.max(self.processing * of_brightness[band] * COLOUR_FALL.powi(band as i32));
            }
        }

        let offset = brightness_offset(problem, colours);
        let knots = self.level.knots.map(|knot| offset + problem.scale * knot);
        Noise { spectra, level: Level { knots, ..self.level } }
            .scaled(problem.scale * excess.sqrt())
    }

    /// The part of a quiet spectrum that is noise.
    fn noise_in(&self, quiet: &Bands) -> Bands {
        let mut powers = *quiet;
        // Shading fills the lowest band even in quiet patches.
        powers[0] = quiet[1] * (quiet[1] / quiet[2]).sqrt().clamp(1.0, 2.0);

        // White noise that was smoothed by a Gaussian goes on like this from the two highest bands.
        let depth = |band: usize| BAND_CENTRES[HIGHEST_BAND].powi(2) - BAND_CENTRES[band].powi(2);
        let step = (quiet[HIGHEST_BAND - 1] / quiet[HIGHEST_BAND]).max(1.0);
        std::array::from_fn(|band| {
            let smoothed =
                quiet[HIGHEST_BAND] * step.powf(self.trust * depth(band) / depth(HIGHEST_BAND - 1));
            smoothed.min(powers[band]).powf(1.0 - self.processing)
                * powers[band].powf(self.processing)
        })
    }
}

/// The brightness that is zero in working units.
fn brightness_offset(problem: &Problem<'_>, colours: &Colours) -> f64 {
    problem.channels.iter().zip(colours.axes.row(0)).map(|(own, share)| share * own.offset).sum()
}

/// The brightness raises all bands of the noise alike, and a texture some more than others. So a rise counts the less, the
/// more the bands disagree about it.
fn level_of(patches: &[Patch], greatest: f64) -> Level {
    let overall = quiet_power(patches, 0, QUIET_BY_LEVEL);
    let parts: [_; Level::KNOTS] = std::array::from_fn(|part| {
        &patches[part * patches.len() / Level::KNOTS..(part + 1) * patches.len() / Level::KNOTS]
    });
    let of_part = |part: &[Patch]| {
        let own = quiet_power(part, 0, QUIET_BY_LEVEL);
        let rises = |first: usize| (first..BANDS).map(|band| own[band] / overall[band]);
        let least = rises(MIDDLE_BAND).fold(f64::INFINITY, f64::min);
        let agreed = least * (least / rises(FINE_BAND).fold(0.0, f64::max));
        least.min(agreed.max(1.0)).clamp(greatest.recip(), greatest)
    };
    Level { knots: parts.map(|part| part[part.len() / 2].brightness), values: parts.map(of_part) }
}

impl Noise {
    pub fn white(deviation: f64, channels: usize) -> Self {
        Self { spectra: vec![[deviation * deviation; BANDS]; channels], level: Level::CONSTANT }
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.spectra.as_flattened_mut().iter_mut().for_each(|own| *own *= factor * factor);
        self
    }

    /// The root of the mean of a `power` of the spectra, at the typical level.
    pub fn amplitude(&self, power: impl Fn(&Bands) -> f64) -> f64 {
        let mean = self.spectra.iter().map(power).sum::<f64>() / self.spectra.len() as f64;
        (self.level.typical() * mean).sqrt()
    }

    /// That of one sample in one channel.
    pub fn deviation(&self) -> f64 {
        let frequencies = || ndarray::indices((patches::SIDE, patches::SIDE)).into_iter();
        let total = |spectrum: &Bands| {
            frequencies().map(|(down, across)| spectrum[band_of(down, across)]).sum::<f64>()
        };
        self.amplitude(total) / patches::SIDE as f64
    }

    pub fn working_level(&self, problem: &Problem<'_>) -> Level {
        let offset = brightness_offset(problem, &problem.colours);
        Level { knots: self.level.knots.map(|knot| (knot - offset) / problem.scale), ..self.level }
    }

    /// In working units, for each colour axis and each coefficient of a window. The planes of a volume have
    /// independent noise.
    pub fn variances(&self, problem: &Problem<'_>, sliding: &Sliding, mean: Mean) -> Vec<f64> {
        let sides = sliding.sides();
        let rows = if sides[1] > 1 { 1 } else { 0 };
        let [of_rows, of_columns] = [sides[rows], sides[2]].map(overlaps);
        let variance = |spectrum: &Bands, frequency: [usize; 3]| {
            let moment = |power: i32| {
                let shares = ndarray::indices((patches::SIDE, patches::SIDE)).into_iter().map(
                    |(down, across)| {
                        of_rows[frequency[rows]][down]
                            * of_columns[frequency[2]][across]
                            * (spectrum[band_of(down, across)] / spectrum[0]).powi(power)
                    },
                );
                shares.sum::<f64>()
            };
            let relative = if mean == Mean::Plain { moment(1) } else { moment(2) / moment(1) };
            relative * spectrum[0] / problem.scale.powi(2)
        };
        self.spectra
            .iter()
            .flat_map(|own| sliding.frequencies().map(|frequency| variance(own, frequency)))
            .collect()
    }
}

/// For each cosine of a window, the share of its variance that comes from each cosine of a patch around it.
fn overlaps(side: usize) -> Vec<[f64; patches::SIDE]> {
    let places = patches::SIDE + 1 - side;
    let share = |own: usize, other: usize| {
        let product = |place: usize| {
            (0..side)
                .map(|at| cosine(side, own, at) * cosine(patches::SIDE, other, place + at))
                .sum::<f64>()
        };
        (0..places).map(|place| product(place).powi(2)).sum::<f64>() / places as f64
    };
    (0..side).map(|own| std::array::from_fn(|other| share(own, other))).collect()
}
