//! Writing a picture in a format and a number type that can hold it.

use super::picture::{Depth, Picture, Values, with_array};
use super::reader::Format;
use super::{jpeg, npy, png, tiff};
use crate::output;
use anyhow::{Result, ensure};
use resolvent::models::restore::Clipping;
use std::io::{Seek, Write};

/// A format that is known to hold a picture like the given one.
pub struct PictureWriter {
    format: Format,
    /// The type of the stored values. `None` for the floats as they are.
    depth: Option<Depth>,
    /// The factor from the picture's values to the stored ones.
    gain: f64,
}

impl PictureWriter {
    /// Keeps the picture's type where the format has it.
    pub fn new(format: Format, picture: &Picture) -> Result<Self> {
        check_shape(format, picture)?;
        let mut writer = Self { format, depth: Some(picture.depth), gain: 1.0 };
        match format {
            Format::Npy => writer.depth = None,
            Format::Tiff => {}
            Format::Png | Format::Jpeg => writer.fit_into_integers(picture)?,
        }
        Ok(writer)
    }

    /// Stores the values, unscaled, as `depth`.
    pub fn with_depth(format: Format, picture: &Picture, depth: Depth) -> Result<Self> {
        check_shape(format, picture)?;
        match format {
            Format::Png => ensure!(depth != Depth::F32, "PNG holds no floats; use .tif or .npy"),
            Format::Jpeg => ensure!(depth == Depth::U8, "JPEG holds only u8; use .tif or .npy"),
            Format::Tiff | Format::Npy => {}
        }
        Ok(Self { format, depth: Some(depth), gain: 1.0 })
    }

    fn fit_into_integers(&mut self, picture: &Picture) -> Result<()> {
        if !matches!(picture.depth, Depth::U8 | Depth::U16) {
            const WHITE_U8: f64 = u8::MAX as f64;
            const WHITE_U16: f64 = u16::MAX as f64;
            // Noise takes a picture somewhat beyond its nominal range.
            const BRIGHTEST_U8: f64 = 400.0;
            const OVERSHOOT: f64 = 1.5;

            let (low, high) = picture.values.range();
            let white = if high <= 2.0 {
                1.0
            } else if high <= BRIGHTEST_U8 {
                WHITE_U8
            } else {
                WHITE_U16
            };
            ensure!(
                low >= -white && high <= OVERSHOOT * white,
                "it cannot hold values from {low} to {high}; use .tif or .npy"
            );
            self.depth = Some(if white == WHITE_U8 { Depth::U8 } else { Depth::U16 });
            self.gain = if white == 1.0 { WHITE_U16 } else { 1.0 };
            output::warn(format_args!(
                "the output holds integers, so values are rounded, with 0 as black and {white} as white; .tif and .npy keep them"
            ));
        }
        if self.format == Format::Jpeg && self.depth == Some(Depth::U16) {
            self.depth = Some(Depth::U8);
            self.gain /= f64::from(u16::MAX / u16::from(u8::MAX));
        }
        Ok(())
    }

    pub fn is_array(&self) -> bool {
        self.format == Format::Npy
    }

    /// `None` if the floats are stored as they are.
    pub fn clipping(&self, picture: &Picture) -> Option<Clipping> {
        let (least, greatest) = self.depth?.limits();
        let limits = (least / self.gain, greatest / self.gain);
        Some(
            with_array!(&picture.values, values => Clipping::of(values, limits, self.gain.recip())),
        )
    }

    /// All samples in 8 bits.
    pub fn bytes(&self, picture: &Picture) -> Vec<u8> {
        picture.samples(self.gain, |value| value.round() as u8)
    }

    /// Integers are rounded and saturate.
    pub fn write(&self, file: &mut (impl Write + Seek), picture: &Picture) -> Result<()> {
        match (self.format, self.depth) {
            (Format::Npy, depth) => npy::write(file, picture, depth),
            (Format::Tiff, depth) => tiff::write(file, picture, depth.unwrap_or(picture.depth)),
            (Format::Jpeg, _) => jpeg::write(file, picture, &self.bytes(picture)),
            (Format::Png, Some(Depth::U16)) => {
                let samples =
                    picture.samples(self.gain, |value| (value.round() as u16).to_be_bytes());
                png::write(file, picture, samples.as_flattened(), true)
            }
            (Format::Png, _) => png::write(file, picture, &self.bytes(picture), false),
        }
    }
}

fn check_shape(format: Format, picture: &Picture) -> Result<()> {
    let what = picture.describe();
    let shape = picture.spatial_shape();

    match format {
        Format::Npy => {}
        Format::Tiff => {
            let fits = match picture.letters() {
                Some(letters) => letters.ends_with("YX"),
                None => matches!(shape.len(), 2 | 3),
            };
            ensure!(fits, "TIFF cannot hold a {what}; use .npy");
        }
        Format::Png => ensure!(
            shape.len() == 2
                && picture.channels() <= 4
                && (picture.is_bare || matches!(picture.channels(), 1 | 3)),
            "PNG cannot hold a {what}; use .tif or .npy"
        ),
        Format::Jpeg => {
            let fits = shape.iter().all(|&length| length <= 65_535);
            ensure!(
                shape.len() == 2 && fits && matches!(picture.channels(), 1 | 3),
                "JPEG cannot hold a {what}; use .tif or .npy"
            );
            ensure!(
                picture.alpha.is_none(),
                "JPEG cannot hold the input's transparency; use .png or .tif"
            );
        }
    }
    Ok(())
}
