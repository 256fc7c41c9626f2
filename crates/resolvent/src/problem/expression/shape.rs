//! NumPy's rules for shapes and axes.

use super::text::tuple;
use crate::error::{Error, Result};
use crate::linear::checked_size;

/// The number of entries, unless it is absurd.
pub(super) fn size_of_shape(shape: &[usize]) -> Result<usize> {
    let lengths: Vec<_> = shape.iter().map(|&length| length.max(1)).chain([1]).collect();
    let size = checked_size(&lengths)
        .map_err(|_| Error::Shape(format!("the shape {} is absurdly large", tuple(shape))))?;
    Ok(if shape.contains(&0) { 0 } else { size })
}

/// Whether one shape can stand for the other: they differ only in axes of length one, or one is flat and has the
/// other's size.
pub fn fits(shape: &[usize], other: &[usize]) -> bool {
    let [long, other_long] = [shape, other]
        .map(|shape| shape.iter().copied().filter(|&length| length != 1).collect::<Vec<_>>());
    let size = |shape: &[usize]| shape.iter().fold(1usize, |size, &own| size.saturating_mul(own));
    let is_flat = long.len().min(other_long.len()) <= 1;
    long == other_long || (is_flat && size(shape) == size(other))
}

/// With axes of length one in front, up to `axes` in all.
pub(super) fn padded(shape: &[usize], axes: usize) -> Vec<usize> {
    [&vec![1; axes - shape.len()], shape].concat()
}

pub(super) fn broadcast(shape: &[usize], other: &[usize]) -> Option<Vec<usize>> {
    let axes = shape.len().max(other.len());
    let pairs = padded(shape, axes).into_iter().zip(padded(other, axes));
    let common = pairs.map(|pair| match pair {
        (1, length) | (length, 1) => Some(length),
        (length, other) => (length == other).then_some(length),
    });
    common.collect()
}

/// The shape of an operation entry by entry. Where broadcasting fails, the other operand may [fit](fits) this one.
pub(super) fn common(shape: &[usize], other: &[usize]) -> Result<Vec<usize>> {
    match broadcast(shape, other) {
        Some(common) => Ok(common),
        None if fits(shape, other) => Ok(shape.to_vec()),
        None => {
            Err(Error::Shape(format!("the shapes {} and {} differ", tuple(shape), tuple(other))))
        }
    }
}

/// An axis as counted from the first. A negative one counts from the end.
pub(super) fn axis_of(axis: isize, shape: &[usize]) -> Result<usize> {
    let counted = if axis < 0 { shape.len().checked_add_signed(axis) } else { Some(axis as usize) };
    counted.filter(|&axis| axis < shape.len()).ok_or_else(|| {
        Error::Shape(format!("an array of shape {} has no axis {axis}", tuple(shape)))
    })
}

/// The same for several, which must differ.
pub(super) fn axes_of(axes: &[isize], shape: &[usize]) -> Result<Vec<usize>> {
    let mut counted = Vec::new();
    for &axis in axes {
        let axis = axis_of(axis, shape)?;
        if counted.contains(&axis) {
            return Err(Error::Shape(format!("the axis {axis} is repeated")));
        }
        counted.push(axis);
    }
    Ok(counted)
}

/// An axis of a view into a flat array.
#[derive(Clone, Copy)]
pub(super) struct Strided {
    pub length: usize,
    pub stride: isize,
}

/// The axes of an array in row-major order.
pub(super) fn row_major(shape: &[usize]) -> Vec<Strided> {
    let stride = |axis: usize| shape[axis + 1..].iter().product::<usize>() as isize;
    (0..shape.len()).map(|axis| Strided { length: shape[axis], stride: stride(axis) }).collect()
}

pub(super) fn lengths(axes: &[Strided]) -> Vec<usize> {
    axes.iter().map(|axis| axis.length).collect()
}

/// The flat places of a view's entries, from each of the `starts` in turn.
pub(super) fn places(starts: Vec<usize>, axes: &[Strided]) -> Result<Vec<usize>> {
    crate::memory::require_values(starts.len().saturating_mul(size_of_shape(&lengths(axes))?))?;
    let mut places = starts;
    for &Strided { length, stride } in axes.iter().filter(|axis| axis.length != 1) {
        let mut longer = Vec::with_capacity(places.len() * length);
        for start in places {
            longer
                .extend((0..length as isize).map(|step| start.wrapping_add_signed(step * stride)));
        }
        places = longer;
    }
    Ok(places)
}
