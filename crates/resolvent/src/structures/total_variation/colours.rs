//! Colour axes in which the channels' differences are uncorrelated.

use crate::numeric::Real;
use crate::numeric::fourier::LANES;
use crate::numeric::pack::Pack;
use crate::numeric::vector::widest;
use ndarray::{Array1, Array2, Axis};

#[derive(Clone, Debug)]
pub(crate) struct Colours {
    /// Orthonormal rows. The first is the brightness.
    pub axes: Array2<f64>,
    /// The weight of the differences on each axis.
    pub gains: Array1<f64>,
}

/// A matrix that mixes the channels of a strip.
pub(crate) struct Mixing<T> {
    channels: usize,
    /// By rows. Empty for the identity.
    entries: Vec<T>,
}

impl Colours {
    /// The channels as they are.
    pub fn plain(channels: usize) -> Self {
        Self { axes: Array2::eye(channels), gains: Array1::ones(channels) }
    }

    pub fn to_axes<T: Real>(&self) -> Mixing<T> {
        Mixing::new(self.axes.clone())
    }

    pub fn to_channels<T: Real>(&self) -> Mixing<T> {
        Mixing::new(self.axes.t().to_owned())
    }

    /// The axes times their gains.
    pub fn weighted(&self) -> Array2<f64> {
        &self.axes * &self.gains.view().insert_axis(Axis(1))
    }
}

impl<T: Real> Mixing<T> {
    pub fn new(matrix: Array2<f64>) -> Self {
        let channels = matrix.nrows();
        let is_identity = matrix.indexed_iter().all(|((i, j), &entry)| entry == f64::from(i == j));
        let entries = matrix.iter().filter(|_| !is_identity).map(|&entry| T::of(entry));
        Self { channels, entries: entries.collect() }
    }

    pub fn is_identity(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn apply(&self, strip: &mut [T]) {
        if self.is_identity() || strip.is_empty() {
            return;
        }
        let width = strip.len() / self.channels;
        let whole = width - width % LANES;
        if let Ok(entries) = <&[T; 9]>::try_from(&self.entries[..]) {
            let zero = Pack::splat(T::zero());
            widest!(mix::<T, LANES>(entries, strip, 0..whole, &mut [zero; 3]));
        } else {
            let mut before = vec![Pack::splat(T::zero()); self.channels];
            widest!(mix::<T, LANES>(&self.entries, strip, 0..whole, &mut before));
        }
        if whole < width {
            let mut before = vec![Pack::splat(T::zero()); self.channels];
            mix::<T, 1>(&self.entries, strip, whole..width, &mut before);
        }
    }
}

/// `before` has room for a pack of each channel.
#[inline(always)]
fn mix<T: Real, const N: usize>(
    entries: &[T],
    strip: &mut [T],
    columns: std::ops::Range<usize>,
    before: &mut [Pack<T, N>],
) {
    let channels = before.len();
    let width = strip.len() / channels;
    for at in (0..columns.len() / N).map(|pack| columns.start + pack * N) {
        for (channel, own) in before.iter_mut().enumerate() {
            *own = Pack::load(strip, channel * width + at);
        }
        for channel in 0..channels {
            let mut sum = Pack::splat(entries[channel * channels]) * before[0];
            for other in 1..channels {
                sum = sum + Pack::splat(entries[channel * channels + other]) * before[other];
            }
            sum.store(strip, channel * width + at);
        }
    }
}
