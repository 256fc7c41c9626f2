//! Forward differences along every axis.

use super::spectrum::{Basis, over_axes};
use super::{Facts, Form, Linear, LinearMap, Normal, Structured, affordable_size};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::blocks::for_blocks;
use crate::numeric::fourier::{self, Fourier};
use crate::numeric::vector::{update, vectorized};
use std::f64::consts::PI;
use std::sync::Arc;

struct Gradient {
    shape: Vec<usize>,
    size: usize,
    is_periodic: bool,
}

impl<T: Real> Linear<T> {
    /// The forward differences of an array of `shape`: one such array for each axis, one after the
    /// other. The last difference along an axis is zero.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn gradient(shape: &[usize]) -> Result<Self> {
        let gradient =
            Gradient { shape: shape.to_vec(), size: affordable_size(shape)?, is_periodic: false };
        let eigenvalues =
            over_axes(shape, |k, length| squared_chord(k, 2 * length), 0.0, |a, b| a + b).into();
        Ok(gradient.wrap(Normal::Spectrum(Basis::Cosine(shape.to_vec()), eigenvalues)))
    }

    /// As [`Self::gradient`], but the last difference wraps around.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn periodic_gradient(shape: &[usize]) -> Result<Self> {
        let gradient =
            Gradient { shape: shape.to_vec(), size: affordable_size(shape)?, is_periodic: true };
        let normal = fourier::grid_of(shape).map_or(Normal::General, |grid| {
            let along = grid
                .map(|length| (0..length).map(|k| squared_chord(k, length)).collect::<Vec<_>>());
            let eigenvalue =
                |frequency: [usize; 3]| (0..3).map(|axis| along[axis][frequency[axis]]).sum();
            Normal::Spectrum(
                Basis::Fourier(grid),
                Fourier::<T>::frequencies(grid).map(eigenvalue).collect(),
            )
        });
        Ok(gradient.wrap(normal))
    }
}

/// `|1 − exp(2πi · frequency / period)|²`.
fn squared_chord(frequency: usize, period: usize) -> f64 {
    (2.0 * (PI * frequency as f64 / period as f64).sin()).powi(2)
}

impl Gradient {
    fn wrap<T: Real>(self, normal: Normal) -> Linear<T> {
        let cost = 2 * self.size * self.shape.len();
        Linear::with_facts(self, Facts { normal, frame: None, has_tight_bound: true, cost })
    }

    /// For each axis, the distance between neighbours and the length of a block that holds whole lines.
    fn strides(&self) -> impl Iterator<Item = (usize, usize)> {
        self.shape.iter().scan(self.size, |block, length| {
            Some((*block / length, std::mem::replace(block, *block / length)))
        })
    }

    /// Cuts the `length` values from `first` on into runs that lie alike along an axis: all at its start,
    /// all inside or all at its end. Gives each run's place among those values, and if it is first and last.
    fn runs(
        first: usize,
        length: usize,
        (stride, block): (usize, usize),
    ) -> impl Iterator<Item = (std::ops::Range<usize>, bool, bool)> {
        let mut done = 0;
        let mut place = first % block;
        std::iter::from_fn(move || {
            let is_first = place < stride;
            let is_last = place >= block - stride;
            let end = if is_last {
                block
            } else if is_first {
                stride
            } else {
                block - stride
            };
            let run = done..length.min(done + end - place);
            done = run.end;
            place = if is_last { 0 } else { end };
            (!run.is_empty()).then_some((run, is_first, is_last))
        })
    }
}

impl<T: Real> LinearMap<T> for Gradient {
    fn shape(&self) -> (usize, usize) {
        (self.shape.len() * self.size, self.size)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        for ((stride, block), image) in self.strides().zip(image.chunks_mut(self.size)) {
            for_blocks(image, &|first, image| {
                vectorized!(
                    for (run, _, is_last) in Self::runs(first, image.len(), (stride, block)) {
                        let own = first + run.start;
                        let next = if is_last { own + stride - block } else { own + stride };
                        if is_last && !self.is_periodic {
                            image[run].fill(T::zero());
                        } else {
                            update(&mut image[run], [&x[next..], &x[own..]], |_, [next, own]| {
                                next - own
                            });
                        }
                    }
                )
            });
        }
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        for_blocks(image, &|first, image| {
            image.fill(T::zero());
            vectorized!(for ((stride, block), y) in self.strides().zip(y.chunks(self.size)) {
                for (run, is_first, is_last) in Self::runs(first, image.len(), (stride, block)) {
                    let own = first + run.start;
                    let before = if is_first { own + block - stride } else { own - stride };
                    let counts = |is_cut: bool| {
                        if is_cut && !self.is_periodic { T::zero() } else { T::one() }
                    };
                    let gains = [counts(is_first), counts(is_last)];
                    update(
                        &mut image[run],
                        [&y[before..], &y[own..]],
                        move |total, [before, own]| total + (gains[0] * before - gains[1] * own),
                    );
                }
            });
        });
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        let largest = |&length: &usize| {
            if self.is_periodic {
                squared_chord(length / 2, length)
            } else {
                squared_chord(length - 1, 2 * length)
            }
        };
        self.shape.iter().map(largest).sum::<f64>().sqrt()
    }
}

impl<T: Real> Structured<T> for Gradient {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::Gradient { shape: &self.shape, is_periodic: self.is_periodic }
    }
}
