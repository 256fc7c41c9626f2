//! Which frames to take, at what size, and whether in colour.

use super::SizeLimit;
use super::picture::{Picture, Values, with_array};
use anyhow::{Context, Result, ensure};
use clap::Args;
use ndarray::{ArrayD, Axis, Slice};
use resolvent::Real;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Selecting frames")]
pub struct Selection {
    /// Take the frames from A up to but not including B, counted from 0; either may be left out
    #[arg(long, value_name = "A..B", value_parser = parse_range)]
    pub frames: Option<(usize, Option<usize>)>,
    /// Scale the frames to this width and height
    #[arg(long, value_name = "WxH", value_parser = parse_size)]
    pub resize: Option<(usize, usize)>,
    /// Drop the colour
    #[arg(long, alias = "gray")]
    pub grey: bool,
    /// For a band of rows: where the first new row starts, and how many old ones each covers.
    #[arg(skip)]
    pub row_scaling: Option<(f64, f64)>,
}

fn parse_range(text: &str) -> Result<(usize, Option<usize>)> {
    let (first, end) =
        text.split_once("..").context("give two numbers with two dots between them")?;
    let bound = |text: &str| (!text.is_empty()).then(|| text.parse::<usize>()).transpose();
    let first = bound(first)?.unwrap_or(0);
    let end = bound(end)?;
    ensure!(end.is_none_or(|end| first < end), "the range is empty");
    Ok((first, end))
}

fn parse_size(text: &str) -> Result<(usize, usize)> {
    let (width, height) =
        text.split_once(['x', 'X', '×']).context("give a width and a height, such as 384x288")?;
    let width = width.parse()?;
    let height = height.parse()?;
    ensure!(
        [width, height].iter().all(|side| (1..=32_768).contains(side)),
        "each side must be from 1 to 32768"
    );
    Ok((width, height))
}

impl Selection {
    pub fn is_set(&self) -> bool {
        self.frames.is_some() || self.resize.is_some() || self.grey
    }

    pub fn range(&self, count: usize) -> Result<std::ops::Range<usize>> {
        let (first, end) = self.frames.unwrap_or((0, None));
        ensure!(first < count, "it has {count} frames, so none is numbered {first}");
        Ok(first..end.map_or(count, |end| end.min(count)))
    }

    /// Cuts, greys and scales a stack. Its transparency is dropped.
    pub fn apply(&self, mut stack: Picture, limit: SizeLimit) -> Result<Picture> {
        let range = self.range(stack.values.shape()[0])?;
        if let Some((width, height)) = self.resize {
            limit.check(
                &[range.len(), height, width, stack.channels()].map(|length| length as u64),
            )?;
        }
        let channel_axis = stack.channel_axis.map(Axis);
        ensure!(
            channel_axis.is_none() || !self.grey || stack.channels() >= 3,
            "--grey needs red, green and blue channels"
        );
        with_array!(&mut stack.values, values => {
            values.slice_axis_inplace(Axis(0), Slice::from(range));
            if let Some(axis) = channel_axis.filter(|_| self.grey) {
                // The luma of ITU-R BT.601, as ffmpeg takes it.
                *values = values.map_axis(axis, |colour| Real::of(0.299 * colour[0].wide() + 0.587 * colour[1].wide() + 0.114 * colour[2].wide()));
            }
            if let Some((width, height)) = self.resize {
                *values = resampled(&resampled(values, Axis(1), height, self.row_scaling), Axis(2), width, None);
            }
        });
        Ok(Picture {
            alpha: None,
            channel_axis: stack.channel_axis.filter(|_| !self.grey),
            ..stack
        })
    }
}

/// Each new sample is the mean of what it covers. The `image` crate's filters clip floats to 0..1.
fn resampled<T: Real>(
    values: &ArrayD<T>,
    axis: Axis,
    length: usize,
    scaling: Option<(f64, f64)>,
) -> ArrayD<T> {
    let mut shape = values.shape().to_vec();
    let (start, ratio) = scaling.unwrap_or((0.0, shape[axis.0] as f64 / length as f64));
    shape[axis.0] = length;
    let mut result = ArrayD::from_elem(shape, T::zero());
    for (index, mut target) in result.axis_iter_mut(axis).enumerate() {
        let low = start + index as f64 * ratio;
        let high = start + (index + 1) as f64 * ratio;
        for source in low as usize..(high.ceil() as usize).min(values.len_of(axis)) {
            let share = T::of((high.min(source as f64 + 1.0) - low.max(source as f64)) / ratio);
            target.zip_mut_with(&values.index_axis(axis, source), |total, &value| {
                *total += share * value
            });
        }
    }
    result
}
