//! Forward differences along every axis.

use super::normal::Basis;
use super::{Facts, Linear, LinearMap, Normal, checked_size};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::fourier::{self, Fourier};
use crate::numeric::vector::{update, vectorized};
use std::f64::consts::PI;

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
            Gradient { shape: shape.to_vec(), size: checked_size(shape)?, is_periodic: false };
        let eigenvalue = |index: ndarray::IxDyn| {
            (0..shape.len()).map(|axis| squared_chord(index[axis], 2 * shape[axis])).sum()
        };
        let eigenvalues = ndarray::ArrayD::from_shape_fn(shape, eigenvalue).into_iter().collect();
        Ok(gradient.wrap(Normal::Spectrum(Basis::Cosine(shape.to_vec()), eigenvalues)))
    }

    /// As [`Self::gradient`], but the last difference wraps around.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn periodic_gradient(shape: &[usize]) -> Result<Self> {
        let gradient =
            Gradient { shape: shape.to_vec(), size: checked_size(shape)?, is_periodic: true };
        let normal = fourier::grid_of(shape).map_or(Normal::General, |grid| {
            let eigenvalue = |frequency: [usize; 3]| {
                (0..3).map(|axis| squared_chord(frequency[axis], grid[axis])).sum()
            };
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
}

impl<T: Real> LinearMap<T> for Gradient {
    fn shape(&self) -> (usize, usize) {
        (self.shape.len() * self.size, self.size)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        vectorized!(
            for ((stride, block), image) in self.strides().zip(image.chunks_mut(self.size)) {
                for (x, image) in x.chunks(block).zip(image.chunks_mut(block)) {
                    let (inside, last) = image.split_at_mut(block - stride);
                    update(inside, [&x[stride..], x], |_, [next, own]| next - own);
                    update(last, [x, &x[block - stride..]], |_, [next, own]| {
                        if self.is_periodic { next - own } else { T::zero() }
                    });
                }
            }
        );
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        image.fill(T::zero());
        vectorized!(for ((stride, block), y) in self.strides().zip(y.chunks(self.size)) {
            for (y, image) in y.chunks(block).zip(image.chunks_mut(block)) {
                update(&mut image[stride..], [y], |total, [before]| total + before);
                update(
                    &mut image[..if self.is_periodic { block } else { block - stride }],
                    [y],
                    |total, [own]| total - own,
                );
                if self.is_periodic {
                    update(&mut image[..stride], [&y[block - stride..]], |total, [before]| {
                        total + before
                    });
                }
            }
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
