//! JPEG.

use super::SizeLimit;
use super::appearance::Appearance;
use super::picture::{Depth, Picture, Values};
use anyhow::{Context, Result, ensure};
use image::codecs::jpeg::{JpegDecoder, JpegEncoder};
use image::{ExtendedColorType, ImageDecoder, ImageEncoder};
use ndarray::ArrayD;
use std::io::{Cursor, Write};

const QUALITY: u8 = 95;
const DAMAGED: &str = "the JPEG is truncated or damaged";

pub fn read(bytes: Vec<u8>, limit: SizeLimit) -> Result<Picture> {
    let mut decoder = JpegDecoder::new(Cursor::new(&bytes)).context(DAMAGED)?;
    let (width, height) = decoder.dimensions();
    let count = decoder.color_type().channel_count();
    limit.check(&[height.into(), width.into(), count.into()])?;
    // The decoder fills what is missing with grey. Each 8×8 block takes at least one bit.
    let blocks = u64::from(width) * u64::from(height) / 64;
    ensure!(scan_length(&bytes).is_some_and(|length| 8 * length as u64 >= blocks), DAMAGED);
    let appearance = Appearance {
        icc_profile: decoder.icc_profile()?,
        exif: decoder.exif_metadata()?,
        ..Appearance::default()
    };
    let mut samples = vec![0; decoder.total_bytes().try_into()?];
    decoder.read_image(&mut samples).context(DAMAGED)?;
    let shape = vec![height as usize, width as usize, count.into()];
    let samples = ArrayD::from_shape_vec(shape, samples.into_iter().map(f32::from).collect())?;
    Ok(Picture::from_samples(Values::F32(samples), false, Depth::U8, None, appearance))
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
    let mut encoder = JpegEncoder::new_with_quality(file, QUALITY);
    if let Some(profile) = picture.icc_profile() {
        encoder.set_icc_profile(profile.to_vec())?;
    }
    // One segment holds 64 kB.
    if let Some(exif) = picture.appearance.exif.clone().filter(|exif| exif.len() <= 65_527) {
        encoder.set_exif_metadata(exif)?;
    }
    let shape = picture.spatial_shape();
    let colour =
        if picture.channels() == 3 { ExtendedColorType::Rgb8 } else { ExtendedColorType::L8 };
    Ok(encoder.write_image(bytes, shape[1].try_into()?, shape[0].try_into()?, colour)?)
}
