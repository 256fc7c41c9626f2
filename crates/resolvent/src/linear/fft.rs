//! The unitary Fourier transform of complex arrays.

use super::{Form, Linear, LinearMap, Structured, affordable_size};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::fourier::Complex;
use crate::numeric::parallel::{Spares, map_tasks};
use crate::numeric::vector::{avoids_avx, copy, vectorized};
use ndarray::{ArrayViewMut2, ArrayViewMut3, Axis};
use resolvent_fft::Plans;
use std::sync::Arc;

/// The lines in one task: whole cache lines across them, and still a small tile.
const TILE: usize = 32;
/// Added to the stride of a tile's lines, so that they fall in different cache sets.
const SKEW: usize = 8;

struct Transform<T> {
    shape: Vec<usize>,
    axes: Vec<usize>,
    plans: Vec<Plans<T>>,
    spares: Spares<Complex<T>>,
}

impl<T: Real> Linear<T> {
    /// The unitary Fourier transform of a [complex array](super::to_planes) of `shape`, along `axes`. The
    /// frequency zero comes first.
    ///
    /// # Errors
    /// If the shape is empty, or an axis is not one of its or is repeated.
    pub fn fft(shape: &[usize], axes: &[usize]) -> Result<Self> {
        affordable_size(shape)?;
        if (0..axes.len())
            .any(|place| axes[place] >= shape.len() || axes[..place].contains(&axes[place]))
        {
            return Err(Error::Shape(format!(
                "{axes:?} are not distinct axes of the shape {shape:?}"
            )));
        }
        Ok(Self::orthogonal(Transform::new(shape, axes)))
    }
}

impl<T: Real> Transform<T> {
    fn new(shape: &[usize], axes: &[usize]) -> Self {
        let plans = axes.iter().map(|&axis| T::plans(shape[axis], avoids_avx())).collect();
        Self { shape: shape.to_vec(), axes: axes.to_vec(), plans, spares: Spares::default() }
    }

    fn run(&self, input: &[T], image: &mut [T], is_inverse: bool) -> Result<()> {
        copy(image, input);
        let (real, imaginary) = image.split_at_mut(input.len() / 2);
        for (&axis, plans) in self.axes.iter().zip(&self.plans) {
            let length = self.shape[axis];
            let after: usize = self.shape[axis + 1..].iter().product();
            let plan = if is_inverse { &plans.inverse } else { &plans.forward };
            let gain = T::of((length as f64).sqrt().recip());
            let room = TILE.min(real.len() / length) * (length + SKEW) + plans.workspace;
            let transform = |line: &mut [Complex<T>], workspace: &mut [Complex<T>]| {
                plan.process_with_scratch(line, workspace)
            };

            if after == 1 {
                map_tasks(
                    real.chunks_mut(TILE * length).zip(imaginary.chunks_mut(TILE * length)),
                    |(real, imaginary)| {
                        along_rows(
                            [real, imaginary],
                            length,
                            gain,
                            &mut self.spares.lend(room),
                            &transform,
                        );
                    },
                );
                continue;
            }
            let shape = [real.len() / (length * after), length, after];
            let mut arrays = [&mut *real, &mut *imaginary]
                .map(|part| ArrayViewMut3::from_shape(shape, part).expect("the size is checked"));
            let mut slabs =
                arrays.each_mut().map(|array| array.outer_iter_mut().collect::<Vec<_>>());
            let [real, imaginary] = slabs.each_mut().map(|slabs| {
                slabs.iter_mut().flat_map(|slab| slab.axis_chunks_iter_mut(Axis(1), TILE))
            });
            map_tasks(real.zip(imaginary), |(real, imaginary)| {
                along_columns([real, imaginary], gain, &mut self.spares.lend(room), &transform)
            });
        }
        Ok(())
    }
}

/// Transforms a line, with a workspace.
type Plan<'a, T> = &'a (dyn Fn(&mut [Complex<T>], &mut [Complex<T>]) + Sync);

fn along_rows<T: Real>(
    [real, imaginary]: [&mut [T]; 2],
    length: usize,
    gain: T,
    scratch: &mut [Complex<T>],
    plan: Plan<'_, T>,
) {
    let (line, workspace) = scratch.split_at_mut(length);
    for (real, imaginary) in real.chunks_mut(length).zip(imaginary.chunks_mut(length)) {
        vectorized!(for ((value, &re), &im) in line.iter_mut().zip(&*real).zip(&*imaginary) {
            *value = Complex::new(gain * re, gain * im);
        });
        plan(line, workspace);
        vectorized!(for ((value, re), im) in line.iter().zip(real).zip(imaginary) {
            *re = value.re;
            *im = value.im;
        });
    }
}

fn along_columns<T: Real>(
    [mut real, mut imaginary]: [ArrayViewMut2<'_, T>; 2],
    gain: T,
    scratch: &mut [Complex<T>],
    plan: Plan<'_, T>,
) {
    let (length, width) = real.dim();
    let stride = length + SKEW;
    let (lines, workspace) = scratch.split_at_mut(width * stride);
    for (index, (real, imaginary)) in real.outer_iter().zip(imaginary.outer_iter()).enumerate() {
        let [real, imaginary] =
            [real, imaginary].map(|row| row.to_slice().expect("contiguous rows"));
        for ((line, &re), &im) in lines.chunks_exact_mut(stride).zip(real).zip(imaginary) {
            line[index] = Complex::new(gain * re, gain * im);
        }
    }

    lines.chunks_mut(stride).for_each(|line| plan(&mut line[..length], workspace));

    for (index, (real, imaginary)) in
        real.outer_iter_mut().zip(imaginary.outer_iter_mut()).enumerate()
    {
        let [real, imaginary] =
            [real, imaginary].map(|row| row.into_slice().expect("contiguous rows"));
        for ((line, re), im) in lines.chunks_exact(stride).zip(real).zip(imaginary) {
            *re = line[index].re;
            *im = line[index].im;
        }
    }
}

impl<T: Real> LinearMap<T> for Transform<T> {
    fn shape(&self) -> (usize, usize) {
        let length = 2 * self.shape.iter().product::<usize>();
        (length, length)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false)
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true)
    }

    fn norm_bound(&self) -> f64 {
        1.0
    }
}

impl<T: Real> Structured<T> for Transform<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Transform::new(&self.shape, &self.axes))
    }

    fn fourier_axes(&self) -> Option<(&[usize], &[usize])> {
        Some((&self.shape, &self.axes))
    }

    fn form(&self) -> Form<'_, T> {
        // Leading axes that are not transformed are channels.
        Form::OnGrid {
            shape: &self.shape[self.axes.iter().copied().min().unwrap_or(0)..],
            is_periodic: true,
        }
    }
}
