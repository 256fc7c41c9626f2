//! Maps that crop, pad, pick, add up or compare the samples of an array.

use super::{Linear, affordable_size};
use crate::error::{Error, Result};
use crate::numeric::Real;
use crate::numeric::sparse::Compressed;
use std::ops::Range;

impl<T: Real> Linear<T> {
    /// The values at `indices`, of a vector of `length`.
    ///
    /// # Errors
    /// If an index is not below the length.
    pub fn select(length: usize, indices: &[usize]) -> Result<Self> {
        affordable_size(&[length])?;
        if let Some(index) = indices.iter().find(|&&index| index >= length) {
            return Err(Error::Shape(format!("the index {index} is not below {length}")));
        }
        if are_distinct(indices, length) {
            return Ok(Self::of_indices(length, indices.to_vec()));
        }
        let cells = indices.iter().enumerate().map(|(row, &index)| (row, index, T::one()));
        Ok(Self::from_rows(Compressed::from_entries((indices.len(), length), cells)))
    }

    /// The part of an array of `shape` within a range on each axis.
    ///
    /// # Errors
    /// Unless there is a range for each axis, within it.
    pub fn crop(shape: &[usize], ranges: &[Range<usize>]) -> Result<Self> {
        Self::strided(shape, ranges, &vec![1; shape.len()])
    }

    /// Surrounds an array of `shape` with zeros: so many before and after it on each axis.
    ///
    /// # Errors
    /// Unless there is a pair for each axis.
    pub fn pad(shape: &[usize], widths: &[(usize, usize)]) -> Result<Self> {
        crate::error::require_length("the list of widths", widths.len(), shape.len())?;
        let whole: Vec<_> = shape
            .iter()
            .zip(widths)
            .map(|(length, width)| length.saturating_add(width.0).saturating_add(width.1))
            .collect();
        affordable_size(&whole)?;
        let ranges: Vec<_> =
            shape.iter().zip(widths).map(|(length, width)| width.0..width.0 + length).collect();
        Ok(Self::crop(&whole, &ranges)?.transpose())
    }

    /// Keeps the first of every so many samples on each axis of an array of `shape`. It does not blur.
    ///
    /// # Errors
    /// Unless there is a positive factor for each axis.
    pub fn downsample(shape: &[usize], factors: &[usize]) -> Result<Self> {
        Self::strided(shape, &shape.iter().map(|&length| 0..length).collect::<Vec<_>>(), factors)
    }

    fn strided(shape: &[usize], ranges: &[Range<usize>], steps: &[usize]) -> Result<Self> {
        let size = affordable_size(shape)?;
        let fits = |axis: usize| {
            !ranges[axis].is_empty() && ranges[axis].end <= shape[axis] && steps[axis] > 0
        };
        if ranges.len() != shape.len() || steps.len() != shape.len() || !(0..shape.len()).all(fits)
        {
            return Err(Error::Shape(format!(
                "the ranges {ranges:?} with the steps {steps:?} do not fit the shape {shape:?}"
            )));
        }
        let mut indices = vec![0];
        for ((&length, range), &step) in shape.iter().zip(ranges).zip(steps) {
            indices = indices
                .iter()
                .flat_map(|outer| {
                    range.clone().step_by(step).map(move |index| outer * length + index)
                })
                .collect();
        }
        Ok(Self::of_indices(size, indices))
    }

    /// The sums along one axis of an array of `shape`.
    ///
    /// # Errors
    /// If the shape is empty, or has no such axis.
    pub fn sum_along(shape: &[usize], axis: usize) -> Result<Self> {
        let [before, length, after] = around_axis(shape, axis)?;
        let mut rows = Compressed::empty(before * length * after);
        for line in 0..before * after {
            rows.push_line(
                (0..length).map(|index| {
                    ((line / after * length + index) * after + line % after, T::one())
                }),
            );
        }
        let mut sums = Self::from_rows(rows);
        sums.facts.frame = Some(length as f64);
        Ok(sums)
    }

    /// `x[to] − x[from]` for each edge `(from, to)` of a graph with so many `nodes`.
    ///
    /// # Errors
    /// If an edge names a node that is not there.
    pub fn graph_differences(nodes: usize, edges: &[(usize, usize)]) -> Result<Self> {
        let starts: Vec<_> = (0..=edges.len()).map(|edge| 2 * edge).collect();
        let indices: Vec<_> = edges.iter().flat_map(|&(from, to)| [from, to]).collect();
        Self::csr(
            (edges.len(), nodes),
            &starts,
            &indices,
            &[-T::one(), T::one()].repeat(edges.len()),
        )
    }
}

/// The time follows the number of indices, however long the vector is.
fn are_distinct(indices: &[usize], length: usize) -> bool {
    /// Below one index in so many places, sorting is faster than a flag for each place.
    const SPARSITY: usize = 64;
    if indices.len() < length / SPARSITY {
        let mut sorted = indices.to_vec();
        sorted.sort_unstable();
        return sorted.is_sorted_by(|one, next| one < next);
    }
    let mut is_taken = vec![false; length];
    indices.iter().all(|&index| !std::mem::replace(&mut is_taken[index], true))
}

/// An array as `[lines before][this axis][lines after]`.
pub(crate) fn around_axis(shape: &[usize], axis: usize) -> Result<[usize; 3]> {
    affordable_size(shape)?;
    let &length = shape
        .get(axis)
        .ok_or_else(|| Error::Shape(format!("the shape {shape:?} has no axis {axis}")))?;
    Ok([shape[..axis].iter().product(), length, shape[axis + 1..].iter().product()])
}
