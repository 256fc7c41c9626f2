//! PNG. A palette becomes colours, and fewer than 8 bits become 8.

use super::SizeLimit;
use super::appearance::{Appearance, PngHints};
use super::picture::{Depth, Picture, Values};
use anyhow::{Context, Result, ensure};
use ndarray::ArrayD;
use png::{BitDepth, ColorType, Compression, Decoder, Encoder, Info, Limits, Transformations};
use std::io::{Cursor, Write};

const DAMAGED: &str = "the PNG is truncated or damaged";

pub fn read(bytes: Vec<u8>, limit: SizeLimit) -> Result<Picture> {
    let mut decoder = Decoder::new_with_limits(Cursor::new(bytes), Limits { bytes: 1 << 30 });
    decoder.set_transformations(Transformations::EXPAND);
    let header = decoder.read_header_info().context(DAMAGED)?;
    let height = header.height;
    let width = header.width;
    limit.check(&[height.into(), width.into(), header.color_type.samples() as u64])?;
    let mut reader = decoder.read_info().context(DAMAGED)?;
    let frames = reader.info().animation_control.map_or(1, |own| own.num_frames);
    ensure!(frames <= 1, "an animated PNG is not supported; save its {frames} frames in a folder");
    let mut bytes = vec![0; reader.output_buffer_size().context("the PNG is too large")?];
    let frame = reader.next_frame(&mut bytes).context(DAMAGED)?;
    reader.finish().context(DAMAGED)?;

    let (depth, samples) = match frame.bit_depth {
        BitDepth::Sixteen => (
            Depth::U16,
            bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]]).into()).collect(),
        ),
        _ => (Depth::U8, bytes.into_iter().map(f32::from).collect()),
    };
    let info = reader.info();
    let appearance = Appearance {
        icc_profile: info.icc_profile.as_deref().map(Vec::from),
        exif: info.exif_metadata.as_deref().map(Vec::from),
        png: PngHints {
            gamma: info.gama_chunk,
            chromaticities: info.chrm_chunk,
            srgb: info.srgb,
            pixel_size: info.pixel_dims,
            texts: info.uncompressed_latin1_text.clone(),
            packed_texts: info.compressed_latin1_text.clone(),
            unicode_texts: info.utf8_text.clone(),
        },
        ..Appearance::default()
    };
    let count = frame.color_type.samples();
    let samples = ArrayD::from_shape_vec(vec![height as usize, width as usize, count], samples)?;
    Ok(Picture::from_samples(
        Values::F32(samples),
        count.is_multiple_of(2),
        depth,
        None,
        appearance,
    ))
}

pub fn write(file: impl Write, picture: &Picture, bytes: &[u8], wide: bool) -> Result<()> {
    let shape = picture.spatial_shape();
    let hints = &picture.appearance.png;
    let mut info = Info::with_size(shape[1].try_into()?, shape[0].try_into()?);
    info.bit_depth = if wide { BitDepth::Sixteen } else { BitDepth::Eight };
    let types = [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba];
    info.color_type = types[picture.channels() + usize::from(picture.alpha.is_some()) - 1];
    info.icc_profile = picture.icc_profile().map(Into::into);
    info.exif_metadata = picture.appearance.exif.as_deref().map(Into::into);
    // The encoder would drop a profile in favour of the sRGB mark.
    info.srgb = hints.srgb.filter(|_| info.icc_profile.is_none());
    info.source_gamma = hints.gamma;
    info.source_chromaticities = hints.chromaticities;
    info.pixel_dims = picture.appearance.png_pixel_size();
    info.uncompressed_latin1_text.clone_from(&hints.texts);
    info.compressed_latin1_text.clone_from(&hints.packed_texts);
    info.utf8_text.clone_from(&hints.unicode_texts);
    let mut encoder = Encoder::with_info(file, info)?;
    // A photograph has few repeats, and the search for them would take longer than its deblurring's set-up.
    encoder.set_compression(Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(bytes)?;
    Ok(writer.finish()?)
}
