//! From the user's axes to the lattice's, and back.

use crate::error::{Error, Result};
use ndarray::{ArrayBase, Axis, Ix4, IxDyn, RawData};

/// Which of the user's axes stands at each place of `[outer, middle, channel, inner]`.
///
/// Axes of length one are dropped, so that a column is as fast as a row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout([Option<usize>; 4]);

impl Layout {
    /// The axes that are not the channel axis.
    pub fn spatial_axes(shape: &[usize], channel_axis: Option<usize>) -> Result<Vec<usize>> {
        if let Some(axis) = channel_axis.filter(|&axis| axis >= shape.len()) {
            return Err(Error::Shape(format!(
                "data of shape {shape:?} has no channel axis {axis}"
            )));
        }
        let axes: Vec<_> = (0..shape.len()).filter(|&axis| Some(axis) != channel_axis).collect();
        if !(1..=3).contains(&axes.len()) {
            return Err(Error::Shape(format!(
                "the data has shape {shape:?}, but must have one to three axes besides its channels"
            )));
        }
        if shape.contains(&0) {
            return Err(Error::Shape(format!("the data is empty: its shape is {shape:?}")));
        }
        Ok(axes)
    }

    /// `long_axes` are the spatial axes on which the data or the blur has more than one sample.
    pub fn new(long_axes: &[usize], channel_axis: Option<usize>) -> Self {
        let (outer, middle, inner) = match *long_axes {
            [outer, middle, inner] => (Some(outer), Some(middle), Some(inner)),
            [outer, inner] => (Some(outer), None, Some(inner)),
            _ => (None, None, long_axes.first().copied()),
        };
        Self([outer, middle, channel_axis, inner])
    }

    /// The user's axis behind each of the lattice's three.
    pub fn lattice_axes(&self) -> [Option<usize>; 3] {
        [self.0[0], self.0[1], self.0[3]]
    }

    /// Views an array with the user's axes in the lattice's order, without copying it.
    pub fn arrange<S: RawData>(&self, mut array: ArrayBase<S, IxDyn>) -> ArrayBase<S, Ix4> {
        let mut order = Vec::new();
        for axis in self.0 {
            order.push(axis.unwrap_or_else(|| {
                array.insert_axis_inplace(Axis(array.ndim()));
                array.ndim() - 1
            }));
        }
        let dropped: Vec<_> = (0..array.ndim()).filter(|axis| !order.contains(axis)).collect();
        order.extend(dropped);
        let mut array = array.permuted_axes(order);
        while array.ndim() > 4 {
            array = array.remove_axis(Axis(4));
        }
        array.into_dimensionality().expect("four axes remain")
    }
}
