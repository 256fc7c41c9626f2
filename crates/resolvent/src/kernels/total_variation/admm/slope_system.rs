//! The linear system for the scene `x` and its slopes `w`, which has a small block at each frequency.
//!
//! With the symbols `g` of the differences, the loss's and the bounds' share `a` of the diagonal, and the
//! squared gain `c` of the second order, it is
//!
//! ```text
//! (a + |g|²) x − gᴴw = f
//!        −g x + W w = h,    W = (1 + c |g|² / 2) I + c ḡ gᵀ / 2
//! ```
//!
//! Sherman and Morrison's formula inverts `W`, and `x` follows from its Schur complement.

use super::Penalties;
use super::second_order::GAIN;
use crate::numeric::Real;
use crate::numeric::fourier::{Block, Fourier, LANES, Spectrum, narrowed};
use crate::numeric::pack::{ComplexPack, Pack};
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::vectorized;
use crate::structures::total_variation::Lattice;
use ndarray::{Array3, Axis};

const BLOCKS_PER_TASK: usize = 256;

pub(super) struct SlopeSystem<T> {
    fourier: Fourier<T>,
    transfer: Option<Spectrum<T>>,
    /// For each direction.
    symbols: Vec<Spectrum<T>>,
    /// Those of the scene, of each slope and, with a blur, of the blurred scene.
    spectra: Vec<Spectrum<T>>,
}

impl<T: Real> SlopeSystem<T> {
    pub fn new(lattice: &Lattice, transfer: Option<&[Block<f64>]>) -> Self {
        let exact = Fourier::<f64>::new(lattice.grid);
        let mut symbols = Vec::new();
        for direction in &lattice.directions {
            let mut taps = Array3::from_elem(
                [0, 1, 2].map(|axis| 1 + usize::from(axis == direction.axis)),
                direction.gain,
            );
            taps.index_axis_mut(Axis(direction.axis), 1).fill(-direction.gain);
            symbols.push(narrowed(&exact.of_kernel(&taps)));
        }

        let fourier = Fourier::new(lattice.grid);
        let fields = 1 + symbols.len() + usize::from(transfer.is_some());
        let spectra = (0..fields).map(|_| fourier.spectrum(lattice.channels)).collect();
        Self { fourier, transfer: transfer.map(narrowed), symbols, spectra }
    }

    /// As [`super::system::System::solve`]. `source` and `x` have the slopes' fields after the scene's.
    pub fn solve(&mut self, penalties: Penalties, source: &[T], x: &mut [T], blurred: &mut [T]) {
        let length = x.len() / (1 + self.symbols.len());
        for (field, spectrum) in source.chunks(length).chain([&*blurred]).zip(&mut self.spectra) {
            self.fourier.transform_into(field, spectrum);
        }

        let mut spectra = std::mem::take(&mut self.spectra);
        let starts = (0..spectra[0].len()).step_by(BLOCKS_PER_TASK);
        let mut parts: Vec<_> =
            spectra.iter_mut().map(|own| own.chunks_mut(BLOCKS_PER_TASK)).collect();
        let tasks = starts
            .map(|start| (start, parts.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
        map_tasks(tasks, |(start, mut spectra)| {
            vectorized!(self.solve_blocks(penalties, start, &mut spectra));
        });
        self.spectra = spectra;

        for (field, spectrum) in x.chunks_mut(length).chain([blurred]).zip(&mut self.spectra) {
            self.fourier.invert_into(spectrum, field);
        }
    }

    #[inline(always)]
    fn solve_blocks(&self, penalties: Penalties, start: usize, spectra: &mut [&mut [Block<T>]]) {
        let splat = |value: f64| Pack::<T, LANES>::splat(T::of(value));
        let loss_share = splat(penalties.loss / penalties.edges);
        // The lanes beyond the last frequency hold zeros, which must not be divided by zero.
        let bounds_share =
            splat(penalties.bounds / penalties.edges + T::min_positive_value().wide());
        let [one, half_c] = [1.0, 0.5 * GAIN * GAIN].map(splat);
        let zero = ComplexPack::load(&[[T::zero(); LANES]; 2]);
        let unit = self.fourier.unit();
        let (scene, rest) = spectra.split_first_mut().expect("it has the scene's");
        let (slopes, blurred) = rest.split_at_mut(self.symbols.len());

        for index in 0..scene.len() {
            let place = (start + index) % self.symbols[0].len();
            let mut f = ComplexPack::load(&scene[index]);
            let mut a = bounds_share + loss_share;
            if let Some(transfer) = &self.transfer {
                let k = ComplexPack::load(&transfer[place]);
                f = f + k.conj() * ComplexPack::load(&blurred[0][index]) * loss_share;
                a = bounds_share + loss_share * k.norm_sqr();
            }

            let mut squares = splat(0.0);
            let [mut g_g, mut g_h, mut conjugate_g_h] = [zero; 3];
            for (symbol, slope) in self.symbols.iter().zip(&*slopes) {
                let g = ComplexPack::load(&symbol[place]);
                let h = ComplexPack::load(&slope[index]);
                squares = squares + g.norm_sqr();
                g_g = g_g + g * g;
                g_h = g_h + g * h;
                conjugate_g_h = conjugate_g_h + g.conj() * h;
            }

            // W⁻¹ = (I − β ḡ gᵀ) · α
            let alpha = one / (one + half_c * squares);
            let beta = half_c / (one + (half_c + half_c) * squares);
            let complement = a + (half_c * squares * squares + beta * g_g.norm_sqr()) * alpha;
            let x = (f + (conjugate_g_h - g_g.conj() * g_h * beta) * alpha) * (one / complement);
            let coupling = (g_h + g_g * x) * beta;

            (x * unit).store(&mut scene[index]);
            for (symbol, slope) in self.symbols.iter().zip(&mut *slopes) {
                let g = ComplexPack::load(&symbol[place]);
                let h = ComplexPack::load(&slope[index]);
                ((h + g * x - g.conj() * coupling) * alpha * unit).store(&mut slope[index]);
            }
            if let Some(transfer) = &self.transfer {
                (ComplexPack::load(&transfer[place]) * x * unit).store(&mut blurred[0][index]);
            }
        }
    }

    /// Blurs the scene, if there is a blur.
    pub fn blur(&mut self, scene: &[T], blurred: &mut [T]) {
        if let Some(transfer) = &self.transfer {
            blurred.copy_from_slice(scene);
            self.fourier.convolve(blurred, &mut self.spectra[0], transfer, false);
        }
    }
}
