//! Periodic convolution with one kernel.

use super::{Complex, Fourier};
use crate::numeric::Real;
use crate::numeric::parallel::Spares;

pub(crate) struct Convolution<T> {
    fourier: Fourier<T>,
    /// The kernel's [`Fourier::table`].
    pub transfer: Vec<Complex<T>>,
    spectra: Spares<Complex<T>>,
}

impl<T: Real> Convolution<T> {
    pub fn new(grid: [usize; 3], transfer: Vec<Complex<T>>) -> Self {
        Self { fourier: Fourier::new(grid), transfer, spectra: Spares::default() }
    }

    /// With a kernel whose centre is at `size / 2`.
    pub fn of_kernel(grid: [usize; 3], kernel: &ndarray::Array3<T>) -> Self {
        let fourier = Fourier::new(grid);
        Self { transfer: fourier.transfer(kernel), fourier, spectra: Spares::default() }
    }

    /// Convolves every channel of `field` in place.
    pub fn apply(&self, field: &mut [T], is_adjoint: bool) {
        let channels = field.len() / self.fourier.shape.iter().product::<usize>();
        self.spectra.with(channels * self.transfer.len(), |spectrum| {
            self.fourier.convolve(field, spectrum, &self.transfer, is_adjoint);
        });
    }
}
