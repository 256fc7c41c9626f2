//! Convolution on the grid, in `f64`.

use super::lattice::Lattice;
use crate::numeric::fourier::{Complex, Fourier};
use ndarray::Array3;

pub(super) struct Convolution {
    fourier: Fourier<f64>,
    pub transfer: Vec<Complex<f64>>,
    spectrum: Vec<Complex<f64>>,
}

impl Convolution {
    pub fn new(lattice: &Lattice, kernel: &Array3<f64>) -> Self {
        let fourier = Fourier::new(lattice.grid);
        let transfer = fourier.transfer(kernel);
        Self { spectrum: fourier.spectrum(lattice.channels), fourier, transfer }
    }

    pub fn apply(&mut self, field: &mut [f64], adjoint: bool) {
        self.fourier.convolve(field, &mut self.spectrum, &self.transfer, adjoint);
    }
}
