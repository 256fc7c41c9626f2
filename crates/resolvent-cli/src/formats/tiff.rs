//! TIFF. The pages of one file make a volume.

use super::SizeLimit;
use super::appearance::{Appearance, TiffHints};
use super::picture::{Depth, Picture, Values};
use super::stack::{Description, Planes, swap_metadata};
use anyhow::{Context, Result, bail, ensure};
use ndarray::{Array4, ArrayD, Axis};
use std::io::{Cursor, Seek, Write};
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits, ifd};
use tiff::encoder::{Rational, TiffEncoder, TiffKind, TiffValue};
use tiff::tags::{ByteOrder, Tag, Type};

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

const DAMAGED: &str = "the TIFF is truncated or damaged";
const PALETTE: u16 = 3;
const IMAGEJ_SIZES: Tag = Tag::Unknown(50838);
const IMAGEJ_METADATA: Tag = Tag::Unknown(50839);

pub fn read(mut bytes: Vec<u8>, limit: SizeLimit) -> Result<Picture> {
    let pages = survey(&mut bytes, limit)?;
    let mut decoder = open(&bytes)?;
    decoder.seek_to_image(pages[0])?;
    let (width, height) = decoder.dimensions()?;
    let colour = decoder.colortype()?;
    let is_known = matches!(
        colour,
        ColorType::Gray(_)
            | ColorType::RGB(_)
            | ColorType::RGBA(_)
            | ColorType::CMYK(_)
            | ColorType::Multiband { .. }
    );
    ensure!(
        is_known && matches!(colour.bit_depth(), 8 | 16 | 32 | 64),
        "TIFF pixels of type {colour:?} are not supported; save it as grey or RGB, with 8 or more bits"
    );
    let extra = decoder.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples)?.unwrap_or_default();
    let has_alpha = matches!(colour, ColorType::RGBA(_))
        || (colour.num_samples() == 2 && matches!(extra[..], [1 | 2]));
    let orientation = decoder.find_tag_unsigned(Tag::Orientation)?;
    let mut palette = decoder
        .find_tag_unsigned_vec::<u16>(Tag::ColorMap)?
        .filter(|map| map.len() == 3 * 256 && colour == ColorType::Gray(8));
    let description = description(&mut decoder);
    let hints = TiffHints {
        display_table: palette.take_if(|_| description.is_some()),
        imagej_metadata: imagej_metadata(&mut decoder),
        description,
        is_cmyk: matches!(colour, ColorType::CMYK(_)),
        is_premultiplied: extra.first() == Some(&1),
        resolution: resolution(&mut decoder),
    };
    let appearance = Appearance {
        icc_profile: decoder.get_tag_u8_vec(Tag::IccProfile).ok(),
        tiff: hints,
        ..Appearance::default()
    };

    let mut single = Vec::<f32>::new();
    let mut double = Vec::<f64>::new();
    let mut kind = None;
    let mut buffer = DecodingResult::U8(Vec::new());
    for &page in &pages {
        decoder.seek_to_image(page)?;
        ensure!(
            decoder.dimensions()? == (width, height) && decoder.colortype()? == colour,
            "page {} differs from the first in size or colour type",
            page + 1
        );
        let is_planar = decoder.read_image_to_buffer(&mut buffer).context(DAMAGED)?.planes > 1;
        let depth = append(&buffer, &mut single, &mut double);
        ensure!(
            *kind.get_or_insert((depth, is_planar)) == (depth, is_planar),
            "page {} differs from the first in its number type",
            page + 1
        );
    }
    let (depth, is_planar) = kind.context("it has no pages")?;
    let shape = [pages.len(), height as usize, width as usize, colour.num_samples().into()];
    let samples = match palette {
        Some(palette) => Values::F32(look_up(&single, &palette, shape)?),
        None if double.is_empty() => Values::F32(shaped(single, shape, is_planar)?),
        None => Values::F64(shaped(double, shape, is_planar)?),
    };
    Ok(Picture::from_samples(samples, has_alpha, depth, orientation, appearance))
}

fn open(bytes: &[u8]) -> Result<Reader<'_>> {
    let mut limits = Limits::default();
    // The size limit has been applied to the pixels. No tag can be larger than the file.
    limits.decoding_buffer_size = usize::MAX;
    limits.intermediate_buffer_size = usize::MAX;
    limits.ifd_value_size = limits.ifd_value_size.max(bytes.len());
    Ok(Decoder::new(Cursor::new(bytes)).context(DAMAGED)?.with_limits(limits))
}

/// Finds the pages that are no thumbnails and checks their size. The decoder refuses a palette, so
/// such a page is relabelled as grey, which yields its indices.
fn survey(bytes: &mut [u8], limit: SizeLimit) -> Result<Vec<usize>> {
    let mut decoder = Decoder::new(Cursor::new(&*bytes)).context(DAMAGED)?;
    let mut pages = Vec::new();
    let mut directories = Vec::new();
    for page in 0.. {
        if decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
            pages.push(page);
            let (width, height) = decoder.dimensions()?;
            let samples = decoder.find_tag_unsigned(Tag::SamplesPerPixel)?;
            limit.check(&[
                pages.len() as u64,
                height.into(),
                width.into(),
                samples.unwrap_or(1),
            ])?;
        }
        if decoder.find_tag_unsigned(Tag::PhotometricInterpretation)? == Some(PALETTE) {
            directories.extend(decoder.ifd_pointer().map(|pointer| pointer.0 as usize));
        }
        if !decoder.more_images() {
            break;
        }
        decoder.next_image().context(DAMAGED)?;
    }
    if pages.is_empty() {
        bail!("it holds only a thumbnail");
    }

    let little = decoder.byte_order() == ByteOrder::LittleEndian;
    let encode = |value: u16| if little { value.to_le_bytes() } else { value.to_be_bytes() };
    let (count_size, entry_size, value_place) =
        if bytes[2..4] == encode(42) { (2, 12, 8) } else { (8, 20, 12) };
    for directory in directories {
        let mut entries = bytes[directory + count_size..].chunks_exact_mut(entry_size);
        if let Some(entry) =
            entries.find(|entry| entry[..2] == encode(Tag::PhotometricInterpretation.to_u16()))
        {
            entry[value_place..][..2].copy_from_slice(&encode(1));
        }
    }
    Ok(pages)
}

/// ImageJ writes Latin-1, and OME writes UTF-8.
fn description(decoder: &mut Reader<'_>) -> Option<Description> {
    let bytes = tag_bytes(decoder, Tag::ImageDescription)?;
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect());
    Description::recognize(text.trim_end_matches('\0').to_owned())
}

fn imagej_metadata(decoder: &mut Reader<'_>) -> Option<(Vec<u8>, Vec<u32>)> {
    let sizes = decoder.find_tag_unsigned_vec(IMAGEJ_SIZES).ok()??;
    let mut bytes = tag_bytes(decoder, IMAGEJ_METADATA)?;
    if bytes.starts_with(b"IJIJ") != cfg!(target_endian = "big") {
        bytes = swap_metadata(&bytes, &sizes)?;
    }
    Some((bytes, sizes))
}

fn tag_bytes(decoder: &mut Reader<'_>, tag: Tag) -> Option<Vec<u8>> {
    let file_length = decoder.inner().get_ref().len();
    let mut directory = decoder.image_ifd();
    let length = usize::try_from(directory.find_entry(tag)?.count()).ok()?;
    let mut bytes = vec![0; length.min(file_length)];
    directory.find_tag_bytes(tag, &mut bytes, 0).ok()??;
    Some(bytes)
}

fn resolution(decoder: &mut Reader<'_>) -> Option<(u16, [(u32, u32); 2])> {
    let mut ratio = |tag| match decoder.get_tag(tag) {
        Ok(ifd::Value::Rational(numerator, denominator)) => Some((numerator, denominator)),
        _ => None,
    };
    let ratios = [ratio(Tag::XResolution)?, ratio(Tag::YResolution)?];
    Some((decoder.get_tag_unsigned(Tag::ResolutionUnit).unwrap_or(2), ratios))
}

fn append(page: &DecodingResult, single: &mut Vec<f32>, double: &mut Vec<f64>) -> Depth {
    fn extend<S: Copy, T>(
        target: &mut Vec<T>,
        samples: &[S],
        convert: impl Fn(S) -> T,
        depth: Depth,
    ) -> Depth {
        target.extend(samples.iter().map(|&sample| convert(sample)));
        depth
    }
    match page {
        DecodingResult::U8(samples) => extend(single, samples, f32::from, Depth::U8),
        DecodingResult::U16(samples) => extend(single, samples, f32::from, Depth::U16),
        DecodingResult::U32(samples) => extend(double, samples, f64::from, Depth::U32),
        DecodingResult::U64(samples) => extend(double, samples, |sample| sample as f64, Depth::F64),
        DecodingResult::I8(samples) => extend(single, samples, f32::from, Depth::I8),
        DecodingResult::I16(samples) => extend(single, samples, f32::from, Depth::I16),
        DecodingResult::I32(samples) => extend(double, samples, f64::from, Depth::I32),
        DecodingResult::I64(samples) => extend(double, samples, |sample| sample as f64, Depth::F64),
        DecodingResult::F16(samples) => extend(single, samples, f32::from, Depth::F32),
        DecodingResult::F32(samples) => extend(single, samples, f32::from, Depth::F32),
        DecodingResult::F64(samples) => extend(double, samples, f64::from, Depth::F64),
    }
}

/// Shapes samples as `[pages,] rows, columns, samples`.
fn shaped<T>(
    samples: Vec<T>,
    [pages, rows, columns, count]: [usize; 4],
    is_planar: bool,
) -> Result<ArrayD<T>> {
    let array = if is_planar {
        Array4::from_shape_vec((pages, count, rows, columns), samples)
            .map(|array| array.permuted_axes([0, 2, 3, 1]))
    } else {
        Array4::from_shape_vec((pages, rows, columns, count), samples)
    };
    let array = array.context(DAMAGED)?.into_dyn();
    Ok(if pages == 1 { array.remove_axis(Axis(0)) } else { array })
}

fn look_up(
    indices: &[f32],
    palette: &[u16],
    [pages, rows, columns, _]: [usize; 4],
) -> Result<ArrayD<f32>> {
    let is_grey = palette[..256] == palette[256..512] && palette[..256] == palette[512..];
    let count = if is_grey { 1 } else { 3 };
    let colour = |&index: &f32| {
        (0..count).map(move |channel| f32::from(palette[256 * channel + index as usize % 256] >> 8))
    };
    shaped(indices.iter().flat_map(colour).collect(), [pages, rows, columns, count], false)
}

/// A type of stored numbers, as TIFF and as OME name it.
#[derive(Clone, Copy)]
struct NumberType {
    sample_format: u16,
    name: &'static str,
}

pub fn write(file: impl Write + Seek, picture: &Picture, depth: Depth) -> Result<()> {
    let unsigned = |name| NumberType { sample_format: 1, name };
    let signed = |name| NumberType { sample_format: 2, name };
    let float = |name| NumberType { sample_format: 3, name };
    match depth {
        Depth::U8 => write_as(file, picture, unsigned("uint8"), |value| value.round() as u8),
        Depth::U16 => write_as(file, picture, unsigned("uint16"), |value| value.round() as u16),
        Depth::U32 => write_as(file, picture, unsigned("uint32"), |value| value.round() as u32),
        Depth::I8 => write_as(file, picture, signed("int8"), |value| value.round() as i8),
        Depth::I16 => write_as(file, picture, signed("int16"), |value| value.round() as i16),
        Depth::I32 => write_as(file, picture, signed("int32"), |value| value.round() as i32),
        Depth::F32 => write_as(file, picture, float("float"), |value| value as f32),
        Depth::F64 => write_as(file, picture, float("double"), |value| value),
    }
}

fn write_as<S>(
    file: impl Write + Seek,
    picture: &Picture,
    number_type: NumberType,
    convert: impl Fn(f64) -> S,
) -> Result<()>
where
    [S]: TiffValue,
{
    let samples = picture.samples(1.0, convert);
    // Plain TIFF has 32-bit offsets.
    if size_of_val(&samples[..]) < 4_000_000_000 {
        write_pages(TiffEncoder::new(file)?, picture, number_type, &samples)
    } else {
        write_pages(TiffEncoder::new_big(file)?, picture, number_type, &samples)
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
fn write_pages<S, K: TiffKind>(
    mut encoder: TiffEncoder<impl Write + Seek, K>,
    picture: &Picture,
    number_type: NumberType,
    samples: &[S],
) -> Result<()>
where
    [S]: TiffValue,
{
    let shape = picture.spatial_shape();
    let hints = &picture.appearance.tiff;
    let height = shape[shape.len() - 2];
    let width = shape[shape.len() - 1];
    let count = picture.channels() + usize::from(picture.alpha.is_some());

    let display_table = hints.display_table.as_ref().filter(|_| number_type.name == "uint8");
    let (photometric, colours) = match picture.channels() {
        1 if display_table.is_some() => (PALETTE, 1),
        4 if hints.is_cmyk => (5u16, 4),
        3 | 4 => (2, 3),
        _ => (1, 1),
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
    for page in 0..samples.len() / page_len {
        let mut directory = encoder.image_directory()?;
        let start = match start {
            Some(start) => start,
            None => *start.insert(directory.write_data(samples)?),
        };

        let page_size = (page_len * size_of::<S>()) as u64;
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
        if let Some(table) = display_table.filter(|_| photometric == PALETTE) {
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
        directory
            .write_tag::<&[u16]>(Tag::BitsPerSample, &vec![8 * size_of::<S>() as u16; count])?;
        directory
            .write_tag::<&[u16]>(Tag::SampleFormat, &vec![number_type.sample_format; count])?;

        if count > colours {
            directory.write_tag::<&[u16]>(Tag::ExtraSamples, &vec![meaning; count - colours])?;
        }
        if let Some(profile) = picture.icc_profile() {
            let entry = directory.write_entry_bytes(Type::UNDEFINED, profile)?;
            directory.extend_from(&[(Tag::IccProfile, entry)].into_iter().collect());
        }
        if let Some((unit, ratios)) = hints.resolution {
            directory.write_tag::<u16>(Tag::ResolutionUnit, unit)?;
            for (tag, (n, d)) in [Tag::XResolution, Tag::YResolution].into_iter().zip(ratios) {
                directory.write_tag(tag, Rational { n, d })?;
            }
        }
        directory.finish()?;
    }
    Ok(())
}
