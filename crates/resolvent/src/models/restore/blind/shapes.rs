//! The blurs that can be estimated, by their spectra.

use crate::models::restore::BlurKind;
use std::f64::consts::{PI, TAU};
use std::fmt;

/// Sizes are in pixels.
#[derive(Clone, Copy, Debug)]
pub(super) enum Blur {
    Gaussian { sigma: f64 },
    Disk { radius: f64 },
    Motion { length: f64, degrees: f64 },
}

/// The ratios between the sizes that are tried first. A disk's rings make its optimum narrow.
const GAUSSIAN_RATIO: f64 = 1.25;
const DISK_RATIO: f64 = 1.06;
/// Short motions have too few stripes for the cepstrum, so they are tried at every so many degrees.
const SHORT_LENGTHS: [f64; 3] = [4.0, 7.0, 12.0];
const DEGREES_STEP: usize = 20;

impl Blur {
    /// Blurs to start the search from, up to a diameter of `longest`.
    pub fn grid(kind: BlurKind, longest: f64) -> Vec<Self> {
        let sizes = |least: f64, ratio: f64, greatest: f64| {
            let all = std::iter::successors(Some(least), move |size| Some(size * ratio));
            all.take_while(move |&size| size <= greatest)
        };
        // A smaller blur cannot be told from the pixel's own, nor a larger one from the scene.
        const LEAST_SIGMA: f64 = 0.6;
        const LEAST_RADIUS: f64 = 1.2;
        const SIGMAS_IN_LONGEST: f64 = 8.0;
        const RADII_IN_LONGEST: f64 = 3.0;
        match kind {
            BlurKind::Gaussian => sizes(LEAST_SIGMA, GAUSSIAN_RATIO, longest / SIGMAS_IN_LONGEST)
                .map(|sigma| Self::Gaussian { sigma })
                .collect(),
            BlurKind::Disk => sizes(LEAST_RADIUS, DISK_RATIO, longest / RADII_IN_LONGEST)
                .map(|radius| Self::Disk { radius })
                .collect(),
            BlurKind::Motion => {
                let angles = (0..180).step_by(DEGREES_STEP).map(f64::from);
                let at = |degrees| SHORT_LENGTHS.map(|length| Self::Motion { length, degrees });
                angles.flat_map(at).collect()
            }
        }
    }

    /// The blurs around this one, at `share` of the first steps of a search.
    pub fn neighbours(self, share: f64) -> Vec<Self> {
        let both_ways = |ratio: f64| [0.5, -0.5].map(|half| ratio.powf(half * share));
        match self {
            Self::Gaussian { sigma } => both_ways(GAUSSIAN_RATIO)
                .map(|ratio| Self::Gaussian { sigma: sigma * ratio })
                .into(),
            Self::Disk { radius } => {
                both_ways(DISK_RATIO).map(|ratio| Self::Disk { radius: radius * ratio }).into()
            }
            Self::Motion { length, degrees } => {
                // Both steps move the ends of the streak by about a third of a pixel.
                const STEP: f64 = 0.6;
                let along = (STEP * share).min(0.5 * length);
                let turn = (STEP * share / length).to_degrees();
                vec![
                    Self::Motion { length: length + along, degrees },
                    Self::Motion { length: length - along, degrees },
                    Self::Motion { length, degrees: degrees + turn },
                    Self::Motion { length, degrees: degrees - turn },
                ]
            }
        }
    }

    /// The motions whose ends lie within half a pixel of this one's. Other blurs have none.
    pub fn staircases(self) -> Vec<Self> {
        let Self::Motion { length, degrees } = self else { return Vec::new() };
        const SIDEWAYS: [f64; 9] = [0.0, -0.1, 0.1, -0.2, 0.2, -0.35, 0.35, -0.5, 0.5];
        const ALONG: [f64; 3] = [0.0, -0.25, 0.25];
        let turned = |sideways: f64| degrees + (2.0 * sideways / length).to_degrees();
        let at = |along: f64| {
            SIDEWAYS
                .map(|sideways| Self::Motion { length: length + along, degrees: turned(sideways) })
        };
        ALONG.into_iter().flat_map(at).collect()
    }

    /// The same blur in an image that is `factor` times as large.
    pub fn enlarged(self, factor: f64) -> Self {
        match self {
            Self::Gaussian { sigma } => Self::Gaussian { sigma: factor * sigma },
            Self::Disk { radius } => Self::Disk { radius: factor * radius },
            Self::Motion { length, degrees } => Self::Motion { length: factor * length, degrees },
        }
    }

    /// The standard deviation in the direction in which it is widest.
    pub fn width(self) -> f64 {
        match self {
            Self::Gaussian { sigma } => sigma,
            Self::Disk { radius } => radius / 2.0,
            Self::Motion { length, .. } => length / 12.0_f64.sqrt(),
        }
    }

    /// The greatest slope of a blurred step of height one.
    pub fn steepest_edge(self) -> f64 {
        match self {
            Self::Gaussian { sigma } => (TAU.sqrt() * sigma).recip(),
            Self::Disk { radius } => 2.0 / (PI * radius),
            Self::Motion { .. } => 1.0,
        }
    }

    /// The share of the power that it keeps at a frequency, in cycles per pixel.
    pub fn gain(self, down: f64, across: f64) -> f64 {
        let square = down * down + across * across;
        // A pixel's area blurs like a Gaussian of variance 1/12.
        let pixel = || (-TAU * TAU * square / 12.0).exp();
        match self {
            Self::Gaussian { sigma } => (-(TAU * sigma).powi(2) * square).exp(),
            Self::Disk { radius } => {
                let phase = TAU * radius * square.sqrt();
                (2.0 * libm::j1(phase) / phase).powi(2) * pixel()
            }
            Self::Motion { .. } => {
                let phase = self.motion_phase(down, across);
                if phase == 0.0 { 1.0 } else { (phase.sin() / phase).powi(2) }
            }
        }
    }

    /// A motion's gain with its zeros smoothed over.
    pub fn envelope(self, down: f64, across: f64) -> f64 {
        let phase = self.motion_phase(down, across);
        (1.0 + phase * phase / 3.0 + 2.0 * phase.powi(4) / (8.0 + phase * phase)).recip()
    }

    fn motion_phase(self, down: f64, across: f64) -> f64 {
        let Self::Motion { length, degrees } = self else { return 0.0 };
        let (rise, run) = degrees.to_radians().sin_cos();
        PI * length * (across * run - down * rise)
    }
}

impl fmt::Display for Blur {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Gaussian { sigma } => write!(formatter, "gaussian:{sigma:.2}"),
            Self::Disk { radius } => write!(formatter, "disk:{radius:.2}"),
            Self::Motion { length, degrees } => {
                write!(formatter, "motion:{length:.1},{:.1}", degrees.rem_euclid(180.0))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::models::restore::Psf;
    use num_complex::Complex;

    #[test]
    fn the_gain_is_that_of_the_printed_psf() {
        for blur in [
            Blur::Gaussian { sigma: 1.7 },
            Blur::Disk { radius: 5.3 },
            Blur::Motion { length: 15.0, degrees: -30.0 },
        ] {
            let kernel = blur.to_string().parse::<Psf>().unwrap().to_array(2).unwrap();
            for (down, across) in [(0.02, 0.03), (-0.05, 0.04), (0.1, 0.02), (0.07, 0.12)] {
                let wave = |(index, &value): (ndarray::IxDyn, &f64)| {
                    let cycles = down * index[0] as f64 + across * index[1] as f64;
                    Complex::from_polar(value, TAU * cycles)
                };
                let direct = kernel.indexed_iter().map(wave).sum::<Complex<f64>>().norm();
                assert!((direct - blur.gain(down, across).sqrt()).abs() < 0.01, "{blur}");
            }
        }
    }
}
