//! JPEG.

use super::SizeLimit;
use super::appearance::Appearance;
use super::element::{Element, Number};
use super::picture::{Depth, Picture, Values};
use anyhow::{Context, Result, bail, ensure};
use jpeg_encoder::{ColorType, Encoder, PixelDensity, PixelDensityUnit, SamplingFactor};
use ndarray::ArrayD;
use std::io::Write;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions};

const QUALITY: u8 = 95;
/// What one segment holds.
const LARGEST_EXIF: usize = 65_527;
const DAMAGED: &str = "the JPEG is truncated or damaged";

pub fn read(bytes: Vec<u8>, limit: SizeLimit) -> Result<Picture> {
    let options = DecoderOptions::default()
        .set_strict_mode(false)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX);
    refuse_other_codings(&bytes)?;
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(&bytes), options);
    decoder.decode_headers().context(DAMAGED)?;
    let (width, height) = decoder.dimensions().context(DAMAGED)?;
    let colours = match decoder.input_colorspace() {
        Some(own @ (ColorSpace::Luma | ColorSpace::LumaA | ColorSpace::RGBA)) => own,
        _ => ColorSpace::RGB,
    };
    decoder.set_options(options.jpeg_set_out_colorspace(colours));

    let shape = [height, width, colours.num_components()];
    limit.check(&shape.map(|length| length as u64))?;
    // The decoder fills what is missing with grey. Each 8×8 block takes at least one bit.
    let blocks = width * height / 64;
    ensure!(scan_length(&bytes).is_some_and(|length| 8 * length >= blocks), DAMAGED);

    let mut appearance = Appearance {
        icc_profile: decoder.icc_profile(),
        exif: decoder.exif().cloned(),
        ..Appearance::default()
    };
    appearance.tiff.resolution = resolution(&bytes);
    let samples = decoder.decode().context(DAMAGED)?;
    if super::scan::is_damaged(&bytes) {
        crate::output::warn(
            "the JPEG is damaged: its compressed data has the wrong length, so a part of the picture is wrong",
        );
    }
    let mut values = Vec::new();
    Element::native(Number::U8).decode(&samples, &mut values);
    let samples = ArrayD::from_shape_vec(&shape[..], values)?;
    Ok(Picture::from_samples(Values::F32(samples), false, Depth::U8, None, appearance))
}

/// The decoder would call them damaged.
fn refuse_other_codings(bytes: &[u8]) -> Result<()> {
    let mut rest = bytes.get(2..).unwrap_or_default();
    while let [0xff, marker, high, low, bits, ..] = *rest {
        match marker {
            0xc0..=0xc2 => {
                return if bits == 8 {
                    Ok(())
                } else {
                    bail!("a JPEG with {bits} bits is not supported; save it as TIFF")
                };
            }
            0xc3 | 0xc5..=0xc7 | 0xc9..=0xcb | 0xcd..=0xcf | 0xf7 => bail!(
                "a lossless, hierarchical or arithmetic JPEG is not supported; save it as TIFF"
            ),
            _ => {
                rest =
                    rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..).unwrap_or_default()
            }
        }
    }
    Ok(())
}

/// From the JFIF segment, in the form of TIFF's, whose units are numbered one higher.
fn resolution(bytes: &[u8]) -> Option<(u16, [(u32, u32); 2])> {
    let [b'J', b'F', b'I', b'F', 0, _, _, unit @ (1 | 2), a, b, c, d, ..] = *bytes.get(6..)? else {
        return None;
    };
    Some((
        u16::from(unit) + 1,
        [[a, b], [c, d]].map(|density| (u16::from_be_bytes(density).into(), 1)),
    ))
}

/// The bytes from the first scan to the end marker, if there is one.
fn scan_length(bytes: &[u8]) -> Option<usize> {
    // Segments are skipped whole, since one may hold a thumbnail with an end of its own.
    let mut rest = bytes.get(2..)?;
    loop {
        rest = match *rest {
            [0xff, 0xda, ..] => return rest.windows(2).position(|marker| marker == [0xff, 0xd9]),
            [0xff, 0xc0..=0xfe, high, low, ..] => {
                rest.get(2 + usize::from(u16::from_be_bytes([high, low]))..)?
            }
            _ => rest.get(1..)?,
        };
    }
}

pub fn write(file: impl Write, picture: &Picture, bytes: &[u8]) -> Result<()> {
    let mut encoder = Encoder::new(file, QUALITY);
    encoder.set_sampling_factor(SamplingFactor::F_1_1);
    if let Some(exif) = picture.appearance.exif.as_ref().filter(|exif| exif.len() <= LARGEST_EXIF) {
        encoder.add_exif_metadata(exif)?;
    }
    if let Some([across, down]) = picture.appearance.dots_per_inch() {
        encoder.set_density(PixelDensity {
            density: (across.round() as u16, down.round() as u16),
            unit: PixelDensityUnit::Inches,
        });
    }
    if let Some(profile) = picture.icc_profile() {
        encoder.add_icc_profile(profile)?;
    }

    let shape = picture.spatial_shape();
    let colour = if picture.channels() == 3 { ColorType::Rgb } else { ColorType::Luma };
    Ok(encoder.encode(bytes, shape[1].try_into()?, shape[0].try_into()?, colour)?)
}
