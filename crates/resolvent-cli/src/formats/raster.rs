//! WebP, BMP and the PNM family, through the `image` crate.

use super::SizeLimit;
use super::appearance::Appearance;
use super::element::{Element, Number};
use super::picture::{Picture, Values, with_array};
use super::reader::Format;
use anyhow::{Context, Result, ensure};
use image::codecs::bmp::{BmpDecoder, BmpEncoder};
use image::codecs::pnm::PnmDecoder;
use image::codecs::webp::{WebPDecoder, WebPEncoder};
use image::{ExtendedColorType, ImageDecoder, ImageEncoder, ImageError};
use ndarray::{ArrayD, Axis};
use std::io::{Cursor, Write};

pub const LONGEST_WEBP_SIDE: usize = 16_383;

fn explained(error: ImageError) -> anyhow::Error {
    match error {
        ImageError::Unsupported(_) => error.into(),
        _ => anyhow::Error::from(error).context("it is truncated or damaged"),
    }
}

pub fn read(bytes: &[u8], format: Format, limit: SizeLimit) -> Result<Picture> {
    match format {
        Format::Bmp => {
            let decoder = BmpDecoder::new(Cursor::new(bytes)).map_err(explained)?;
            // The format stores grey as a palette.
            let is_grey = decoder.get_palette().is_some_and(|palette| {
                palette.iter().all(|&[red, green, blue]| red == green && red == blue)
            });
            let mut picture = decode(decoder, limit)?;
            if let Some(axis) = picture.channel_axis.take_if(|_| is_grey) {
                picture.values = with_array!(&picture.values, values => values.index_axis(Axis(axis), 0).to_owned().into());
            }
            Ok(picture)
        }
        Format::WebP => {
            let decoder = WebPDecoder::new(Cursor::new(bytes)).map_err(explained)?;
            ensure!(
                !decoder.has_animation(),
                "an animated WebP is not supported; save its frames in a folder"
            );
            decode(decoder, limit)
        }
        _ => decode(PnmDecoder::new(Cursor::new(bytes)).map_err(explained)?, limit),
    }
}

fn decode(mut decoder: impl ImageDecoder, limit: SizeLimit) -> Result<Picture> {
    let (width, height) = decoder.dimensions();
    let colour = decoder.color_type();
    let shape = [height as usize, width as usize, colour.channel_count().into()];
    limit.check(&shape.map(|length| length as u64))?;
    let appearance = Appearance {
        icc_profile: decoder.icc_profile().map_err(explained)?,
        exif: decoder
            .exif_metadata()
            .map_err(explained)?
            .map(|own| own.strip_prefix(b"Exif\0\0").unwrap_or(&own).to_vec()),
        ..Appearance::default()
    };

    let mut bytes = vec![0; decoder.total_bytes() as usize];
    decoder.read_image(&mut bytes).map_err(explained)?;
    let number =
        if colour.bytes_per_pixel() > colour.channel_count() { Number::U16 } else { Number::U8 };
    let mut samples = Vec::new();
    Element::native(number).decode(&bytes, &mut samples);
    Ok(Picture::from_samples(
        Values::F32(ArrayD::from_shape_vec(&shape[..], samples)?),
        colour.has_alpha(),
        number.depth(),
        None,
        appearance,
    ))
}

/// `bytes` are big-endian if they are `wide`, which only PNM allows. WebP is lossless.
pub fn write(
    file: &mut impl Write,
    format: Format,
    picture: &Picture,
    bytes: &[u8],
    wide: bool,
) -> Result<()> {
    let shape = picture.spatial_shape();
    let height = u32::try_from(shape[0])?;
    let width = u32::try_from(shape[1])?;
    let colours = [
        ExtendedColorType::L8,
        ExtendedColorType::La8,
        ExtendedColorType::Rgb8,
        ExtendedColorType::Rgba8,
    ];
    let colour = *colours
        .get(picture.channels() + usize::from(picture.alpha.is_some()) - 1)
        .context("it has too many channels")?;
    match format {
        Format::Bmp => BmpEncoder::new(file).write_image(bytes, width, height, colour)?,
        Format::WebP => {
            let mut encoder = WebPEncoder::new_lossless(file);
            picture
                .icc_profile()
                .map(|profile| encoder.set_icc_profile(profile.into()))
                .transpose()?;
            picture
                .appearance
                .exif
                .clone()
                .map(|exif| encoder.set_exif_metadata(exif))
                .transpose()?;
            encoder.write_image(bytes, width, height, colour)?;
        }
        _ => {
            let kind = if picture.channels() == 1 { "P5" } else { "P6" };
            writeln!(
                file,
                "{kind}\n{width} {height}\n{}",
                if wide { u16::MAX } else { u8::MAX.into() }
            )?;
            file.write_all(bytes)?;
        }
    }
    Ok(())
}
