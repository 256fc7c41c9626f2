//! Permuting, summing and joining along axes.

use super::node::{Node, Operation};
use super::shape::{Strided, axes_of, axis_of, lengths, places, row_major, size_of_shape};
use super::text::tuple;
use super::{Expression, Shared, planes};
use crate::error::{Error, Result};
use crate::linear::Linear;
use crate::numeric::Real;

/// As in NumPy, a negative axis counts from the end.
impl<T: Real> Expression<T> {
    /// With its axes in the order `axes`.
    ///
    /// # Errors
    /// Unless each axis is named once.
    pub fn transpose(&self, axes: &[isize]) -> Result<Self> {
        let is_reversal = axes.iter().copied().eq((0..self.shape.len() as isize).rev());
        let order = if is_reversal { "ᵀ".into() } else { format!(".transpose{}", tuple(axes)) };
        Self::written(&format!("{}{order}", self.grouped()), || {
            if axes.len() != self.shape.len() {
                let shape = tuple(&self.shape);
                return Err(Error::Shape(format!("each axis of {shape} must be named once")));
            }
            self.permuted(&axes_of(axes, &self.shape)?)
        })
    }

    /// The sum of all entries.
    ///
    /// # Errors
    /// If it does not fit into the memory.
    pub fn sum(&self) -> Result<Self> {
        self.sum_along(&Vec::from_iter(0..self.shape.len() as isize))
    }

    /// The sums along some axes, which the result lacks.
    ///
    /// # Errors
    /// If an axis is not there, or is repeated.
    pub fn sum_along(&self, axes: &[isize]) -> Result<Self> {
        self.reduced(axes, false)
    }

    /// As [`Self::sum_along`]. With `keeps_axes` they stay, with a length of one.
    #[doc(hidden)]
    pub fn reduced(&self, axes: &[isize], keeps_axes: bool) -> Result<Self> {
        Self::written(&format!("Σ {}", self.grouped()), || {
            let summed = axes_of(axes, &self.shape)?;
            let mut sums = self.clone();
            let mut shape = self.shape.clone();

            // Neighbouring axes are summed as one.
            let mut sorted = summed.clone();
            sorted.sort_unstable();
            for run in sorted.chunk_by(|axis, next| axis + 1 == *next) {
                let (start, end) = (run[0], run[0] + run.len());
                let around = [&shape[..start], &shape[start..end], &shape[end..]]
                    .map(|lengths| lengths.iter().product());
                shape[start..end].fill(1);
                if around[1] != 1 {
                    sums = sums.real_image(&shape, || Linear::sum_along(&around, 1))?;
                }
            }

            let kept = (0..shape.len()).filter(|axis| keeps_axes || !summed.contains(axis));
            Ok(sums.with_shape(&kept.map(|axis| shape[axis]).collect::<Vec<_>>()))
        })
    }

    /// A diagonal of a matrix, or the square matrix with a vector on that diagonal. A positive `offset` is above
    /// the main one.
    ///
    /// # Errors
    /// Unless it has one or two axes.
    pub fn diag(&self, offset: isize) -> Result<Self> {
        Self::written(&format!("diag({})", self.text), || match self.shape[..] {
            [length] => {
                let shape = [length.saturating_add(offset.unsigned_abs()); 2];
                let size = size_of_shape(&shape)?;
                let (start, axes) = diagonal(&shape, offset, [0, 1]);
                let places = places(vec![start], &axes)?;
                self.real_image(&shape, || Ok(Linear::select(size, &places)?.transpose()))
            }
            [_, _] => {
                let (start, axes) = diagonal(&self.shape, offset, [0, 1]);
                self.viewed(start, &axes)
            }
            _ => Err(Error::Shape(format!(
                "it needs a vector or a matrix, but gets the shape {}",
                tuple(&self.shape)
            ))),
        })
    }

    /// The sum of the main diagonal of its first two axes.
    ///
    /// # Errors
    /// If it has fewer.
    pub fn trace(&self) -> Result<Self> {
        self.trace_along(0, [0, 1])
    }

    #[doc(hidden)]
    pub fn trace_along(&self, offset: isize, axes: [isize; 2]) -> Result<Self> {
        Self::written(&format!("trace({})", self.text), || {
            let axes = axes_of(&axes, &self.shape)?;
            let (start, view) = diagonal(&self.shape, offset, [axes[0], axes[1]]);
            self.viewed(start, &view)?.sum_along(&[-1])
        })
    }

    /// The parts one after another along an axis.
    ///
    /// # Errors
    /// If there is none, or their shapes differ on another axis.
    pub fn concatenate(parts: &[Self], axis: isize) -> Result<Self> {
        let texts: Vec<_> = parts.iter().map(|part| &part.text[..]).collect();
        Self::written(&super::shortened(&format!("[{}]", texts.join(", "))), || {
            let first = parts.first().ok_or_else(|| Error::Shape("there is no part".into()))?;
            let axis = axis_of(axis, &first.shape)?;
            let shape = joined_shape(parts, axis)?;

            let is_complex = parts.iter().any(|part| part.is_complex);
            let mut alike = Vec::new();
            for part in parts {
                part.require_sound().and(part.require_finite_array())?;
                alike.push(if is_complex { part.to_complex()? } else { part.clone() });
            }
            Self::interleaved(&alike, &shape, axis)
        })
    }

    /// Joins parts that are all real or all complex to an array of `shape`.
    fn interleaved(parts: &[Self], shape: &[usize], axis: usize) -> Result<Self> {
        let is_complex = parts[0].is_complex;
        let length = planes(is_complex) * size_of_shape(shape)?;
        crate::memory::require_values(length)?;
        let nodes = parts.iter().map(|part| part.node.clone()).collect();
        let constant = parts
            .iter()
            .any(|part| part.constant.is_some())
            .then(|| Shared::new(parts.iter().flat_map(Self::constant_or_zeros).collect()));
        let node = Node::new(length, Operation::Join, nodes);
        let joined = Self { node, constant, ..parts[0].clone().with_shape(shape) };

        // For each plane, and each index before the axis, each part gives one stretch.
        let rounds = planes(is_complex) * shape[..axis].iter().product::<usize>();
        if rounds == 1 || length == 0 {
            return Ok(joined);
        }
        let mut order = Vec::with_capacity(length);
        for round in 0..rounds {
            let mut start = 0;
            for part in parts {
                let stretch = part.len() / rounds;
                order.extend(start + round * stretch..start + (round + 1) * stretch);
                start += part.len();
            }
        }
        joined.through(&Linear::select(length, &order)?, shape, is_complex)
    }

    pub(super) fn permuted(&self, order: &[usize]) -> Result<Self> {
        let own = row_major(&self.shape);
        let axes: Vec<_> = order.iter().map(|&axis| own[axis]).collect();
        if order.iter().filter(|&&axis| self.shape[axis] != 1).is_sorted() {
            return Ok(self.clone().with_shape(&lengths(&axes)));
        }
        self.viewed(0, &axes)
    }

    /// The entries of a view from the flat place `start` on.
    pub(super) fn viewed(&self, start: usize, axes: &[Strided]) -> Result<Self> {
        self.gathered(places(vec![start], axes)?, &lengths(axes))
    }
}

fn joined_shape<T>(parts: &[Expression<T>], axis: usize) -> Result<Vec<usize>> {
    let first = &parts[0].shape;
    let mut shape = first.clone();
    for Expression { shape: own, .. } in &parts[1..] {
        let is_alike = own.len() == first.len()
            && (0..own.len()).all(|other| other == axis || own[other] == first[other]);
        if !is_alike {
            return Err(Error::Shape(format!(
                "the shapes {} and {} may differ only on the axis {axis}",
                tuple(first),
                tuple(own)
            )));
        }
        shape[axis] += own[axis];
    }
    Ok(shape)
}

/// The start and the axes of a view with the diagonal of two axes as its last.
fn diagonal(shape: &[usize], offset: isize, [down, across]: [usize; 2]) -> (usize, Vec<Strided>) {
    let own = row_major(shape);
    let (shifted, other) = if offset < 0 { (down, across) } else { (across, down) };
    let length = shape[shifted].saturating_sub(offset.unsigned_abs()).min(shape[other]);

    let rest = (0..shape.len()).filter(|&axis| axis != down && axis != across);
    let mut axes: Vec<_> = rest.map(|axis| own[axis]).collect();
    axes.push(Strided { length, stride: own[down].stride + own[across].stride });
    (offset.unsigned_abs().min(shape[shifted]) * own[shifted].stride.unsigned_abs(), axes)
}
