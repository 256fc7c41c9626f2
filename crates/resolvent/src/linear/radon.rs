//! The parallel-beam Radon transform, by Joseph's method.
//!
//! A ray crosses each row of the picture, or each column if it is nearer to horizontal, and takes the value
//! between the two pixels there. So a pixel at the detector position `t` adds `max(0, 1 − |t − d| / m) / m` to
//! the bin `d`, where `m = max(|cos|, |sin|)`. The map and its adjoint both gather with these weights.

use super::{Facts, Form, Linear, LinearMap, Structured, checked_size};
use crate::error::{Result, require_finite};
use crate::numeric::Real;
use crate::numeric::parallel::{Spares, map_tasks};
use crate::numeric::vector::{larger, vectorized};
use std::sync::Arc;

/// The samples that go through the stages of an interpolation together.
const RUN: usize = 256;
const ROWS_PER_TASK: usize = 8;
/// Adding this leaves the nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// The zeros before and after each line of samples.
const MARGIN: usize = 2;

struct Radon<T> {
    shape: [usize; 2],
    bins: usize,
    /// The sine and the cosine of each view.
    views: Vec<(f64, f64)>,
    spares: Spares<T>,
}

impl<T: Real> Linear<T> {
    /// The line integrals of a picture of `shape`, from views at these angles, with pixels and bins of width one.
    /// The sinogram has a row for each bin and a column for each view. The bins cover the diagonal of a square
    /// around the picture, and the axis of rotation is at `size / 2` in both. At zero degrees the rays are vertical.
    ///
    /// # Errors
    /// If the picture or the list of angles is empty, or an angle is not finite.
    pub fn radon(shape: (usize, usize), degrees: &[f64]) -> Result<Self> {
        super::affordable_size(&[shape.0.max(shape.1), shape.0.max(shape.1).max(degrees.len())])?;
        let cost = 4 * checked_size(&[shape.0, shape.1, degrees.len()])?;
        require_finite("list of angles", &ndarray::aview1(degrees))?;
        let bins = (shape.0.max(shape.1) as f64 * std::f64::consts::SQRT_2).ceil() as usize;
        let views = degrees.iter().map(|angle| angle.to_radians().sin_cos()).collect();
        Ok(Self::with_facts(
            Radon { shape: [shape.0, shape.1], bins, views, spares: Spares::default() },
            Facts { cost, ..Facts::default() },
        ))
    }
}

/// What the stages of an interpolation hand on.
struct Stages<T> {
    places: [u32; RUN],
    fractions: [T; RUN],
    pairs: [[T; 2]; RUN],
}

impl<T: Real> Stages<T> {
    fn new() -> Self {
        Self { places: [0; RUN], fractions: [T::zero(); RUN], pairs: [[T::zero(); 2]; RUN] }
    }
}

/// Adds `weigh(left, right, fraction)` to each target, for the samples of `line` on both sides of the position
/// `first + slope · index`. The line has its margins, which the positions do not count.
#[inline(always)]
fn add_interpolated<T: Real>(
    targets: &mut [T],
    line: &[T],
    (first, slope): (f64, f64),
    Stages { places, fractions, pairs }: &mut Stages<T>,
    weigh: impl Fn(T, T, T) -> T,
) {
    // Beyond these, both samples are zero.
    let ends = [-1.0, (line.len() - 2 * MARGIN) as f64].map(|end| (end - first) / slope);
    let is_flat = slope.abs() * targets.len() as f64 <= 0.5;
    let start =
        if is_flat { 0 } else { (ends[0].min(ends[1]).max(0.0) as usize).min(targets.len()) };
    let end = if is_flat {
        targets.len()
    } else {
        ((ends[0].max(ends[1]) + 1.0).max(0.0) as usize).min(targets.len())
    };

    let last = (line.len() - 2) as f64;
    for (targets, start) in
        targets[start..end.max(start)].chunks_mut(RUN).zip((start..).step_by(RUN))
    {
        let count = targets.len();
        let origin = first + MARGIN as f64 + slope * start as f64;
        for (index, (place, fraction)) in
            places[..count].iter_mut().zip(&mut *fractions).enumerate()
        {
            let position = crate::numeric::vector::clamp(
                origin + slope * f64::from(index as i32),
                0.5,
                last + 0.25,
            );
            let rounded = position - 0.5 + ROUNDER;
            *place = rounded.to_bits() as u32;
            *fraction = T::of(position - (rounded - ROUNDER));
        }
        for (pair, &place) in pairs[..count].iter_mut().zip(&*places) {
            pair.copy_from_slice(&line[place as usize..place as usize + 2]);
        }
        for ((target, &[left, right]), &fraction) in
            targets.iter_mut().zip(&*pairs).zip(&*fractions)
        {
            *target += weigh(left, right, fraction);
        }
    }
}

/// Copies a matrix's rows, or its columns, into lines with margins.
fn pad_lines<T: Real>(matrix: &[T], width: usize, by_columns: bool, lines: &mut [T]) {
    let length = if by_columns { matrix.len() / width } else { width };
    lines.fill(T::zero());
    for (index, line) in lines.chunks_mut(length + 2 * MARGIN).enumerate() {
        let line = &mut line[MARGIN..MARGIN + length];
        if by_columns {
            line.iter_mut()
                .zip(matrix[index..].iter().step_by(width))
                .for_each(|(value, &own)| *value = own);
        } else {
            line.copy_from_slice(&matrix[index * width..][..width]);
        }
    }
}

impl<T: Real> Radon<T> {
    /// The detector position of the pixel (0, 0), and its change with each row and each column.
    fn geometry(&self, view: usize) -> (f64, [f64; 2]) {
        let (sine, cosine) = self.views[view];
        let [row, column] = self.shape.map(|length| (length / 2) as f64);
        ((self.bins / 2) as f64 + row * sine - column * cosine, [-sine, cosine])
    }
}

impl<T: Real> LinearMap<T> for Radon<T> {
    fn shape(&self) -> (usize, usize) {
        (self.bins * self.views.len(), self.shape[0] * self.shape[1])
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        let mut padded = [0, 1]
            .map(|axis| self.spares.lend(self.shape[axis] * (self.shape[1 - axis] + 2 * MARGIN)));
        map_tasks(padded.iter_mut().enumerate(), |(axis, lines)| {
            pad_lines(x, self.shape[1], axis == 1, lines)
        });

        let mut by_views = self.spares.lend(image.len());
        map_tasks(by_views.chunks_mut(self.bins).enumerate(), |(view, bins)| {
            let (origin, slopes) = self.geometry(view);
            let axis = usize::from(slopes[0].abs() > slopes[1].abs());
            let along = slopes[1 - axis];
            let mut stages = Stages::new();
            bins.fill(T::zero());
            vectorized!(for (index, line) in
                padded[axis].chunks(self.shape[1 - axis] + 2 * MARGIN).enumerate()
            {
                let first = -(origin + slopes[axis] * index as f64) / along;
                add_interpolated(
                    bins,
                    line,
                    (first, along.recip()),
                    &mut stages,
                    |left, right, fraction| left + fraction * (right - left),
                );
            });
            crate::numeric::vector::scale(bins, along.abs().recip());
        });
        for (view, bins) in by_views.chunks(self.bins).enumerate() {
            image[view..]
                .iter_mut()
                .step_by(self.views.len())
                .zip(bins)
                .for_each(|(value, &own)| *value = own);
        }
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        let length = self.bins + 2 * MARGIN;
        let mut lines = self.spares.lend(self.views.len() * length);
        pad_lines(y, self.views.len(), true, &mut lines);

        image.fill(T::zero());
        map_tasks(image.chunks_mut(ROWS_PER_TASK * self.shape[1]).enumerate(), |(task, rows)| {
            let mut stages = Stages::new();
            vectorized!(for (view, line) in lines.chunks(length).enumerate() {
                let (origin, [down, along]) = self.geometry(view);
                let gain = T::of(down.abs().max(along.abs()).recip());
                let weight = move |distance: T| larger(gain - gain * gain * distance, T::zero());
                for (values, row) in rows.chunks_mut(self.shape[1]).zip(task * ROWS_PER_TASK..) {
                    let weigh = move |left: T, right: T, fraction: T| {
                        weight(fraction) * left + weight(T::one() - fraction) * right
                    };
                    add_interpolated(
                        values,
                        line,
                        (origin + down * row as f64, along),
                        &mut stages,
                        weigh,
                    );
                }
            });
        });
        Ok(())
    }

    /// `√(‖A‖₁ ‖A‖∞)`: no ray is longer than the detector, and no pixel adds more than √2 to a view.
    fn norm_bound(&self) -> f64 {
        (self.bins as f64 * std::f64::consts::SQRT_2 * self.views.len() as f64).sqrt()
    }
}

impl<T: Real> Structured<T> for Radon<T> {
    fn recast(self: Arc<Self>) -> Arc<dyn Structured<T::Other>> {
        Arc::new(Radon {
            shape: self.shape,
            bins: self.bins,
            views: self.views.clone(),
            spares: Spares::default(),
        })
    }

    fn form(&self) -> Form<'_, T> {
        Form::OnGrid { shape: &self.shape, is_periodic: false }
    }
}
