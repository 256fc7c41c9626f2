//! Point-spread functions.

use crate::error::{Error, Result, require_finite, require_positive};
use crate::numeric::Real;
use ndarray::{Array2, ArrayD, AsArray, Axis, Dimension};
use std::str::FromStr;

/// No real blur is this large, and a slip of the keyboard should not exhaust memory.
const MOST_SAMPLES: f64 = 16_777_216.0;

/// The blur `k`: the picture that a single bright point makes.
///
/// It is scaled to sum to one, and its centre is at index `size / 2` on each axis. One with fewer
/// axes than the data acts on the last axes. Every channel has the same blur.
///
/// The texts `gaussian:SIGMA`, `disk:RADIUS` and `motion:LENGTH,DEGREES` parse into one.
#[derive(Clone, Debug)]
pub struct Psf(Form);

#[derive(Clone, Debug)]
enum Form {
    Samples(ArrayD<f64>),
    /// Has as many axes as the data.
    Gaussian(f64),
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
        let (total, size) = (values.sum(), values.fold(0.0, |size, value| size + value.abs()));
        // A sum that is only rounding error counts as zero.
        if total.abs() <= 1e-6 * size || !size.is_finite() {
            return Err(Error::parameter(
                "PSF",
                "it sums to zero, so it cannot be scaled to sum to 1",
            ));
        }
        Ok(Self(Form::Samples(values / total)))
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
        Self::from_array(&values)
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
            let (row, column) = ((row as f64 - reach).abs(), (column as f64 - reach).abs());
            // Slicing across the nearer axis keeps the result symmetric and the chords smooth.
            let (near, far) = (row.min(column), row.max(column));
            let covered = |slice: usize| {
                let height = near - 0.5 + (slice as f64 + 0.5) / SLICES as f64;
                let chord = (radius * radius - height * height).max(0.0).sqrt();
                (chord.min(far + 0.5) - (-chord).max(far - 0.5)).max(0.0)
            };
            (0..SLICES).map(covered).sum::<f64>()
        });
        Self::from_array(&values)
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
            let (mut enters, mut leaves) = (-0.5 * length, 0.5 * length);
            for axis in 0..2 {
                let sides = [-0.5, 0.5]
                    .map(|side| (index[axis] as f64 - reaches[axis] + side) / direction[axis]);
                enters = enters.max(sides[0].min(sides[1]));
                leaves = leaves.min(sides[0].max(sides[1]));
            }
            (leaves - enters).max(0.0)
        });
        Self::from_array(&values)
    }

    /// The values, for data with `axes` axes besides its channels.
    ///
    /// # Errors
    /// If the blur has more axes than that.
    pub fn to_array(&self, axes: usize) -> Result<ArrayD<f64>> {
        let original = match &self.0 {
            Form::Gaussian(sigma) => {
                return Self::gaussian_per_axis(&vec![*sigma; axes])?.to_array(axes);
            }
            Form::Samples(values) => values,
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

impl FromStr for Psf {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, list) = text.split_once(':').unwrap_or((text, ""));
        let numbers: Option<Vec<f64>> =
            list.split(',').map(|number| number.trim().parse().ok()).collect();
        match (name, numbers.as_deref()) {
            ("gaussian", Some(&[sigma])) => Self::gaussian(sigma),
            ("gaussian", Some(sigmas)) => Self::gaussian_per_axis(sigmas),
            ("disk", Some(&[radius])) => Self::disk(radius),
            ("motion", Some(&[length, degrees])) => Self::motion(length, degrees),
            _ => Err(Error::parameter(
                "PSF",
                format!(
                    "`{text}` is none of gaussian:SIGMA, disk:RADIUS and motion:LENGTH,DEGREES"
                ),
            )),
        }
    }
}
