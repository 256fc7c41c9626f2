//! The eigenvalues of a periodic Laplacian, in the order of a spectrum's blocks.

use super::{Fourier, LANES, Run};
use crate::numeric::Real;
use crate::numeric::pack::Pack;
use std::f64::consts::PI;

/// Each is a sum of one for the inner frequency, and one for the place in its tile.
pub(crate) struct Laplacian<T> {
    inner: Vec<T>,
    across: Vec<T>,
}

impl<T: Real> Laplacian<T> {
    /// `weights` multiply the squared differences along each axis.
    pub fn new(fourier: &Fourier<T>, weights: [f64; 3]) -> Self {
        let eigenvalue = |axis: usize, frequency: usize| {
            let angle = PI * frequency as f64 / fourier.shape[axis] as f64;
            weights[axis] * (2.0 * angle.sin()).powi(2)
        };
        // The lanes beyond the last frequency hold zeros, which must not be divided by zero.
        let inner = (0..fourier.tiles() * LANES)
            .map(|k| T::of(if 2 * k <= fourier.shape[2] { eigenvalue(2, k) } else { 1.0 }));
        Self { inner: inner.collect(), across: fourier.by_place(eigenvalue) }
    }

    /// Those of each block from the start of `run` to the end of its tile, plus `shift`.
    #[inline(always)]
    pub fn along(&self, run: Run, shift: T) -> impl Iterator<Item = Pack<T, LANES>> {
        self.in_tile(run.tile, run.place, shift)
    }

    /// Those of all blocks, plus `shift`.
    #[inline(always)]
    pub fn all(&self, shift: T) -> impl Iterator<Item = Pack<T, LANES>> {
        (0..self.inner.len() / LANES).flat_map(move |tile| self.in_tile(tile, 0, shift))
    }

    #[inline(always)]
    fn in_tile(&self, tile: usize, first: usize, shift: T) -> impl Iterator<Item = Pack<T, LANES>> {
        let inner = Pack::load(&self.inner, tile * LANES) + Pack::splat(shift);
        self.across[first..].iter().map(
            #[inline(always)]
            move |&across| inner + Pack::splat(across),
        )
    }
}
