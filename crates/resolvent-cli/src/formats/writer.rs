//! Writing a picture in a format and a number type that can hold it.

use super::element::{Element, Number};
use super::picture::{Depth, Picture, Values, with_array};
use super::reader::Format;
use super::science::{fits, mrc, nifti};
use super::{jpeg, npy, png, raster, tiff};
use crate::output;
use anyhow::{Result, ensure};
use resolvent::models::restore::Clipping;
use std::io::{Seek, Write};

/// A format that is known to hold a picture like the given one.
#[derive(Clone, Copy)]
pub struct PictureWriter {
    format: Format,
    /// The type of the stored values. `None` for the floats as they are.
    depth: Option<Depth>,
    /// The factor from the picture's values to the stored ones.
    gain: f64,
    is_packed: bool,
}

impl PictureWriter {
    /// Keeps the picture's type where the format has it.
    pub fn new(format: Format, picture: &Picture) -> Result<Self> {
        check_shape(format, picture)?;
        let mut writer = Self { format, depth: Some(picture.depth), gain: 1.0, is_packed: false };
        match format {
            Format::Npy => writer.depth = None,
            Format::Tiff | Format::Fits | Format::Nifti => {}
            Format::Mrc => writer.depth = Some(mrc::depth_for(picture.depth)),
            Format::Png | Format::Jpeg | Format::WebP | Format::Bmp | Format::Pnm => {
                writer.fit_into_integers(picture)?
            }
        }
        Ok(writer)
    }

    /// Stores the values, unscaled, as `depth`.
    pub fn with_depth(format: Format, picture: &Picture, depth: Depth) -> Result<Self> {
        check_shape(format, picture)?;
        match format {
            Format::Png | Format::Pnm => {
                ensure!(depth != Depth::F32, "PNG holds no floats, nor does PNM; use .tif or .npy")
            }
            Format::Jpeg | Format::WebP | Format::Bmp => ensure!(
                depth == Depth::U8,
                "JPEG holds only u8, as do WebP and BMP; use .tif or .npy"
            ),
            Format::Mrc => ensure!(depth != Depth::U8, "MRC holds no u8; use u16"),
            Format::Tiff | Format::Npy | Format::Fits | Format::Nifti => {}
        }
        Ok(Self { format, depth: Some(depth), gain: 1.0, is_packed: false })
    }

    /// Gzips the file if its name asks for that.
    pub fn named(self, path: &std::path::Path) -> Self {
        Self { is_packed: super::extension(path) == "gz", ..self }
    }

    /// Those of the values alone, or zero if they are compressed.
    pub fn least_bytes(&self, picture: &Picture) -> f64 {
        if self.is_packed || matches!(self.format, Format::Png | Format::Jpeg | Format::WebP) {
            return 0.0;
        }
        let number = Number::from(self.depth.unwrap_or(picture.values.depth()));
        picture.shape().iter().product::<usize>() as f64 * number.size() as f64
    }

    fn fit_into_integers(&mut self, picture: &Picture) -> Result<()> {
        if !matches!(picture.depth, Depth::U8 | Depth::U16) {
            const WHITE_U8: f64 = u8::MAX as f64;
            const WHITE_U16: f64 = u16::MAX as f64;
            // Noise takes a picture somewhat beyond its nominal range.
            const BRIGHTEST_U8: f64 = 400.0;
            const OVERSHOOT: f64 = 1.5;

            let (low, high) = picture.range()?;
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
        if matches!(self.format, Format::Jpeg | Format::WebP | Format::Bmp) {
            *self = self.in_bytes();
        }
        Ok(())
    }

    /// With 16 bits scaled down to 8.
    pub fn in_bytes(self) -> Self {
        if !self.is_wide() {
            return self;
        }
        Self {
            depth: Some(Depth::U8),
            gain: self.gain / f64::from(u16::MAX / u16::from(u8::MAX)),
            ..self
        }
    }

    pub fn is_array(&self) -> bool {
        self.format == Format::Npy
    }

    /// How many values do not fit the stored type, and a warning if that matters.
    pub fn clipping(&self, picture: &Picture) -> Result<(usize, Option<String>)> {
        let Some((least, greatest)) = self.depth.map(Depth::limits) else { return Ok((0, None)) };
        let limits = (least / self.gain, greatest / self.gain);
        if picture.stored.is_none() {
            let clipping = with_array!(&picture.values, values => Clipping::of(values, limits, self.gain.recip()));
            return Ok((clipping.count(), clipping.warning()));
        }

        let mut count = 0;
        let mut matters = false;
        picture.visit(|piece| {
            let clipping = Clipping::of(piece, limits, self.gain.recip());
            count += clipping.count();
            matters |= clipping.warning().is_some();
            Ok(())
        })?;
        Ok((
            count,
            matters.then(|| {
                format!(
                    "{count} values are clipped to the output's range; --output-type f32 keeps them"
                )
            }),
        ))
    }

    pub fn is_wide(&self) -> bool {
        self.depth == Some(Depth::U16)
    }

    /// All samples in 8 bits, or if they are wide in 16, with the high byte first.
    pub fn bytes(&self, picture: &Picture) -> Result<Vec<u8>> {
        picture.pixels(
            Element {
                number: if self.is_wide() { Number::U16 } else { Number::U8 },
                is_big_endian: true,
            },
            self.gain,
        )
    }

    /// Integers are rounded and saturate.
    pub fn write(&self, file: &mut (impl Write + Seek), picture: &Picture) -> Result<()> {
        let depth = self.depth.unwrap_or(picture.depth);
        match self.format {
            Format::Npy => npy::write(file, picture, self.depth),
            Format::Tiff => tiff::write(file, picture, depth),
            Format::Jpeg => jpeg::write(file, picture, &self.bytes(picture)?),
            Format::Png => png::write(file, picture, &self.bytes(picture)?, self.is_wide()),
            Format::WebP | Format::Bmp | Format::Pnm => {
                raster::write(file, self.format, picture, &self.bytes(picture)?, self.is_wide())
            }
            Format::Fits | Format::Nifti | Format::Mrc if self.is_packed => {
                let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
                self.write_with_header(&mut packer, picture, depth)?;
                Ok(packer.try_finish()?)
            }
            Format::Fits | Format::Nifti | Format::Mrc => {
                self.write_with_header(file, picture, depth)
            }
        }
    }

    fn write_with_header(
        &self,
        file: &mut impl Write,
        picture: &Picture,
        depth: Depth,
    ) -> Result<()> {
        match self.format {
            Format::Fits => fits::write(file, picture, depth),
            Format::Nifti => nifti::write(file, picture, depth),
            _ => mrc::write(file, picture, depth),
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
        Format::Fits | Format::Nifti | Format::Mrc => {
            let most_axes = if format == Format::Mrc { 4 } else { 5 };
            let has_colours = picture.channel_axis.is_some() && !picture.is_bare;
            ensure!(
                !has_colours && picture.alpha.is_none() && picture.shape().len() <= most_axes,
                "it cannot hold a {what}, nor transparency; use .tif or .npy"
            );
        }
        Format::WebP | Format::Bmp | Format::Pnm => {
            let fits = format != Format::WebP
                || shape.iter().all(|&length| length <= raster::LONGEST_WEBP_SIDE);
            ensure!(
                shape.len() == 2 && fits && matches!(picture.channels(), 1 | 3),
                "it cannot hold a {what}; use .tif or .npy"
            );
            let keeps_alpha =
                format == Format::WebP || (format == Format::Bmp && picture.channels() == 3);
            ensure!(
                picture.alpha.is_none() || keeps_alpha,
                "it cannot hold the input's transparency; use .png or .tif"
            );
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
