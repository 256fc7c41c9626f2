//! Periodic convolution with one kernel.

use super::{Block, Complex, Fourier, LANES, Spectrum, block_of, narrowed};
use crate::numeric::Real;
use crate::numeric::memory::Aligned;
use std::sync::{Mutex, PoisonError};

pub(crate) struct Convolution<T> {
    fourier: Fourier<T>,
    pub transfer: Spectrum<T>,
    /// Several threads may apply it at once.
    spectra: Mutex<Vec<Spectrum<T>>>,
}

impl<T: Real> Convolution<T> {
    pub fn new(grid: [usize; 3], transfer: &[Block<f64>]) -> Self {
        Self {
            fourier: Fourier::new(grid),
            transfer: narrowed(transfer),
            spectra: Mutex::default(),
        }
    }

    /// With the gains in a [`Fourier::table`].
    pub fn of_table(grid: [usize; 3], table: &[Complex<f64>]) -> Self {
        let arranged = Fourier::<f64>::new(grid).arranged(table);
        Self::new(grid, &arranged.chunks(LANES).map(block_of).collect::<Vec<_>>())
    }

    /// With a kernel whose centre is at `size / 2`.
    pub fn of_kernel(grid: [usize; 3], kernel: &ndarray::Array3<T>) -> Self {
        let fourier = Fourier::new(grid);
        Self { transfer: fourier.of_kernel(kernel), fourier, spectra: Mutex::default() }
    }

    /// Convolves every channel of `field` in place.
    pub fn apply(&self, field: &mut [T], is_adjoint: bool) {
        let length =
            field.len() / self.fourier.shape.iter().product::<usize>() * self.transfer.len();
        let spectra = || self.spectra.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = spectra().pop().filter(|spectrum| spectrum.len() >= length);
        let mut spectrum = kept.unwrap_or_else(|| Aligned::zeros(length));
        self.fourier.convolve(field, &mut spectrum[..length], &self.transfer, is_adjoint);
        spectra().push(spectrum);
    }

    /// The norm of the convolution.
    pub fn greatest_gain(&self) -> f64 {
        let gains = self.transfer.iter().flat_map(|[re, im]| re.iter().zip(im));
        gains.map(|(re, im)| re.wide().powi(2) + im.wide().powi(2)).fold(0.0, f64::max).sqrt()
    }
}
