//! Point-spread functions.

pub(super) mod measured;
mod optics;
mod text;

pub use optics::Optics;

use crate::error::{Error, Result, require_finite, require_positive};
use crate::numeric::Real;
use ndarray::{Array2, ArrayD, AsArray, Axis, Dimension};

/// No real blur is this large, and a slip of the keyboard should not exhaust memory.
const MOST_SAMPLES: f64 = 16_777_216.0;

/// The blur `k`: the picture that a single bright point makes.
///
/// It is scaled to sum to one, and its centre is at index `size / 2` on each axis. One with fewer
/// axes than the data acts on the last axes.
///
/// The texts `gaussian:SIGMA`, `disk:RADIUS`, `motion:LENGTH,DEGREES`, `none`, and those of a
/// microscope such as `widefield:na=1.4,wavelength=520nm`, parse into one.
#[derive(Clone, Debug)]
pub struct Psf(Form);

/// A kind of blur whose numbers can be estimated from an image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlurKind {
    /// As from [`Psf::disk`].
    Disk,
    /// As from [`Psf::motion`].
    Motion,
    /// As from [`Psf::gaussian`].
    Gaussian,
}

#[derive(Clone, Debug)]
enum Form {
    /// The user's own values.
    Measured(ArrayD<f64>),
    /// Values from a formula.
    Computed(ArrayD<f64>),
    /// Has as many axes as the data.
    Gaussian(f64),
    Microscope(Optics),
    /// To be estimated, as one of these kinds.
    Unknown(Vec<BlurKind>),
}

/// The spatial axes of the data, on which a blur is sampled.
pub(super) struct Sampling<'a> {
    pub shape: &'a [usize],
    pub spacing: Option<&'a [f64]>,
    /// Which of them is z.
    pub depth_axis: Option<usize>,
}

impl Psf {
    /// A measured or computed blur.
    ///
    /// # Errors
    /// If a value is not finite, or if the values sum to zero.
    pub fn from_array<'a, T: Real, D: Dimension>(values: impl AsArray<'a, T, D>) -> Result<Self> {
        let values = values.into().into_dyn();
        require_finite("PSF", &values)?;
        let values = values.mapv(T::wide);
        let total = values.sum();
        let size = values.fold(0.0, |size, value| size + value.abs());
        // A sum that is only rounding error counts as zero.
        if total.abs() <= 1e-6 * size || !size.is_finite() {
            return Err(Error::parameter(
                "PSF",
                "it sums to zero, so it cannot be scaled to sum to 1",
            ));
        }
        Ok(Self(Form::Measured(values / total)))
    }

    fn computed(values: ArrayD<f64>) -> Self {
        let total = values.sum();
        Self(Form::Computed(values / total))
    }

    /// No blur, which makes a deblurring a denoising.
    pub fn none() -> Self {
        Self::computed(ArrayD::ones(vec![1]))
    }

    /// An unknown blur, whose kind and numbers are estimated from the image.
    ///
    /// If the image shows no blur, the result has a warning and is only denoised. The gap is for
    /// the blur that was [found](super::Choices::psfs).
    pub fn auto() -> Self {
        Self(Form::Unknown(vec![BlurKind::Gaussian, BlurKind::Disk, BlurKind::Motion]))
    }

    /// As [`Self::auto`], for a blur whose kind is known.
    pub fn auto_of(kind: BlurKind) -> Self {
        Self(Form::Unknown(vec![kind]))
    }

    /// The blur of a microscope. The data needs its [spacing](super::Restore::spacing).
    ///
    /// # Errors
    /// If a number is not positive, or the aperture is not below the immersion's index.
    pub fn from_optics(optics: Optics) -> Result<Self> {
        optics.check()?;
        Ok(Self(Form::Microscope(optics)))
    }

    /// Whether the blur is to be estimated from the data.
    #[doc(hidden)]
    pub fn is_unknown(&self) -> bool {
        matches!(self.0, Form::Unknown(_))
    }

    /// Whether the blur is known only together with the data's spacing.
    pub fn needs_spacing(&self) -> bool {
        matches!(self.0, Form::Microscope(_))
    }

    /// A Gaussian with a standard deviation of `sigma` samples on every axis, cut at 4 `sigma`.
    ///
    /// # Errors
    /// If `sigma` is not positive.
    pub fn gaussian(sigma: f64) -> Result<Self> {
        Ok(Self(Form::Gaussian(require_positive("Gaussian's sigma", sigma)?)))
    }

    /// A Gaussian with its own standard deviation on each axis.
    ///
    /// # Errors
    /// If a `sigma` is not positive, or absurdly large.
    pub fn gaussian_per_axis(sigmas: &[f64]) -> Result<Self> {
        let mut reaches = Vec::new();
        for &sigma in sigmas {
            reaches.push((4.0 * require_positive("Gaussian's sigma", sigma)?).round());
        }
        let values = ArrayD::from_shape_fn(centred_shape(&reaches)?, |index| {
            let offsets =
                (0..sigmas.len()).map(|axis| (index[axis] as f64 - reaches[axis]) / sigmas[axis]);
            (-0.5 * offsets.map(|offset| offset * offset).sum::<f64>()).exp()
        });
        Ok(Self::computed(values))
    }

    /// A lens out of focus: each pixel weighs what a disk covers of it.
    ///
    /// # Errors
    /// If `radius` is not positive, or absurdly large.
    pub fn disk(radius: f64) -> Result<Self> {
        const SLICES: usize = 64;
        // A smaller disk lies within one pixel as well.
        let radius = require_positive("disk's radius", radius)?.max(0.5);
        let reach = (radius - 0.5).ceil();
        let side = centred_shape(&[reach; 2])?[0];
        let values = Array2::from_shape_fn((side, side), |(row, column)| {
            let row = (row as f64 - reach).abs();
            let column = (column as f64 - reach).abs();
            // Slicing across the nearer axis keeps the result symmetric and the chords smooth.
            let near = row.min(column);
            let far = row.max(column);
            let covered = |slice: usize| {
                let height = near - 0.5 + (slice as f64 + 0.5) / SLICES as f64;
                let chord = (radius * radius - height * height).max(0.0).sqrt();
                (chord.min(far + 0.5) - (-chord).max(far - 0.5)).max(0.0)
            };
            (0..SLICES).map(covered).sum::<f64>()
        });
        Ok(Self::computed(values.into_dyn()))
    }

    /// A straight, steady motion over `length` pixels, `degrees` anticlockwise from the horizontal.
    ///
    /// # Errors
    /// If `length` is not positive or absurdly large, or `degrees` is not finite.
    pub fn motion(length: f64, degrees: f64) -> Result<Self> {
        require_positive("motion's length", length)?;
        if !degrees.is_finite() {
            return Err(Error::parameter("motion's angle", format!("it is {degrees}")));
        }
        let (rise, run) = degrees.to_radians().sin_cos();
        let direction = [-rise, run];
        let reaches =
            direction.map(|slope| (0.5 * length * slope.abs() - 0.5 - 1e-9).ceil().max(0.0));
        // Each pixel weighs the length of the path inside it.
        let values = ArrayD::from_shape_fn(centred_shape(&reaches)?, |index| {
            let mut enters = -0.5 * length;
            let mut leaves = 0.5 * length;
            for axis in 0..2 {
                let sides = [-0.5, 0.5]
                    .map(|side| (index[axis] as f64 - reaches[axis] + side) / direction[axis]);
                enters = enters.max(sides[0].min(sides[1]));
                leaves = leaves.min(sides[0].max(sides[1]));
            }
            (leaves - enters).max(0.0)
        });
        Ok(Self::computed(values))
    }

    /// The values, for data with `axes` axes besides its channels.
    ///
    /// # Errors
    /// If the blur has more axes than that, or depends on the data: a microscope's and an unknown
    /// one come with the [result](super::Part::psf).
    pub fn to_array(&self, axes: usize) -> Result<ArrayD<f64>> {
        let original = match &self.0 {
            Form::Gaussian(sigma) => {
                return Self::gaussian_per_axis(&vec![*sigma; axes])?.to_array(axes);
            }
            Form::Measured(values) | Form::Computed(values) => values,
            Form::Microscope(_) | Form::Unknown(_) => {
                return Err(Error::Unsupported("this PSF has no values without the data".into()));
            }
        };
        let mut values = original.clone();
        while values.ndim() > axes {
            let Some(axis) = values.shape().iter().position(|&length| length == 1) else {
                return Err(Error::Shape(format!(
                    "the PSF has shape {:?}, but the data has only {axes} spatial {}",
                    original.shape(),
                    if axes == 1 { "axis" } else { "axes" },
                )));
            };
            values = values.remove_axis(Axis(axis));
        }
        while values.ndim() < axes {
            values = values.insert_axis(Axis(0));
        }
        Ok(values)
    }

    pub(super) fn is_measured(&self) -> bool {
        matches!(self.0, Form::Measured(_))
    }

    /// The kinds that an unknown blur may be of.
    pub(super) fn unknown_kinds(&self) -> Option<&[BlurKind]> {
        match &self.0 {
            Form::Unknown(kinds) => Some(kinds),
            _ => None,
        }
    }

    /// The values of a known blur, on the data's spatial axes.
    pub(super) fn sample(&self, sampling: &Sampling<'_>) -> Result<ArrayD<f64>> {
        let axes = sampling.shape.len();
        match (&self.0, sampling.depth_axis) {
            (Form::Microscope(optics), _) => {
                let values = optics.sample_on(sampling)?;
                Ok(&values / values.sum())
            }
            // A flat blur acts within the planes, wherever the axis z is.
            (Form::Measured(values) | Form::Computed(values), Some(depth))
                if values.ndim() < axes =>
            {
                Ok(self.to_array(axes - 1)?.insert_axis(Axis(depth)))
            }
            _ => self.to_array(axes),
        }
    }
}

fn centred_shape(reaches: &[f64]) -> Result<Vec<usize>> {
    let sides = reaches.iter().map(|reach| 2.0 * reach + 1.0);
    let samples: f64 = sides.clone().product();
    if samples > MOST_SAMPLES {
        let reason =
            format!("it would have {samples:.1e} samples, and the limit is {MOST_SAMPLES}");
        return Err(Error::parameter("PSF", reason));
    }
    Ok(sides.map(|side| side as usize).collect())
}
