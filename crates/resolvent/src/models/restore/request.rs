//! Setting up a restoration and running it.

use super::options::Options;
use super::restoration::Outcome;
use super::{
    Boundary, Footprint, Loss, Psf, Regularizer, Restoration, Survey, Terms, TotalVariation, stack,
};
use crate::engine::Driver;
use crate::error::Result;
use crate::numeric::{Precision, Real, View};
use crate::problem::Algorithm;
use ndarray::{AsArray, Dimension};

/// Minimizes `loss(x, data) + weight · TV(x)` for a signal, an image or a volume.
///
/// For colour, name the [`channel_axis`](Restore::channel_axis).
pub fn denoise<'a, T: Real, D: Dimension>(data: impl AsArray<'a, T, D>) -> Restore<'a, T, D> {
    Restore { data: data.into(), options: Options::default(), earlier: None, keeps_data: true }
}

/// Minimizes `loss(psf ∗ x, data) + weight · TV(x)` for a signal, an image or a volume.
pub fn deblur<'a, T: Real, D: Dimension>(
    data: impl AsArray<'a, T, D>,
    psf: Psf,
) -> Restore<'a, T, D> {
    denoise(data).psfs(&[psf])
}

/// A restoration that is ready to [`solve`](Self::solve). Every option has a default.
#[derive(Clone)]
#[must_use]
pub struct Restore<'a, T, D> {
    data: View<'a, T, D>,
    options: Options,
    earlier: Option<&'a Outcome>,
    keeps_data: bool,
}

impl<'a, T: Real, D: Dimension> Restore<'a, T, D> {
    /// Sets the weight of the total variation. The default comes from the noise in the data.
    ///
    /// Without a weight, a deblurring also chooses the saturation, a lower bound and the boundary,
    /// unless they are set. [`Restoration::choices`] tells what it chose.
    pub fn weight(self, weight: f64) -> Self {
        self.weights(&[weight])
    }

    /// Sets a weight for each channel that is solved [apart](Self::axes), or for each channel at
    /// each time.
    pub fn weights(mut self, weights: &[f64]) -> Self {
        self.options.weights = weights.to_vec();
        self
    }

    /// Sets a blur for each channel, or for each channel at each time. With several blurs, colours
    /// are solved apart too.
    pub fn psfs(mut self, psfs: &[Psf]) -> Self {
        self.options.psfs = psfs.to_vec();
        self
    }

    /// Sets the loss.
    pub fn loss(mut self, loss: Loss) -> Self {
        self.options.loss = loss;
        self
    }

    /// Sets the kind of total variation.
    pub fn total_variation(mut self, variation: TotalVariation) -> Self {
        self.options.variation = variation;
        self
    }

    /// Sets the regularizer, which the weight then belongs to.
    pub fn regularizer(mut self, regularizer: Regularizer) -> Self {
        self.options.regularizer = Some(regularizer).filter(|&own| own != Regularizer::Auto);
        self
    }

    /// Takes what was measured in the parts of other data, such as another tile, for this data's.
    #[doc(hidden)]
    pub fn surveys(mut self, surveys: &[Survey]) -> Self {
        self.options.surveys = surveys.to_vec();
        self
    }

    /// Sets what lies beyond the edge of the data.
    pub fn boundary(mut self, boundary: Boundary) -> Self {
        self.options.boundary = Some(boundary);
        self
    }

    /// Keeps every value from `low` up to `high`. Either may be infinite.
    pub fn bounds(self, low: f64, high: f64) -> Self {
        self.bounds_of_parts(&[(low, high)])
    }

    /// Sets the bounds of each channel that is solved apart, or of each channel at each time.
    pub fn bounds_of_parts(mut self, bounds: &[(f64, f64)]) -> Self {
        self.options.bounds = bounds.to_vec();
        self
    }

    /// Leaves the samples at which `known` is false out of the fit, and fills them.
    ///
    /// The mask has the data's shape. It may lack the axis of the colours, and then also those of
    /// the channels, the times and z.
    pub fn mask<'m, E: Dimension>(mut self, known: impl AsArray<'m, bool, E>) -> Self {
        self.options.mask = Some(known.into().to_owned().into_dyn());
        self
    }

    /// Takes every NaN in the data for a missing sample.
    pub fn mask_nan(mut self) -> Self {
        self.options.masks_nan = true;
        self
    }

    /// Lets the samples from `level` up bound the fit from below only, since the sensor clipped
    /// them. With infinity, none does.
    pub fn saturation(mut self, level: f64) -> Self {
        self.options.saturation = Some(level);
        self
    }

    /// Sets a level that the data has on top of the blurred scene, such as a camera's offset or
    /// the sky. The result is without it.
    pub fn background(self, level: f64) -> Self {
        self.backgrounds(&[level])
    }

    /// Sets the background of each channel that is solved apart, or of each channel at each time.
    pub fn backgrounds(mut self, levels: &[f64]) -> Self {
        self.options.backgrounds = levels.to_vec();
        self
    }

    /// Names every axis by a letter, as in `"TZCYX"`.
    ///
    /// `Z`, `Y` and `X` are spatial. Times (`T`) and channels (`C`) are solved one by one, each
    /// with its own default weight. Colours (`S`) are solved together, as along a
    /// [`channel_axis`](Self::channel_axis).
    pub fn axes(mut self, letters: &str) -> Self {
        self.options.axes = Some(letters.into());
        self
    }

    /// Names the axis that holds channels, such as colours. It is neither blurred nor differenced.
    pub fn channel_axis(mut self, axis: usize) -> Self {
        self.options.channel_axis = Some(axis);
        self
    }

    /// Sets the distance between samples on each spatial axis, which divides the differences.
    /// The blur is still given in samples.
    pub fn spacing(mut self, spacing: &[f64]) -> Self {
        self.options.spacing = Some(spacing.to_vec());
        self
    }

    /// Picks the method. The default, a tuned ADMM, is by far the fastest. For comparison there are
    /// linearized ADMM, PDHG and the θ method, and for the L2 loss Condat–Vũ and GFB.
    pub fn method(mut self, method: Algorithm) -> Self {
        self.options.method = method;
        self
    }

    /// Fixes ADMM's penalty (ρ) on the differences, for research. The automatic one is faster.
    pub fn penalty(mut self, penalty: f64) -> Self {
        self.options.penalty = Some(penalty);
        self
    }

    /// Fixes the precision of the iteration. The default is `f32` where that reaches the tolerance.
    /// The answer has the data's type and the certificate is computed in `f64` either way.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.options.precision = Some(precision);
        self
    }

    /// Starts from the result of a similar problem with the same shape, blur size and boundary.
    /// The data must be solved as one part.
    pub fn start_from(mut self, earlier: &'a Restoration<T, D>) -> Self {
        self.earlier = Some(&earlier.outcome);
        self
    }

    /// What a solve to this `tolerance` would take of memory. It reads no data, so that may be a broadcast view.
    ///
    /// # Errors
    /// If an option is out of range, or does not fit the data's shape.
    #[doc(hidden)]
    pub fn footprint(&self, tolerance: Option<f64>) -> Result<Footprint> {
        stack::footprint(self.data.shape(), &self.options, tolerance)
    }

    /// Keeps no copy of the data with the result, which then has no [`terms`](Restoration::terms).
    #[doc(hidden)]
    pub fn forget_data(mut self) -> Self {
        self.keeps_data = false;
        self
    }

    /// The model that [`Self::solve`] would solve, with all that is chosen for it.
    ///
    /// # Errors
    /// As for [`Self::solve`].
    pub fn terms(&self) -> Result<Terms> {
        stack::terms(self.data.view().into_dyn(), &self.options)
    }

    /// Solves to a relative gap of 1e-4.
    ///
    /// # Errors
    /// If the data is empty or not finite, or an option is out of range or does not fit the data.
    pub fn solve(self) -> Result<Restoration<T, D>> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(self, driver: Driver<'_>) -> Result<Restoration<T, D>> {
        let mut x = ndarray::ArrayD::from_elem(vec![0], T::zero());
        let data = self.data.view().into_dyn();
        let outcome = stack::solve(data, &mut x, &self.options, self.earlier, driver)?;
        let request =
            self.keeps_data.then(|| Box::new((self.data.to_owned().into_dyn(), self.options)));
        Ok(Restoration {
            x: x.into_dimensionality().expect("it has the data's shape"),
            outcome,
            request,
        })
    }
}
