//! The noise that matters to a denoising: that at middle frequencies.
//!
//! The highest frequencies of quiet patches are nearly pure noise, but JPEG coding and demosaicing
//! empty them. The middle ones hold the noise that we want, and whatever texture the scene has
//! everywhere. So the estimate goes from the highest band towards a middle one, as far as that
//! looks like noise: equally strong in many patches, and level towards the lowest frequencies,
//! where a texture keeps rising.

use crate::models::restore::analysis::patches::{BANDS, Bands, Patches};

const LOWEST: usize = 0;
const LOW: usize = 1;
const MIDDLE: usize = 2;
const HIGH: usize = 3;
const HIGHEST: usize = BANDS - 1;

/// The shares of the patches that count as very quiet, quiet and fairly quiet.
const VERY_QUIET: f64 = 0.03;
pub(super) const QUIET: f64 = 0.1;
const FAIRLY_QUIET: f64 = 0.3;

// Fitted by `python -m benchmarks.quality.fit`.
/// How fast trust in the middle band falls with its unevenness and with its rise.
const UNEVENNESS_COST: f64 = 2.0;
const RISE_COST: f64 = 10.2;
/// Noise may rise towards the lowest band by this many times its fall towards the highest.
const ALLOWED_RISE: f64 = 1.03;
/// How strongly a gain is discounted for its tilt.
const TILT_COST: f64 = 6.86;

/// What the quiet patches show. All ratios are logarithms of ratios of amplitudes.
#[derive(Debug)]
pub(super) struct PatchNoise {
    /// The amplitude in the highest band.
    highest: f64,
    /// The quiet ones among the dark, the middling and the bright patches, over the quietest of all.
    gains: [f64; 3],
    /// How much each of those gains differs between the two highest bands.
    tilts: [f64; 3],
    /// The low band over the highest.
    excess: f64,
    /// The middle band over the highest.
    fall: f64,
    /// The lowest band over the middle one.
    rise: f64,
    /// The middle band in fairly quiet patches over that in very quiet ones.
    unevenness: f64,
}

impl PatchNoise {
    pub fn of(patches: &Patches) -> Self {
        let very_quiet = patches.quiet(VERY_QUIET);
        let quiet = patches.quiet(QUIET);
        let spectrum: Bands = std::array::from_fn(|band| (very_quiet[band] * quiet[band]).sqrt());
        let excess = log_ratio(spectrum[LOW], spectrum[HIGHEST]);

        let gain = |bands: Bands, band: usize| log_ratio(bands[band], spectrum[band]);
        let by_level = patches.quiet_by_level(QUIET);
        Self {
            highest: spectrum[HIGHEST].sqrt(),
            gains: by_level.map(|bands| gain(bands, LOW).min(gain(bands, HIGHEST))),
            tilts: by_level.map(|bands| (gain(bands, HIGH) - gain(bands, HIGHEST)).abs()),
            excess: excess.max(0.0),
            fall: log_ratio(spectrum[MIDDLE], spectrum[HIGHEST]).max(0.0),
            rise: log_ratio(spectrum[LOWEST], spectrum[MIDDLE]),
            unevenness: log_ratio(patches.quiet(FAIRLY_QUIET)[MIDDLE], very_quiet[MIDDLE]).max(0.0),
        }
    }

    /// The standard deviation of white noise that is as strong at middle frequencies.
    pub fn deviation(&self) -> f64 {
        // Photon noise grows with the level, and the quietest patches are then only the dark ones.
        // It raises the highest bands alike, which a texture does not.
        let mut power_gain = 0.0;
        for (gain, tilt) in self.gains.iter().zip(self.tilts) {
            power_gain += (2.0 * (gain - TILT_COST * tilt).max(0.0)).exp() / 3.0;
        }

        let extra_rise = (self.rise - ALLOWED_RISE * self.fall).max(0.0);
        let trust = (-UNEVENNESS_COST * self.unevenness - RISE_COST * extra_rise).exp();
        self.highest * power_gain.sqrt() * (trust * self.excess).exp()
    }
}

/// The noise of the chrominance over that of the luminance: 1 if the channels' noise is
/// independent, and less if they share it.
pub(super) fn chroma_share(luminance: &Patches, chrominance: Option<&Patches>) -> f64 {
    const LEAST: f64 = 0.135;
    let power = chrominance.map_or(0.0, |patches| patches.quiet(QUIET)[MIDDLE]);
    (power / luminance.quiet(QUIET)[MIDDLE]).sqrt().clamp(LEAST, 1.0)
}

/// The power of quiet patches at about [`LOW_FREQUENCY`], which the noise there cannot much exceed.
pub(super) fn low_band_power(patches: &Patches) -> f64 {
    let mut powers = patches.quiet_by_level(QUIET).map(|bands| bands[LOW]);
    crate::numeric::statistics::median(&mut powers)
}

/// In cycles per sample.
pub(super) const LOW_FREQUENCY: f64 = 0.165;

fn log_ratio(power: f64, other: f64) -> f64 {
    0.5 * (power / other).ln()
}
