//! What each axis of the data means, and the parts that are solved one by one.

use crate::error::{Error, Result};
use crate::structures::total_variation::Layout;
use ndarray::{ArrayBase, ArrayD, ArrayViewD, Axis, IxDyn, RawData};

const LETTERS: &str = "TZCYXS";

/// Axes are counted in the whole array, unless a method says otherwise.
#[derive(Clone, Debug)]
pub(super) struct Axes {
    shape: Vec<usize>,
    time: Option<usize>,
    /// Channels that are solved apart.
    channel: Option<usize>,
    /// Channels that are solved together, and share their edges.
    colour: Option<usize>,
    /// The optical axis.
    depth: Option<usize>,
    spatial: Vec<usize>,
}

impl Axes {
    /// Without letters, all axes but the `channel_axis` are spatial, and the first of three is z.
    pub fn new(
        shape: &[usize],
        letters: Option<&str>,
        channel_axis: Option<usize>,
    ) -> Result<Self> {
        let Some(letters) = letters else {
            let spatial = Layout::spatial_axes(shape, channel_axis)?;
            return Ok(Self {
                shape: shape.to_vec(),
                time: None,
                channel: None,
                colour: channel_axis,
                depth: (spatial.len() == 3).then(|| spatial[0]),
                spatial,
            });
        };

        let letters = letters.to_uppercase();
        let invalid = |reason: String| Err(Error::parameter("axes", reason));
        for letter in letters.chars() {
            if !LETTERS.contains(letter) || letters.matches(letter).count() > 1 {
                return invalid(format!("`{letters}` must be different letters out of {LETTERS}"));
            }
        }
        if letters.len() != shape.len() {
            return invalid(format!("`{letters}` does not fit data of shape {shape:?}"));
        }
        if channel_axis.is_some() {
            return invalid("they name the channels too, so give no channel axis".into());
        }
        let spatial: Vec<_> =
            letters.match_indices(['Z', 'Y', 'X']).map(|(axis, _)| axis).collect();
        if spatial.is_empty() {
            return invalid(format!("`{letters}` has none of Z, Y and X"));
        }
        if shape.contains(&0) {
            return Err(Error::Shape(format!("the data is empty: its shape is {shape:?}")));
        }
        Ok(Self {
            shape: shape.to_vec(),
            time: letters.find('T'),
            channel: letters.find('C'),
            colour: letters.find('S'),
            depth: letters.find('Z'),
            spatial,
        })
    }

    /// Makes the colours into channels that are solved apart, unless there are such channels.
    pub fn separate_colours(&mut self) {
        if self.channel.is_none() {
            self.channel = self.colour.take();
        }
    }

    pub fn times(&self) -> usize {
        self.time.map_or(1, |axis| self.shape[axis])
    }

    pub fn channels(&self) -> usize {
        self.channel.map_or(1, |axis| self.shape[axis])
    }

    pub fn colours(&self) -> usize {
        self.colour.map_or(1, |axis| self.shape[axis])
    }

    /// The parts are numbered by time, and within that by channel.
    pub fn parts(&self) -> usize {
        self.times() * self.channels()
    }

    /// The time and the channel of a part.
    pub fn position(&self, part: usize) -> (usize, usize) {
        (part / self.channels(), part % self.channels())
    }

    /// A part in words, such as "time 2, channel 0".
    pub fn name(&self, part: usize) -> String {
        let (time, channel) = self.position(part);
        match (self.times() > 1, self.channels() > 1) {
            (true, true) => format!("time {time}, channel {channel}"),
            (true, false) => format!("time {time}"),
            (false, _) => format!("channel {channel}"),
        }
    }

    pub fn spatial(&self) -> &[usize] {
        &self.spatial
    }

    pub fn spatial_shape(&self) -> Vec<usize> {
        self.spatial.iter().map(|&axis| self.shape[axis]).collect()
    }

    /// Which of the spatial axes is z.
    pub fn depth_among_spatial(&self) -> Option<usize> {
        self.spatial.iter().position(|&axis| Some(axis) == self.depth)
    }

    /// Which of a part's axes holds its colours.
    pub fn colour_in_part(&self) -> Option<usize> {
        let colour = self.colour?;
        Some(self.spatial.iter().filter(|&&axis| axis < colour).count())
    }

    /// One part of an array with the data's shape.
    pub fn select<S: RawData>(
        &self,
        array: ArrayBase<S, IxDyn>,
        part: usize,
    ) -> ArrayBase<S, IxDyn> {
        let (time, channel) = self.position(part);
        // The later axis goes first, so that the other keeps its number.
        let mut fixed = [(self.time, time), (self.channel, channel)];
        fixed.sort_by_key(|&(axis, _)| std::cmp::Reverse(axis));
        let mut selected = array;
        for (axis, index) in fixed {
            if let Some(axis) = axis {
                selected = selected.index_axis_move(Axis(axis), index);
            }
        }
        selected
    }

    /// A part's value of an option that has one for all parts, for each channel, or for each part.
    pub fn value_for<'v, V>(
        &self,
        name: &'static str,
        values: &'v [V],
        part: usize,
    ) -> Result<Option<&'v V>> {
        if values.is_empty() {
            return Ok(None);
        }
        if ![1, self.channels(), self.parts()].contains(&values.len()) {
            let reason = format!(
                "there are {}, but the data has {} separate channels and {} times; give one, one \
                 for each channel, or one for each channel at each time",
                values.len(),
                self.channels(),
                self.times()
            );
            return Err(Error::parameter(name, reason));
        }
        Ok(Some(&values[part % values.len()]))
    }

    /// The mask with an axis of length one for each that it lacks. It may lack the colours, then
    /// also the channels, the times and z.
    pub fn align_mask<'m>(&self, mask: &'m ArrayD<bool>) -> Result<ArrayViewD<'m, bool>> {
        let mut lacking = Vec::new();
        for optional in [None, self.colour, self.channel, self.time, self.depth] {
            lacking.extend(optional);
            let kept = (0..self.shape.len()).filter(|axis| !lacking.contains(axis));
            if kept.map(|axis| self.shape[axis]).eq(mask.shape().iter().copied()) {
                let mut aligned = mask.view();
                lacking.sort_unstable();
                for axis in lacking {
                    aligned.insert_axis_inplace(Axis(axis));
                }
                return Ok(aligned);
            }
        }
        Err(Error::Shape(format!(
            "the mask has shape {:?}, which does not fit data of shape {:?}",
            mask.shape(),
            self.shape
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_run_through_the_channels_of_each_time() {
        let shape = [2, 4, 3, 5];
        let data = ArrayD::from_shape_fn(&shape[..], |index| 10 * index[2] + index[0]);
        let axes = Axes::new(&shape, Some("cytx"), None).unwrap();
        let parts = (0..axes.parts()).map(|part| axes.select(data.view(), part));
        assert_eq!(parts.map(|part| part[[3, 4]]).collect::<Vec<_>>(), [0, 1, 10, 11, 20, 21]);
        assert_eq!(axes.value_for("weights", &['a', 'b'], 4).unwrap(), Some(&'a'));
        assert!(axes.value_for("weights", &['a', 'b', 'c'], 0).is_err());
    }

    #[test]
    fn a_mask_may_lack_the_axes_that_it_is_the_same_on() {
        let axes = Axes::new(&[2, 3, 4, 5, 6], Some("TZCYX"), None).unwrap();
        let aligned = |shape: &[usize]| {
            let mask = ArrayD::from_elem(shape, true);
            axes.align_mask(&mask).map(|mask| mask.shape().to_vec()).ok()
        };
        assert_eq!(aligned(&[2, 3, 5, 6]), Some(vec![2, 3, 1, 5, 6]));
        assert_eq!(aligned(&[3, 5, 6]), Some(vec![1, 3, 1, 5, 6]));
        assert_eq!(aligned(&[5, 6]), Some(vec![1, 1, 1, 5, 6]));
        assert_eq!(aligned(&[6, 5]), None);
    }
}
