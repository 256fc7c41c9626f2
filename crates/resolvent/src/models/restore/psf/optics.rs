//! The PSF of a fluorescence microscope, by vectorial diffraction.
//!
//! The model is that of Richards and Wolf for a freely rotating dipole, with Gibson and Lanni's
//! path difference for a point at some depth in a sample whose refractive index is not the
//! immersion's (as in Aguet et al., Optics Express 17, 2009). The coverslip is taken to be the one
//! that the objective was designed for. The PSF has rotational symmetry, so it is computed as one
//! radial profile for each plane.

use super::Sampling;
use crate::error::{Error, Result, require_non_negative, require_positive};
use ndarray::{Array3, ArrayD, Axis};
use num_complex::Complex;
use std::f64::consts::{PI, TAU};

const AIR: f64 = 1.0;
const WATER: f64 = 1.333;
const GLYCEROL: f64 = 1.47;
const OIL: f64 = 1.515;
const COVERSLIP: f64 = 1.515;

/// The diameter of the Airy disk, in wavelengths over the aperture.
const AIRY_DIAMETER: f64 = 1.22;
/// Samples of a radial profile in one Airy diameter.
const RADIAL_SAMPLES: f64 = 64.0;
/// The PSF reaches this many depths of focus from its centre, and at least as many Airy radii.
const WIDEFIELD_REACH: f64 = 4.0;
const CONFOCAL_REACH: f64 = 2.0;
/// More steps than this in an integral come only from a slip in the units.
const MOST_STEPS: usize = 4000;

/// A fluorescence microscope, for [`Psf::from_optics`](super::Psf::from_optics).
///
/// Lengths are in micrometres, as the data's [spacing](super::super::Restore::spacing) must be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Optics {
    aperture: f64,
    emission: f64,
    /// `None` for a widefield microscope.
    excitation: Option<f64>,
    pinhole: f64,
    immersion: f64,
    /// `None` if it is the immersion's.
    sample: Option<f64>,
    depth: f64,
}

impl Optics {
    /// A widefield microscope with this numerical aperture and emission wavelength.
    pub fn widefield(aperture: f64, wavelength: f64) -> Self {
        Self {
            aperture,
            emission: wavelength,
            excitation: None,
            pinhole: 1.0,
            immersion: if aperture < AIR { AIR } else { OIL },
            sample: None,
            depth: 0.0,
        }
    }

    /// A confocal microscope with this numerical aperture and these wavelengths.
    pub fn confocal(aperture: f64, emission: f64, excitation: f64) -> Self {
        Self { excitation: Some(excitation), ..Self::widefield(aperture, emission) }
    }

    /// Sets the immersion's refractive index. The default is air's for an aperture below 1, and
    /// else oil's.
    pub fn immersion(self, index: f64) -> Self {
        Self { immersion: index, ..self }
    }

    /// Sets the sample's refractive index. The default is the immersion's.
    pub fn sample(self, index: f64) -> Self {
        Self { sample: Some(index), ..self }
    }

    /// Sets how far below the coverslip the specimen lies. The default is 0. Later planes of a
    /// stack are taken to be deeper.
    pub fn depth(self, depth: f64) -> Self {
        Self { depth, ..self }
    }

    /// Sets the diameter of a confocal microscope's pinhole, in Airy units. The default is 1.
    pub fn pinhole(self, diameter: f64) -> Self {
        Self { pinhole: diameter, ..self }
    }

    pub(super) fn index_of(medium: &str) -> Option<f64> {
        match medium {
            "air" => Some(AIR),
            "water" => Some(WATER),
            "glycerol" => Some(GLYCEROL),
            "oil" => Some(OIL),
            _ => None,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        require_positive("numerical aperture", self.aperture)?;
        require_positive("wavelength", self.emission)?;
        require_positive("excitation wavelength", self.excitation.unwrap_or(self.emission))?;
        require_positive("pinhole", self.pinhole)?;
        require_positive("immersion's refractive index", self.immersion)?;
        require_positive("sample's refractive index", self.sample_index())?;
        require_non_negative("depth", self.depth)?;
        if self.aperture >= self.immersion {
            let reason = format!(
                "it must be below the immersion's refractive index {}, but is {}",
                self.immersion, self.aperture
            );
            return Err(Error::parameter("numerical aperture", reason));
        }
        Ok(())
    }

    fn sample_index(&self) -> f64 {
        self.sample.unwrap_or(self.immersion)
    }

    fn airy_diameter(&self) -> f64 {
        AIRY_DIAMETER * self.emission / self.aperture
    }

    /// The sine and the cosine of the steepest ray in the immersion.
    fn steepest_ray(&self) -> (f64, f64) {
        (self.aperture / self.immersion).asin().sin_cos()
    }

    /// From the focus to the first minimum on the axis.
    fn depth_of_focus(&self) -> f64 {
        self.emission / (self.immersion * (1.0 - self.steepest_ray().1))
    }

    /// The PSF on the data's spatial axes. An image lies in the plane of focus.
    pub(super) fn sample_on(&self, sampling: &Sampling<'_>) -> Result<ArrayD<f64>> {
        let Some(spacing) = sampling.spacing else {
            let reason = "a microscope's PSF needs the distance between samples, in micrometres";
            return Err(Error::parameter("spacing", reason));
        };
        let axes = 0..sampling.shape.len();
        let lateral: Vec<_> = axes.filter(|&axis| Some(axis) != sampling.depth_axis).collect();
        let [y, x] = lateral[..] else {
            return Err(Error::Shape("a microscope's PSF needs data with the axes Y and X".into()));
        };

        let z = sampling.depth_axis;
        let shape = [z.map_or(1, |z| sampling.shape[z]), sampling.shape[y], sampling.shape[x]];
        let values = self.render(shape, [z.map_or(1.0, |z| spacing[z]), spacing[y], spacing[x]])?;
        Ok(match z {
            None => values.remove_axis(Axis(0)).into_dyn(),
            Some(z) => {
                let mut order = [0; 3];
                order[y] = 1;
                order[x] = 2;
                order[z] = 0;
                values.permuted_axes(order).into_dyn()
            }
        })
    }

    /// The PSF as `[z, y, x]`, for data of this shape and spacing. It is no larger than the data.
    fn render(&self, shape: [usize; 3], spacing: [f64; 3]) -> Result<Array3<f64>> {
        let reaches = self.reaches(shape, spacing);
        let radial_step = self.airy_diameter() / RADIAL_SAMPLES;
        let corner = [1, 2].map(|axis| (reaches[axis] as f64 + 0.5) * spacing[axis]);
        let radii = steps(corner[0].hypot(corner[1]) / radial_step + 2.0)?;

        let focus = self.best_focus()?;
        let planes: Vec<f64> = (0..=2 * reaches[0])
            .map(|plane| focus + (plane as f64 - reaches[0] as f64) * spacing[0])
            .collect();
        let profiles = self.detected_profiles(&planes, radii, radial_step)?;

        // A pixel gathers light over its area, from points close enough to resolve the Airy disk.
        const RADIAL_STEPS_PER_POINT: f64 = 8.0;
        let points = [1, 2]
            .map(|axis| 3.max((spacing[axis] / (RADIAL_STEPS_PER_POINT * radial_step)) as usize));
        let offset = |axis: usize, index: usize, point: usize| {
            let within = (point as f64 + 0.5) / points[axis - 1] as f64 - 0.5;
            (index as f64 - reaches[axis] as f64 + within) * spacing[axis]
        };
        Ok(Array3::from_shape_fn(reaches.map(|reach| 2 * reach + 1), |(plane, row, column)| {
            let light = |(down, across)| {
                let radius = offset(1, row, down).hypot(offset(2, column, across));
                interpolate(&profiles[plane], radius / radial_step)
            };
            ndarray::indices(points).into_iter().map(light).sum()
        }))
    }

    /// How many samples the PSF reaches from its centre on each axis.
    fn reaches(&self, shape: [usize; 3], spacing: [f64; 3]) -> [usize; 3] {
        let is_confocal = self.excitation.is_some();
        let multiple = if is_confocal { CONFOCAL_REACH } else { WIDEFIELD_REACH };
        let in_samples = |axis: usize, length: f64| {
            ((length / spacing[axis]).ceil() as usize).min((shape[axis] - 1) / 2)
        };
        let axial = in_samples(0, multiple * self.depth_of_focus());

        // Out of focus, the light spreads over a cone, which a pinhole blocks. Its rim is faint.
        let cone =
            if is_confocal { 0.0 } else { axial as f64 * spacing[0] * self.steepest_ray().0 };
        let lateral = cone + multiple * self.airy_diameter() / 2.0;
        [axial, in_samples(1, lateral), in_samples(2, lateral)]
    }

    /// Where the point is brightest. A sample of another index shifts that away from its depth.
    fn best_focus(&self) -> Result<f64> {
        if self.depth == 0.0 {
            return Ok(0.0);
        }
        let paraxial = self.depth * self.immersion / self.sample_index();
        let reach = (paraxial - self.depth).abs() * 2.0 + self.depth_of_focus();
        const PLANES_PER_DEPTH_OF_FOCUS: f64 = 32.0;
        let count = steps(PLANES_PER_DEPTH_OF_FOCUS * reach / self.depth_of_focus())?;
        let planes: Vec<f64> = (0..=2 * count)
            .map(|index| paraxial + reach * (index as f64 / count as f64 - 1.0))
            .collect();
        let on_axis = self.profiles(self.emission, &planes, 1, 0.0)?;
        let brightest = (0..planes.len()).max_by(|&a, &b| on_axis[a][0].total_cmp(&on_axis[b][0]));
        Ok(planes[brightest.expect("there are planes")])
    }

    /// What the detector sees in each plane: for a confocal microscope, the excitation's profile
    /// times the share of the emission that passes the pinhole.
    fn detected_profiles(&self, planes: &[f64], radii: usize, step: f64) -> Result<Vec<Vec<f64>>> {
        let Some(excitation) = self.excitation else {
            return self.profiles(self.emission, planes, radii, step);
        };
        let pinhole_radius = self.pinhole * self.airy_diameter() / 2.0 / step;
        let emitted_radii = radii + steps(pinhole_radius + 1.0)?;
        let emitted = self.profiles(self.emission, planes, emitted_radii, step)?;
        let mut excited = self.profiles(excitation, planes, radii, step)?;
        for (excited, emitted) in excited.iter_mut().zip(&emitted) {
            for (radius, value) in excited.iter_mut().enumerate() {
                *value *= mean_over_disk(emitted, radius as f64, pinhole_radius);
            }
        }
        Ok(excited)
    }

    /// The intensity in each plane, at `radii` distances from the axis that are `step` apart.
    fn profiles(
        &self,
        wavelength: f64,
        planes: &[f64],
        radii: usize,
        step: f64,
    ) -> Result<Vec<Vec<f64>>> {
        let wavenumber = TAU / wavelength;
        let steepest = (self.aperture / self.immersion).asin();
        let farthest = planes.iter().fold(self.depth, |most, plane| plane.abs().max(most));
        // The midpoint rule needs several rays in each turn of the phase.
        let path_per_radian = self.immersion * (farthest * steepest.sin() + radii as f64 * step);
        let phase_range = wavenumber * path_per_radian * steepest;
        const FEWEST_RAYS: f64 = 200.0;
        let count = steps(phase_range + FEWEST_RAYS)?;
        let rays: Vec<Ray> =
            (0..count).map(|ray| self.ray((ray as f64 + 0.5) / count as f64 * steepest)).collect();

        let in_plane = |&plane: &f64| -> Vec<[Complex<f64>; 3]> {
            let field = |ray: &Ray| {
                let path = ray.path_in_sample - plane * ray.axial_index;
                ray.amplitudes.map(|own| own * (Complex::<f64>::I * wavenumber * path).exp())
            };
            rays.iter().map(field).collect()
        };
        let fields: Vec<_> = planes.iter().map(in_plane).collect();

        let mut profiles = vec![vec![0.0; radii]; planes.len()];
        for radius in 0..radii {
            let bessel = |ray: &Ray| {
                let argument = wavenumber * ray.radial_index * radius as f64 * step;
                [0, 1, 2].map(|order| libm::jn(order, argument))
            };
            let bessels: Vec<_> = rays.iter().map(bessel).collect();
            for (profile, fields) in profiles.iter_mut().zip(&fields) {
                let [i0, i1, i2] = [0, 1, 2].map(|order| {
                    let terms = fields.iter().zip(&bessels).map(|(own, j)| own[order] * j[order]);
                    terms.sum::<Complex<f64>>().norm_sqr()
                });
                profile[radius] = i0 + 2.0 * i1 + i2;
            }
        }
        Ok(profiles)
    }

    /// The ray at this angle to the axis in the immersion.
    fn ray(&self, angle: f64) -> Ray {
        let (sine, cosine) = angle.sin_cos();
        let radial_index = self.immersion * sine;
        // Beyond the critical angle the cosine is imaginary, and the wave decays with depth.
        let [sample, coverslip, immersion] =
            [self.sample_index(), COVERSLIP, self.immersion].map(|index| Medium {
                index,
                cosine: Complex::from(1.0 - (radial_index / index).powi(2)).sqrt(),
            });
        let inner = immersion.transmission_into(coverslip);
        let outer = coverslip.transmission_into(sample);
        let s_wave = inner.s_wave * outer.s_wave;
        let p_wave = inner.p_wave * outer.p_wave;

        let amplitudes = [
            s_wave + p_wave * sample.cosine,
            p_wave * radial_index / sample.index,
            s_wave - p_wave * sample.cosine,
        ];
        Ray {
            amplitudes: amplitudes.map(|amplitude| amplitude * cosine.sqrt() * sine),
            radial_index,
            axial_index: self.immersion * cosine,
            path_in_sample: self.depth * sample.index * sample.cosine,
        }
    }
}

/// A cone of rays at one angle to the axis.
struct Ray {
    /// The factors of the Bessel functions of orders 0, 1 and 2 in the three diffraction integrals.
    amplitudes: [Complex<f64>; 3],
    /// `n sin θ`, which is the same in every medium.
    radial_index: f64,
    /// `n cos θ` in the immersion.
    axial_index: f64,
    path_in_sample: Complex<f64>,
}

/// A refractive index, and the cosine of a ray's angle in it.
#[derive(Clone, Copy)]
struct Medium {
    index: f64,
    cosine: Complex<f64>,
}

/// Fresnel's coefficients for the two polarizations.
struct Transmission {
    s_wave: Complex<f64>,
    p_wave: Complex<f64>,
}

impl Medium {
    fn transmission_into(self, next: Self) -> Transmission {
        let incident = 2.0 * self.index * self.cosine;
        Transmission {
            s_wave: incident / (self.index * self.cosine + next.index * next.cosine),
            p_wave: incident / (next.index * self.cosine + self.index * next.cosine),
        }
    }
}

fn steps(count: f64) -> Result<usize> {
    if count <= MOST_STEPS as f64 {
        return Ok(count.ceil() as usize);
    }
    let reason = "the pixels, the pinhole or the depth are too large beside the wavelength; all \
                  lengths and the spacing must be in micrometres";
    Err(Error::parameter("PSF", reason))
}

fn interpolate(profile: &[f64], place: f64) -> f64 {
    let below = (place as usize).min(profile.len() - 2);
    profile[below] + (place - below as f64) * (profile[below + 1] - profile[below])
}

/// The mean of a radial profile over a disk whose centre is at `distance` from the axis.
fn mean_over_disk(profile: &[f64], distance: f64, radius: f64) -> f64 {
    const POINTS: usize = 24;
    let at = |(ring, spoke): (usize, usize)| {
        // Rings of equal area, and half a turn, by symmetry.
        let from_centre = radius * ((ring as f64 + 0.5) / POINTS as f64).sqrt();
        let (sine, cosine) = (PI * (spoke as f64 + 0.5) / POINTS as f64).sin_cos();
        interpolate(profile, (distance + from_centre * cosine).hypot(from_centre * sine))
    };
    ndarray::indices((POINTS, POINTS)).into_iter().map(at).sum::<f64>() / (POINTS * POINTS) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_aperture_gives_airys_pattern_and_a_sinc_on_the_axis() {
        let optics = Optics::widefield(0.05, 0.5);
        let planes = [0.0, 0.5 * optics.depth_of_focus(), optics.depth_of_focus()];
        let profiles = optics.profiles(0.5, &planes, 40, 0.3).unwrap();
        let peak = profiles[0][0];
        for (radius, value) in profiles[0].iter().enumerate().skip(1) {
            let v = TAU / 0.5 * 0.05 * 0.3 * radius as f64;
            assert!((value / peak - (2.0 * libm::j1(v) / v).powi(2)).abs() < 1e-3);
        }
        assert!((profiles[1][0] / peak - (2.0 / PI).powi(2)).abs() < 1e-3);
        assert!(profiles[2][0] / peak < 1e-5);
    }

    #[test]
    fn a_spacing_in_nanometres_is_refused() {
        let outcome = Optics::widefield(1.4, 0.5).render([9, 64, 64], [200.0, 65.0, 65.0]);
        assert!(outcome.unwrap_err().to_string().contains("micrometres"));
    }
}
