//! Convolution, by Fourier transforms.

use super::normal::Basis;
use super::{Facts, Linear, LinearMap, Normal, checked_size};
use crate::error::{Error, Result, require_finite};
use crate::numeric::Real;
use crate::numeric::fourier::{self, Complex, Fourier, fast_length};
use crate::numeric::parallel::Spares;
use ndarray::{AsArray, Dimension};

/// What a convolution sees beyond the edge of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Padding {
    /// Zeros.
    Zero,
    /// A mirror image that repeats the edge: `b a | a b`.
    Reflect,
    /// The opposite edge.
    Periodic,
}

struct Convolution<T> {
    shape: [usize; 3],
    grid: [usize; 3],
    /// On each axis of the grid, the sample that each point shows.
    sources: [Vec<Option<usize>>; 3],
    periodic: fourier::Convolution<T>,
    norm_bound: f64,
    fields: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// Convolves an array of `shape`, with up to three axes, into one of the same shape. The
    /// kernel's centre is at `size / 2` on each axis, and it is not rescaled.
    ///
    /// # Errors
    /// If the kernel has another number of axes, or a value that is not finite.
    pub fn convolution<'a, D: Dimension>(
        shape: &[usize],
        kernel: impl AsArray<'a, T, D>,
        padding: Padding,
    ) -> Result<Self> {
        let kernel = kernel.into();
        require_finite("kernel", &kernel)?;
        checked_size(shape).and(checked_size(kernel.shape()))?;
        let (Some(shape), Some(taps), true) = (
            fourier::grid_of(shape),
            fourier::grid_of(kernel.shape()),
            shape.len() == kernel.ndim(),
        ) else {
            return Err(Error::Shape(format!(
                "the shapes {shape:?} and {:?} of array and kernel must both have 1, 2 or 3 axes",
                kernel.shape()
            )));
        };

        let is_periodic = padding == Padding::Periodic;
        let grid = if is_periodic {
            shape
        } else {
            [0, 1, 2].map(|axis| fast_length(shape[axis] + taps[axis] - 1))
        };
        let sources = [0, 1, 2].map(|axis| sources(shape[axis], taps[axis], grid[axis], padding));
        let kernel =
            ndarray::Array3::from_shape_vec(taps, kernel.iter().map(|tap| tap.wide()).collect())
                .expect("the same size");
        let transfer = Fourier::new(grid).transfer(&kernel);
        let gains = || transfer.iter().map(Complex::norm_sqr);

        // A sample that shows several times counts as often.
        let repeats = |axis: usize| {
            let mut counts = vec![0.0; shape[axis]];
            sources[axis].iter().flatten().for_each(|&source| counts[source] += 1.0);
            counts.into_iter().fold(0.0, f64::max)
        };
        let norm_bound =
            (gains().fold(0.0, f64::max) * (0..3).map(repeats).product::<f64>()).sqrt();
        let facts = Facts {
            normal: if is_periodic {
                Normal::Spectrum(Basis::Fourier(grid), gains().collect())
            } else {
                Normal::General
            },
            frame: None,
            has_tight_bound: is_periodic,
            cost: 40 * grid.iter().product::<usize>(),
        };
        let periodic = fourier::Convolution::new(grid, fourier::narrowed(&transfer));
        let fields = Spares::default();
        Ok(Self::with_facts(
            Convolution { shape, grid, sources, periodic, norm_bound, fields },
            facts,
        ))
    }
}

/// The array starts the grid. What lies before it wraps around to the grid's end.
fn sources(length: usize, taps: usize, grid: usize, padding: Padding) -> Vec<Option<usize>> {
    let source = |point: usize| {
        let place = match point {
            _ if point < length => return Some(point),
            _ if padding == Padding::Zero => return None,
            _ if point < length + taps / 2 => point,
            // The mirror image of `point − grid`.
            _ if grid - point < taps - taps / 2 => grid - point - 1,
            _ => return None,
        } % (2 * length);
        Some(place.min(2 * length - 1 - place))
    };
    (0..grid).map(source).collect()
}

impl<T: Real> Convolution<T> {
    fn run(&self, input: &[T], image: &mut [T], is_adjoint: bool) -> Result<()> {
        let width = self.shape[2];
        let extra = &self.sources[2][self.shape[2]..];
        // Each row of the grid that shows a row of the array: where that starts, and if it is padding.
        let shown = |row: usize| {
            let outer = row / self.grid[1];
            let middle = row % self.grid[1];
            let start =
                (self.sources[0][outer]? * self.shape[1] + self.sources[1][middle]?) * width;
            Some((start, outer >= self.shape[0] || middle >= self.shape[1]))
        };

        self.fields.with(self.grid.iter().product(), |field| {
            for (row, values) in field.chunks_mut(self.grid[2]).enumerate() {
                values.fill(T::zero());
                let Some((start, _)) =
                    shown(row).filter(|&(_, is_padding)| !(is_adjoint && is_padding))
                else {
                    continue;
                };
                values[..width].copy_from_slice(&input[start..start + width]);
                for (value, source) in values[width..].iter_mut().zip(extra).filter(|_| !is_adjoint)
                {
                    *value = source.map_or(T::zero(), |source| input[start + source]);
                }
            }

            self.periodic.apply(field, is_adjoint);

            image.fill(T::zero());
            for (row, values) in field.chunks(self.grid[2]).enumerate() {
                let Some((start, _)) =
                    shown(row).filter(|&(_, is_padding)| is_adjoint || !is_padding)
                else {
                    continue;
                };
                crate::numeric::vector::add(&mut image[start..start + width], 1.0, values);
                for (&value, source) in values[width..].iter().zip(extra).filter(|_| is_adjoint) {
                    source.iter().for_each(|source| image[start + source] += value);
                }
            }
        });
        Ok(())
    }
}

impl<T: Real> LinearMap<T> for Convolution<T> {
    fn shape(&self) -> (usize, usize) {
        (self.shape.iter().product(), self.shape.iter().product())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        self.norm_bound
    }
}
