//! A sequence of frames: a folder, a stack or a video.

use super::picture::{self, Depth, Format, Picture, Values, with_array};
use super::writer::PictureWriter;
use super::{SizeLimit, extension, reading, video};
use crate::output::{self, Destination, Files, Staged};
use anyhow::{Context, Result, ensure};
use clap::Args;
use ndarray::{Array2, ArrayD, Axis, Slice};
use resolvent::Real;
use std::io::Write;
use std::path::Path;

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
    let (first, end) = (bound(first)?.unwrap_or(0), bound(end)?);
    ensure!(end.is_none_or(|end| first < end), "the range is empty");
    Ok((first, end))
}

fn parse_size(text: &str) -> Result<(usize, usize)> {
    let (width, height) =
        text.split_once(['x', 'X', '×']).context("give a width and a height, such as 384x288")?;
    let (width, height) = (width.parse()?, height.parse()?);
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
        let (low, high) = (start + index as f64 * ratio, start + (index + 1) as f64 * ratio);
        for source in low as usize..(high.ceil() as usize).min(values.len_of(axis)) {
            let share = T::of((high.min(source as f64 + 1.0) - low.max(source as f64)) / ratio);
            target.zip_mut_with(&values.index_axis(axis, source), |total, &value| {
                *total += share * value
            });
        }
    }
    result
}

/// The images in a folder, in natural order: `2.png` comes before `10.png`.
pub fn read_folder(folder: &Path, selection: &Selection, limit: SizeLimit) -> Result<Picture> {
    let mut paths = reading(folder, || {
        Ok(std::fs::read_dir(folder)?
            .map(|entry| entry.map(|entry| entry.path()))
            .collect::<Result<Vec<_>, _>>()?)
    })?;
    let name = |path: &Path| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    paths.retain(|path| Format::named_by(path).is_some() && !name(path).starts_with('.'));
    paths.sort_by(|a, b| natord::compare_ignore_case(&name(a), &name(b)).then(a.cmp(b)));
    let paths = &paths[reading(folder, || selection.range(paths.len()))?];
    let (single, mut stack) = (Selection { frames: None, ..selection.clone() }, None::<Picture>);
    for path in paths {
        let mut frame = picture::read(path, limit)?;
        ensure!(
            frame.spatial_shape().len() == 2,
            "{} is a {}, not one frame",
            path.display(),
            frame.describe()
        );
        with_array!(&mut frame.values, values => values.insert_axis_inplace(Axis(0)));
        frame.channel_axis = frame.channel_axis.map(|axis| axis + 1);
        let frame = single.apply(frame, limit)?;
        let Some(stack) = &mut stack else {
            reading(folder, || {
                limit.check(&[
                    paths.len() as u64,
                    frame.values.shape().iter().product::<usize>() as u64,
                ])
            })?;
            stack = Some(frame);
            continue;
        };
        let joined = match (&mut stack.values, &frame.values) {
            (Values::F32(stack), Values::F32(frame)) => stack.append(Axis(0), frame.view()).is_ok(),
            (Values::F64(stack), Values::F64(frame)) => stack.append(Axis(0), frame.view()).is_ok(),
            _ => false,
        };
        ensure!(
            joined && frame.depth == stack.depth,
            "{} differs from {} in size, colour or depth",
            path.display(),
            name(&paths[0])
        );
    }
    stack.context("the folder holds no frames")
}

enum Kind {
    Stack(PictureWriter),
    /// The frames' extension.
    Folder(PictureWriter, &'static str),
    /// The frame rate.
    Video(PictureWriter, String),
}

/// A checked place for frames like the given ones.
pub struct FramesOutput {
    destination: Destination,
    kind: Kind,
}

impl FramesOutput {
    /// A name without an extension is a folder.
    pub fn claim(
        files: &mut Files,
        path: &Path,
        like: &Picture,
        rate: Option<&str>,
    ) -> Result<Self> {
        let context = || format!("cannot write {}", path.display());
        if path.extension().is_none() || path.is_dir() || path.to_string_lossy().ends_with('/') {
            let (format, extension) = if matches!(like.depth, Depth::U8 | Depth::U16) {
                (Format::Png, "png")
            } else {
                (Format::Tiff, "tif")
            };
            return Ok(Self {
                destination: files.claim_folder(path)?,
                kind: Kind::Folder(
                    PictureWriter::new(format, &frame(like, 0)).with_context(context)?,
                    extension,
                ),
            });
        }
        let destination = files.claim(path)?;
        if !video::EXTENSIONS.contains(&&*extension(path)) {
            let format = Format::named_by(path)
                .context("name it .npy, .tif, a video such as .mp4, or a folder")
                .with_context(context)?;
            return Ok(Self {
                destination,
                kind: Kind::Stack(PictureWriter::new(format, like).with_context(context)?),
            });
        }
        let writer = PictureWriter::new(Format::Jpeg, &frame(like, 0)).with_context(context)?;
        let output = Self { destination, kind: Kind::Video(writer, rate.unwrap_or("25").into()) };
        // One frame now shows whether ffmpeg can write this at all. That is the input's fault.
        output
            .stage_frames(like, 1)
            .map_err(|error| anyhow::anyhow!("{}", error.root_cause()))
            .with_context(context)?;
        Ok(output)
    }

    /// Whether negative values would be lost.
    pub fn is_unsigned(&self, depth: Depth) -> bool {
        match &self.kind {
            Kind::Stack(writer) if writer.is_array() => false,
            Kind::Video(..) => true,
            _ => matches!(depth, Depth::U8 | Depth::U16 | Depth::U32),
        }
    }

    pub fn stage(&self, stack: &Picture) -> Result<Staged<'_>> {
        let (Kind::Stack(writer) | Kind::Folder(writer, _) | Kind::Video(writer, _)) = &self.kind;
        if let Some(clipping) = writer.clipping(stack).filter(|own| own.warning().is_some()) {
            output::warn(format_args!(
                "{} values were clipped to the range of {}; a .npy file keeps them",
                clipping.count(),
                self.destination.name().display()
            ));
        }
        self.stage_frames(stack, stack.values.shape()[0])
    }

    fn stage_frames(&self, stack: &Picture, count: usize) -> Result<Staged<'_>> {
        let (shape, mut frames) =
            (stack.values.shape(), (0..count).map(|index| (index, frame(stack, index))));
        match &self.kind {
            Kind::Stack(writer) => self.destination.stage(|file| writer.write(file, stack)),
            Kind::Video(writer, rate) => self.destination.stage_at(|path| {
                video::write(
                    path,
                    (shape[1], shape[2], stack.channels()),
                    rate,
                    frames.map(|(_, frame)| writer.bytes(&frame)),
                )
            }),
            Kind::Folder(writer, extension) => self.destination.stage_at(|folder| {
                frames.try_for_each(|(index, frame)| {
                    let mut file = std::io::BufWriter::new(std::fs::File::create(
                        folder.join(format!("{index:06}.{extension}")),
                    )?);
                    writer.write(&mut file, &frame)?;
                    Ok(file.flush()?)
                })
            }),
        }
    }
}

fn frame(stack: &Picture, index: usize) -> Picture {
    let values =
        with_array!(&stack.values, values => values.index_axis(Axis(0), index).to_owned().into());
    Picture { channel_axis: stack.channel_axis.map(|axis| axis - 1), ..stack.like(values) }
}

/// Each frame as a row.
pub fn flattened<T: Real>(values: ArrayD<T>) -> Result<Array2<T>> {
    let shape = (values.shape()[0], values.len() / values.shape()[0]);
    let values = if values.is_standard_layout() || values.ndim() == 2 {
        values
    } else {
        values.as_standard_layout().into_owned()
    };
    Ok(if values.ndim() == 2 {
        values.into_dimensionality()?
    } else {
        values.into_shape_with_order(shape)?
    })
}
