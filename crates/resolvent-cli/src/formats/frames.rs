//! A sequence of frames: a folder, a stack or a video.

use super::picture::{Depth, Picture, Values, with_array};
use super::reader::{self, Format};
use super::selection::Selection;
use super::writer::PictureWriter;
use super::{SizeLimit, extension, reading, video};
use crate::destination::{Destination, Files, Staged};
use crate::output;
use anyhow::{Context, Result, ensure};
use ndarray::{Array2, ArrayD, Axis};
use resolvent::Real;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The images in a folder, in natural order: `2.png` comes before `10.png`.
pub fn pictures_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = reading(folder, || {
        Ok(std::fs::read_dir(folder)?
            .map(|entry| entry.map(|entry| entry.path()))
            .collect::<Result<Vec<_>, _>>()?)
    })?;
    paths.retain(|path| Format::named_by(path).is_some() && !name(path).starts_with('.'));
    paths.sort_by(|a, b| natord::compare_ignore_case(&name(a), &name(b)).then(a.cmp(b)));
    Ok(paths)
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn read_folder(folder: &Path, selection: &Selection, limit: SizeLimit) -> Result<Picture> {
    let paths = pictures_in(folder)?;
    let paths = &paths[reading(folder, || selection.range(paths.len()))?];

    let single = Selection { frames: None, ..selection.clone() };
    let mut stack = None::<Picture>;
    for path in paths {
        let mut frame = reader::read(path, limit)?;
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
    Video(PictureWriter, video::Playback),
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
        playback: &video::Playback,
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
            let writer = PictureWriter::new(format, like).with_context(context)?.named(path);
            destination.require_room(writer.least_bytes(like))?;
            return Ok(Self { destination, kind: Kind::Stack(writer) });
        }

        ensure!(
            matches!(like.channels(), 1 | 3),
            "{}: a video cannot hold {} channels",
            context(),
            like.channels()
        );
        let writer = PictureWriter::new(Format::Png, &frame(like, 0)).with_context(context)?;
        if writer.is_wide() && like.depth == Depth::U16 && !video::keeps_wide(&extension(path)) {
            output::warn(format_args!(
                "{} cannot hold 16 bits; .mkv, .avi, .tif and .npy can",
                path.display()
            ));
        }
        let writer = if like.depth == Depth::U16 { writer } else { writer.in_bytes() };
        let output = Self { destination, kind: Kind::Video(writer, playback.clone()) };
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
        if let (count, Some(_)) = writer.clipping(stack)? {
            output::warn(format_args!(
                "{} values were clipped to the range of {}; a .npy file keeps them",
                count,
                self.destination.name().display()
            ));
        }
        self.stage_frames(stack, stack.values.shape()[0])
    }

    fn stage_frames(&self, stack: &Picture, count: usize) -> Result<Staged<'_>> {
        let shape = stack.values.shape();
        match &self.kind {
            Kind::Stack(writer) => self.destination.stage(|file| writer.write(file, stack)),
            Kind::Video(writer, playback) => self.destination.stage_at(|path| {
                let frames = video::Frames {
                    count,
                    height: shape[1],
                    width: shape[2],
                    channels: stack.channels(),
                    is_wide: writer.is_wide(),
                };
                video::write(path, &frames, playback, |index| writer.bytes(&frame(stack, index)))
            }),
            Kind::Folder(writer, extension) => self.destination.stage_at(|folder| {
                (0..count).try_for_each(|index| {
                    let mut file = std::io::BufWriter::new(std::fs::File::create(
                        folder.join(format!("{index:06}.{extension}")),
                    )?);
                    writer.write(&mut file, &frame(stack, index))?;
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
