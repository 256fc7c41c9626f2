//! Convolution, by Fourier transforms.

use super::spectrum::{Basis, cosine_spectrum};
use super::{Facts, Form, Linear, LinearMap, Normal, Structured, affordable_size};
use crate::error::{Error, Result, require_finite};
use crate::numeric::Real;
use crate::numeric::fourier::{self, Complex, Fourier, fast_length};
use crate::numeric::parallel::Spares;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{add, copy};
use ndarray::{Array3, AsArray, Axis, Dimension};
use std::sync::Arc;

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

/// The rows in one parallel task.
const ROWS_PER_TASK: usize = 32;

/// What does not depend on the precision.
struct Layout {
    /// As it was given.
    given_shape: Vec<usize>,
    kernel: ndarray::ArrayD<f64>,
    padding: Padding,
    shape: [usize; 3],
    grid: [usize; 3],
    /// On each axis of the grid, the sample that each point shows.
    sources: [Vec<Option<usize>>; 3],
    transfer: Vec<Complex<f64>>,
    norm_bound: f64,
}

struct Convolution<T> {
    layout: Arc<Layout>,
    periodic: fourier::Convolution<T>,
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
        affordable_size(shape).and(affordable_size(kernel.shape()))?;
        let given_shape = shape.to_vec();
        let given_taps = kernel.shape().to_vec();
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
        let mut normal = Normal::General;
        if is_periodic {
            normal = Normal::Spectrum(Basis::Fourier(grid), gains().collect());
        } else if padding == Padding::Reflect
            && is_even(&kernel)
            && (0..3).all(|axis| taps[axis] / 2 < shape[axis])
        {
            let gains = cosine_spectrum(&shape, kernel.view().into_dyn());
            normal = Normal::Spectrum(
                Basis::Cosine(given_shape.clone()),
                gains.iter().map(|gain| gain * gain).collect(),
            );
        }
        let norm_bound = match normal.spectrum() {
            Some((_, squares)) => squares.iter().copied().fold(0.0, f64::max).sqrt(),
            None => norm_bound,
        };

        let has_tight_bound = normal.spectrum().is_some()
            || (padding == Padding::Zero
                && (0..3).all(|axis| LEAST_SIZE_RATIO * (taps[axis] - 1) <= shape[axis]));
        let facts = Facts {
            normal,
            frame: None,
            has_tight_bound,
            cost: 40 * grid.iter().product::<usize>(),
        };
        let kernel = kernel.to_shape(given_taps).expect("the same size").into_owned();
        let layout =
            Layout { given_shape, kernel, padding, shape, grid, sources, transfer, norm_bound };
        Ok(Self::with_facts(Convolution::new(Arc::new(layout)), facts))
    }
}

/// With zeros around an array this many times as long as the kernel, the norm is close to the periodic one.
const LEAST_SIZE_RATIO: usize = 8;

/// Whether the kernel is its own mirror image along each axis, to within rounding.
fn is_even(kernel: &Array3<f64>) -> bool {
    (0..3).all(|axis| {
        let mut mirrored = kernel.view();
        mirrored.invert_axis(Axis(axis));
        kernel.len_of(Axis(axis)) % 2 == 1
            && kernel
                .iter()
                .zip(mirrored)
                .all(|(a, b)| (a - b).abs() <= 4.0 * f64::EPSILON * a.abs())
    })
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

impl Layout {
    /// For a row of the grid that shows a row of the array: where that starts, and whether it is padding.
    fn shown(&self, row: usize) -> Option<(usize, bool)> {
        let outer = row / self.grid[1];
        let middle = row % self.grid[1];
        let start =
            (self.sources[0][outer]? * self.shape[1] + self.sources[1][middle]?) * self.shape[2];
        Some((start, outer >= self.shape[0] || middle >= self.shape[1]))
    }

    /// Puts the array on the grid, with its padding or else with zeros.
    fn spread<T: Real>(&self, array: &[T], field: &mut [T], pads: bool) {
        let width = self.shape[2];
        map_tasks(field.chunks_mut(ROWS_PER_TASK * self.grid[2]).enumerate(), |(task, rows)| {
            for (values, row) in rows.chunks_mut(self.grid[2]).zip(task * ROWS_PER_TASK..) {
                let Some((start, _)) =
                    self.shown(row).filter(|&(_, is_padding)| pads || !is_padding)
                else {
                    values.fill(T::zero());
                    continue;
                };
                values[..width].copy_from_slice(&array[start..start + width]);
                for (value, source) in values[width..].iter_mut().zip(&self.sources[2][width..]) {
                    *value =
                        source.filter(|_| pads).map_or(T::zero(), |source| array[start + source]);
                }
            }
        });
    }

    /// The adjoint of [`Self::spread`].
    fn gather<T: Real>(&self, field: &[T], array: &mut [T], pads: bool) {
        let width = self.shape[2];
        let add_padding = |values: &[T], own: &mut [T]| {
            for (&value, source) in values[width..].iter().zip(&self.sources[2][width..]) {
                if let Some(source) = source.filter(|_| pads) {
                    own[source] += value;
                }
            }
        };
        map_tasks(array.chunks_mut(ROWS_PER_TASK * width).enumerate(), |(task, rows)| {
            for (own, row) in rows.chunks_mut(width).zip(task * ROWS_PER_TASK..) {
                let place = row / self.shape[1] * self.grid[1] + row % self.shape[1];
                let values = &field[place * self.grid[2]..][..self.grid[2]];
                own.copy_from_slice(&values[..width]);
                add_padding(values, own);
            }
        });

        for (row, values) in field.chunks(self.grid[2]).enumerate().filter(|_| pads) {
            if let Some((start, true)) = self.shown(row) {
                add(&mut array[start..start + width], 1.0, values);
                add_padding(values, &mut array[start..start + width]);
            }
        }
    }
}

impl<T: Real> Convolution<T> {
    fn new(layout: Arc<Layout>) -> Self {
        let periodic = fourier::Convolution::of_table(layout.grid, &layout.transfer);
        Self { layout, periodic, fields: Spares::default() }
    }

    fn run(&self, input: &[T], image: &mut [T], is_adjoint: bool) -> Result<()> {
        if self.layout.padding == Padding::Periodic {
            copy(image, input);
            self.periodic.apply(image, is_adjoint);
            return Ok(());
        }
        let mut field = self.fields.lend(self.layout.grid.iter().product());
        self.layout.spread(input, &mut field, !is_adjoint);
        self.periodic.apply(&mut field, is_adjoint);
        self.layout.gather(&field, image, is_adjoint);
        Ok(())
    }
}

impl<T: Real> LinearMap<T> for Convolution<T> {
    fn shape(&self) -> (usize, usize) {
        (self.layout.shape.iter().product(), self.layout.shape.iter().product())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        self.layout.norm_bound
    }
}

impl<T: Real> Structured<T> for Convolution<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Convolution::new(self.layout.clone()))
    }

    fn form(&self) -> Form<'_, T> {
        let Layout { given_shape, kernel, padding, .. } = &*self.layout;
        Form::Convolution { shape: given_shape, kernel, padding: *padding }
    }
}
