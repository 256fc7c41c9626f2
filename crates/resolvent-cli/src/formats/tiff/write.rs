//! Writing a TIFF, with all pages' samples in one piece.

use super::page::{GREY, PALETTE};
use super::{IMAGEJ_METADATA, IMAGEJ_SIZES};
use crate::formats::element::{Element, Number};
use crate::formats::picture::{Depth, Picture};
use crate::formats::stack::{Description, Planes};
use anyhow::Result;
use std::io::{Seek, Write};
use tiff::encoder::{Rational, TiffEncoder, TiffKind};
use tiff::tags::{Tag, Type};

/// A type of stored numbers, as TIFF and as OME name it.
#[derive(Clone, Copy)]
struct NumberType {
    sample_format: u16,
    name: &'static str,
    number: Number,
}

pub fn write(file: impl Write + Seek, picture: &Picture, depth: Depth) -> Result<()> {
    let (sample_format, name) = match depth {
        Depth::U8 => (1, "uint8"),
        Depth::U16 => (1, "uint16"),
        Depth::U32 => (1, "uint32"),
        Depth::I8 => (2, "int8"),
        Depth::I16 => (2, "int16"),
        Depth::I32 => (2, "int32"),
        Depth::F32 => (3, "float"),
        Depth::F64 => (3, "double"),
    };
    let number_type = NumberType { sample_format, name, number: depth.into() };
    let samples = picture.shape().iter().product::<usize>()
        + picture.alpha.as_ref().map_or(0, |alpha| alpha.len());
    // Plain TIFF has 32-bit offsets.
    if samples * number_type.number.size() < 4_000_000_000 {
        write_pages(TiffEncoder::new(file)?, picture, number_type)
    } else {
        write_pages(TiffEncoder::new_big(file)?, picture, number_type)
    }
}

/// The description of a picture whose axes are named.
fn describe(picture: &Picture, number_type: NumberType) -> Option<String> {
    let hints = &picture.appearance.tiff;
    let shape = picture.spatial_shape();
    let (lengths, &[height, width]) = shape.split_last_chunk()?;
    let letters = picture.letters()?;
    let mut axes: Vec<_> = letters.chars().zip(lengths.iter().copied()).collect();
    axes.retain(|&(_, length)| length > 1);
    if axes.is_empty() && hints.description.is_none() {
        return None;
    }
    let samples = picture.channels() + usize::from(picture.alpha.is_some());
    let planes = Planes { axes: &axes, height, width, samples, number_type: number_type.name };
    Some(Description::text_for(&planes, hints.description.as_ref(), hints.pixels_per_unit()))
}

/// The encoder's own image types lack signed colour and grey with alpha, so the tags are set here.
fn write_pages<K: TiffKind>(
    mut encoder: TiffEncoder<impl Write + Seek, K>,
    picture: &Picture,
    number_type: NumberType,
) -> Result<()> {
    let shape = picture.spatial_shape();
    let hints = &picture.appearance.tiff;
    let height = shape[shape.len() - 2];
    let width = shape[shape.len() - 1];
    let count = picture.channels() + usize::from(picture.alpha.is_some());

    let size = number_type.number.size();
    let display_table = hints.display_table.as_ref().filter(|table| {
        number_type.sample_format == 1 && size <= 2 && table.len() == 3 << (8 * size)
    });
    let (photometric, colours) = match picture.channels() {
        1 if display_table.is_some() && !hints.is_marked_grey => (PALETTE, 1),
        4 if hints.is_cmyk => (5u16, 4),
        3 | 4 => (2, 3),
        _ => (GREY, 1),
    };
    let meaning: u16 = if picture.alpha.is_none() {
        0
    } else if hints.is_premultiplied {
        1
    } else {
        2
    };

    // ImageJ finds the planes of a stack by their distance from the first, so they lie together.
    let mut description = describe(picture, number_type);
    let mut start = None;
    let page_len = height * width * count;
    for page in 0..shape[..shape.len() - 2].iter().product::<usize>() {
        let mut directory = encoder.image_directory()?;
        if page == 0 {
            picture.write_pixels(Element::native(number_type.number), |bytes| {
                let offset = directory.write_data(bytes)?;
                start.get_or_insert(offset);
                Ok(())
            })?;
        }

        let start = start.unwrap_or_default();
        let page_size = (page_len * size) as u64;
        directory
            .write_tag(Tag::StripOffsets, K::convert_offset(start + page as u64 * page_size)?)?;
        directory.write_tag(Tag::StripByteCounts, K::convert_offset(page_size)?)?;
        if let Some(text) = description.take() {
            let entry =
                directory.write_entry_bytes(Type::ASCII, &[text.as_bytes(), &[0]].concat())?;
            directory.extend_from(&[(Tag::ImageDescription, entry)].into_iter().collect());
            if let Some((bytes, sizes)) = &hints.imagej_metadata {
                directory.write_tag::<&[u32]>(IMAGEJ_SIZES, sizes)?;
                directory.write_tag::<&[u8]>(IMAGEJ_METADATA, bytes)?;
            }
        }
        if let Some(table) = display_table.filter(|_| colours == 1) {
            directory.write_tag::<&[u16]>(Tag::ColorMap, table)?;
        }

        for (tag, length) in
            [(Tag::ImageWidth, width), (Tag::ImageLength, height), (Tag::RowsPerStrip, height)]
        {
            directory.write_tag(tag, u32::try_from(length)?)?;
        }
        for (tag, value) in [
            (Tag::Compression, 1),
            (Tag::PhotometricInterpretation, photometric),
            (Tag::SamplesPerPixel, count.try_into()?),
        ] {
            directory.write_tag::<u16>(tag, value)?;
        }
        directory.write_tag::<&[u16]>(Tag::BitsPerSample, &vec![8 * size as u16; count])?;
        directory
            .write_tag::<&[u16]>(Tag::SampleFormat, &vec![number_type.sample_format; count])?;

        if count > colours {
            directory.write_tag::<&[u16]>(Tag::ExtraSamples, &vec![meaning; count - colours])?;
        }
        if let Some(profile) = picture.icc_profile() {
            let entry = directory.write_entry_bytes(Type::UNDEFINED, profile)?;
            directory.extend_from(&[(Tag::IccProfile, entry)].into_iter().collect());
        }
        if let Some((unit, ratios)) = picture.appearance.tiff_resolution() {
            directory.write_tag::<u16>(Tag::ResolutionUnit, unit)?;
            for (tag, (n, d)) in [Tag::XResolution, Tag::YResolution].into_iter().zip(ratios) {
                directory.write_tag(tag, Rational { n, d })?;
            }
        }
        directory.finish()?;
    }
    Ok(())
}
