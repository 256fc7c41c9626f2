//! Complex vectors, which lie as all real parts and then all imaginary ones, and complex diagonal maps.

use super::{Facts, Form, Linear, LinearMap, Normal, Structured, checked_size};
use crate::error::{Error, Result, require_finite};
use crate::numeric::Real;
use crate::numeric::blocks::BLOCK;
use crate::numeric::fourier::Complex;
use crate::numeric::parallel::map_tasks;
use crate::numeric::vector::{cast, update, vectorized};
use std::sync::Arc;

/// The real parts, and then the imaginary ones: the form in which maps and functions take complex values.
pub fn to_planes<T: Real>(values: &[Complex<T>]) -> Vec<T> {
    values.iter().map(|value| value.re).chain(values.iter().map(|value| value.im)).collect()
}

/// The inverse of [`to_planes`].
pub fn from_planes<T: Real>(planes: &[T]) -> Vec<Complex<T>> {
    let (real, imaginary) = planes.split_at(planes.len() / 2);
    real.iter().zip(imaginary).map(|(&re, &im)| Complex::new(re, im)).collect()
}

struct Diagonals<T> {
    planes: Vec<T>,
    /// The number of complex inputs.
    length: usize,
    norm: f64,
}

impl<T: Real> Linear<T> {
    /// This real map, on [complex vectors](to_planes).
    #[must_use]
    pub fn on_complex(&self) -> Self {
        self.repeated(2).expect("two copies of a valid map are valid")
    }

    /// This complex map on each of `count` consecutive vectors, which lie as one pair of planes.
    ///
    /// # Errors
    /// If the count is zero.
    #[doc(hidden)]
    pub fn repeated_complex(&self, count: usize) -> Result<Self> {
        let repeated = self.repeated(count)?;
        if count == 1 {
            return Ok(repeated);
        }
        // From one pair of planes to a pair for each vector.
        let apart = |length: usize| {
            let starts = (0..count).flat_map(|copy| [copy * length, (count + copy) * length]);
            let indices = starts.flat_map(|start| start..start + length).collect();
            Self::of_indices(2 * count * length, indices)
        };
        apart(self.rows() / 2).transpose().compose(&repeated.compose(&apart(self.columns() / 2))?)
    }

    /// Multiplies a [complex vector](to_planes) of `length` by the factors. Several times as many factors,
    /// such as the sensitivities of several coils, give as many products.
    ///
    /// # Errors
    /// If a factor is not finite, or their number is no multiple of the length.
    pub fn complex_diagonal(factors: &[Complex<T>], length: usize) -> Result<Self> {
        checked_size(&[factors.len().min(length)])?;
        if !factors.len().is_multiple_of(length) {
            return Err(Error::Shape(format!(
                "{} factors do not fit vectors of {length} values",
                factors.len()
            )));
        }
        let planes = to_planes(factors);
        require_finite("diagonal", &ndarray::aview1(&planes))?;

        let mut squares = vec![0.0; length];
        for own in factors.chunks(length) {
            update(&mut squares, [own], |total, [factor]| {
                total + factor.re.wide().powi(2) + factor.im.wide().powi(2)
            });
        }
        let norm = squares.iter().copied().fold(0.0, f64::max).sqrt();
        let facts = Facts {
            normal: Normal::diagonal(squares.repeat(2)),
            frame: None,
            has_tight_bound: true,
            cost: 4 * factors.len(),
        };
        Ok(Self::with_facts(Diagonals { planes, length, norm }, facts))
    }
}

impl<T: Real> Diagonals<T> {
    /// The real and the imaginary parts, from `first` on.
    fn parts(planes: &[T], first: usize) -> [&[T]; 2] {
        [&planes[first..], &planes[planes.len() / 2 + first..]]
    }
}

impl<T: Real> LinearMap<T> for Diagonals<T> {
    fn shape(&self) -> (usize, usize) {
        (self.planes.len(), 2 * self.length)
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        let (real, imaginary) = image.split_at_mut(self.planes.len() / 2);
        let copies =
            real.chunks_mut(self.length).zip(imaginary.chunks_mut(self.length)).enumerate();
        let tasks = copies.flat_map(|(copy, (real, imaginary))| {
            real.chunks_mut(BLOCK)
                .zip(imaginary.chunks_mut(BLOCK))
                .zip((0..).step_by(BLOCK))
                .map(move |task| (copy, task))
        });
        map_tasks(tasks, |(copy, ((real, imaginary), first))| {
            let [a, b] = Self::parts(&self.planes, copy * self.length + first);
            let [c, d] = Self::parts(x, first);
            vectorized!({
                update(real, [a, b, c, d], |_, [a, b, c, d]| a * c - b * d);
                update(imaginary, [a, b, c, d], |_, [a, b, c, d]| a * d + b * c);
            });
        });
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        const SPAN: usize = BLOCK / 4;
        image.fill(T::zero());
        let (real, imaginary) = image.split_at_mut(self.length);
        map_tasks(
            real.chunks_mut(SPAN).zip(imaginary.chunks_mut(SPAN)).zip((0..).step_by(SPAN)),
            |((real, imaginary), first)| {
                vectorized!(for first in (first..y.len() / 2).step_by(self.length) {
                    let [a, b] = Self::parts(&self.planes, first);
                    let [c, d] = Self::parts(y, first);
                    update(real, [a, b, c, d], |total, [a, b, c, d]| total + (a * c + b * d));
                    update(imaginary, [a, b, c, d], |total, [a, b, c, d]| total + (a * d - b * c));
                });
            },
        );
        Ok(())
    }

    fn norm_bound(&self) -> f64 {
        self.norm
    }
}

impl<T: Real> Structured<T> for Diagonals<T> {
    fn form(&self) -> Form<'_, T> {
        Form::ComplexDiagonals(&self.planes)
    }

    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Diagonals { planes: cast(&self.planes), length: self.length, norm: self.norm })
    }
}
