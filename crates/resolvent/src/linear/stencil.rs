//! Second differences and the symmetrized gradient: sums of neighbours along the axes.

use super::lines::{for_lines, line_index, line_stride};
use super::{Facts, Form, Linear, LinearMap, Structured, affordable_size};
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{update, vectorized};
use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

/// Adds `weight` times the neighbour in an input plane to an output plane.
struct Tap {
    output: usize,
    input: usize,
    axis: usize,
    offset: isize,
    weight: f64,
}

pub(crate) struct Stencil {
    pub shape: Vec<usize>,
    pub is_periodic: bool,
    inputs: usize,
    taps: Vec<Tap>,
    /// For each output plane and each axis: how many of its first and last samples are zero, unless it is periodic.
    margins: Vec<Vec<[usize; 2]>>,
}

/// `length` consecutive entries of the map, with one weight, from this row and column on.
struct Run {
    row: usize,
    column: usize,
    length: usize,
}

impl<T: Real> Linear<T> {
    /// `x[i − 1] − 2 x[i] + x[i + 1]` along each axis of an array of `shape`: one such array for each axis.
    /// It is zero at both ends, unless it is `periodic`.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn second_differences(shape: &[usize], periodic: bool) -> Result<Self> {
        let mut stencil = Stencil::new(shape, 1, periodic);
        for axis in 0..shape.len() {
            stencil.add_plane(&[(axis, [1, 1])]);
            for (offset, weight) in [(-1, 1.0), (0, -2.0), (1, 1.0)] {
                stencil.add_tap(0, axis, offset, weight);
            }
        }
        stencil.finish()
    }

    /// The symmetric part of the derivative of a field `w`, which lies as a [gradient](Self::gradient) does.
    /// The planes are each `∂ᵢwᵢ`, and then each `(∂ⱼwᵢ + ∂ᵢwⱼ) / √2` for `i < j`, so that their Euclidean norm
    /// is the matrix's. The differences are backward ones. Unless it is `periodic`, those that reach beyond the
    /// gradient's own are zero, so that a ramp has none.
    ///
    /// # Errors
    /// If the shape is empty.
    pub fn symmetrized_gradient(shape: &[usize], periodic: bool) -> Result<Self> {
        let axes = shape.len();
        let mut stencil = Stencil::new(shape, axes, periodic);
        for axis in 0..axes {
            stencil.add_plane(&[(axis, [1, 1])]);
            stencil.add_backward_difference(axis, axis, 1.0);
        }
        for (first, second) in
            (0..axes).flat_map(|first| (first + 1..axes).map(move |second| (first, second)))
        {
            stencil.add_plane(&[(first, [1, 1]), (second, [1, 1])]);
            stencil.add_backward_difference(first, second, FRAC_1_SQRT_2);
            stencil.add_backward_difference(second, first, FRAC_1_SQRT_2);
        }
        stencil.finish()
    }
}

impl Stencil {
    fn new(shape: &[usize], inputs: usize, is_periodic: bool) -> Self {
        Self { shape: shape.to_vec(), is_periodic, inputs, taps: Vec::new(), margins: Vec::new() }
    }

    fn add_plane(&mut self, own: &[(usize, [usize; 2])]) {
        let mut margins = vec![[0; 2]; self.shape.len()];
        own.iter().filter(|_| !self.is_periodic).for_each(|&(axis, margin)| margins[axis] = margin);
        self.margins.push(margins);
    }

    fn add_tap(&mut self, input: usize, axis: usize, offset: isize, weight: f64) {
        self.taps.push(Tap { output: self.margins.len() - 1, input, axis, offset, weight });
    }

    fn add_backward_difference(&mut self, input: usize, axis: usize, weight: f64) {
        self.add_tap(input, axis, 0, weight);
        self.add_tap(input, axis, -1, -weight);
    }

    fn finish<T: Real>(self) -> Result<Linear<T>> {
        let cost = affordable_size(&self.shape)? * self.taps.len();
        Ok(Linear::with_facts(self, Facts { cost, ..Facts::default() }))
    }

    fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// The line that is `offset` away along a tap's axis, or the same if that axis is the last.
    fn moved(&self, tap: &Tap, line: usize, offset: isize) -> usize {
        if tap.axis + 1 == self.shape.len() {
            return line;
        }
        let index = line_index(&self.shape, tap.axis, line);
        let other = (index as isize + offset).rem_euclid(self.shape[tap.axis] as isize) as usize;
        let stride = line_stride(&self.shape, tap.axis);
        line + other * stride - index * stride
    }

    /// A tap's entries in one line of its output plane. The second run is what wraps around.
    fn runs(&self, tap: &Tap, line: usize) -> impl Iterator<Item = Run> {
        let last = self.shape.len() - 1;
        let width = self.shape[last];
        let margins = &self.margins[tap.output];
        let counted =
            |axis: usize| margins[axis][0]..self.shape[axis].saturating_sub(margins[axis][1]);
        let span =
            if (0..last).all(|axis| counted(axis).contains(&line_index(&self.shape, axis, line))) {
                counted(last)
            } else {
                0..0
            };

        let row = tap.output * self.size() + line * width + span.start;
        let column = tap.input * self.size() + self.moved(tap, line, tap.offset) * width;
        let first = (span.start as isize + if tap.axis == last { tap.offset } else { 0 })
            .rem_euclid(width as isize) as usize;
        let length = span.len().min(width - first);
        let runs = [
            Run { row, column: column + first, length },
            Run { row: row + length, column, length: span.len() - length },
        ];
        runs.into_iter().filter(|run| run.length > 0)
    }

    fn run<T: Real>(&self, input: &[T], image: &mut [T], is_adjoint: bool) {
        let width = self.shape[self.shape.len() - 1];
        let lines = self.size() / width;
        for_lines(image, width, &|number, values, _| {
            values.fill(T::zero());
            for tap in self
                .taps
                .iter()
                .filter(|tap| number / lines == if is_adjoint { tap.input } else { tap.output })
            {
                let line = if is_adjoint {
                    self.moved(tap, number % lines, -tap.offset)
                } else {
                    number % lines
                };
                let weight = T::of(tap.weight);
                for Run { row, column, length } in self.runs(tap, line) {
                    let (to, from) = if is_adjoint { (column, row) } else { (row, column) };
                    vectorized!(update(
                        &mut values[to - number * width..][..length],
                        [&input[from..]],
                        move |total, [value]| total + weight * value
                    ));
                }
            }
        });
    }

    pub fn entries(&self) -> Compressed<f64> {
        let mut cells = Vec::new();
        for tap in &self.taps {
            for run in (0..self.size() / self.shape[self.shape.len() - 1])
                .flat_map(|line| self.runs(tap, line))
            {
                cells.extend(
                    (0..run.length).map(|step| (run.row + step, run.column + step, tap.weight)),
                );
            }
        }
        Compressed::from_entries(LinearMap::<f64>::shape(self), cells.iter().copied())
            .merged()
            .without_zeros()
    }
}

impl<T: Real> LinearMap<T> for Stencil {
    fn shape(&self) -> (usize, usize) {
        (self.margins.len() * self.size(), self.inputs * self.size())
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        self.run(x, image, false);
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        self.run(y, image, true);
        Ok(())
    }

    /// `√(‖A‖₁ ‖A‖∞)`.
    fn norm_bound(&self) -> f64 {
        let largest_sum = |plane_of: fn(&Tap) -> usize| {
            let sum = |own: &Tap| {
                self.taps
                    .iter()
                    .filter(|tap| plane_of(tap) == plane_of(own))
                    .map(|tap| tap.weight.abs())
                    .sum()
            };
            self.taps.iter().map(sum).fold(0.0, f64::max)
        };
        (largest_sum(|tap| tap.input) * largest_sum(|tap| tap.output)).sqrt()
    }
}

impl<T: Real> Structured<T> for Stencil {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        self
    }

    fn form(&self) -> Form<'_, T> {
        Form::Stencil(self)
    }
}
