//! TIFF. The pages of one file make a volume.

mod page;
mod write;

pub use write::write;

use super::SizeLimit;
use super::appearance::{Appearance, TiffHints};
use super::element::Number;
use super::picture::{Depth, Picture, Values, with_array};
use super::stack::{Description, swap_metadata};
use super::stored::Stored;
use anyhow::{Context, Result, ensure};
use ndarray::{ArrayD, Axis};
use page::{CMYK, Form, GREY, PALETTE, Page, RGB, WHITE_IS_ZERO};
use resolvent::Real;
use resolvent::memory::{self, in_words};
use std::fs::File;
use std::io::{BufReader, Write};
use std::path::Path;
use tiff::TiffError;
use tiff::decoder::{Decoder, Limits, ifd};
use tiff::tags::Tag;

type Reader = Decoder<BufReader<File>>;

const DAMAGED: &str = "the TIFF is truncated or damaged";
const IMAGEJ_SIZES: Tag = Tag::Unknown(50838);
const IMAGEJ_METADATA: Tag = Tag::Unknown(50839);
/// A colour table whose neighbours differ by no more than this displays grey levels. Others are palettes.
const SMOOTH_STEP: u16 = u16::MAX / 12;

fn explained(error: TiffError) -> anyhow::Error {
    match error {
        TiffError::UnsupportedError(feature) => {
            anyhow::anyhow!("this kind of TIFF is not supported: {feature}")
        }
        _ => anyhow::Error::from(error).context(DAMAGED),
    }
}

/// Values that take over `most_bytes` in memory stay in a file where they can.
pub fn open(path: &Path, limit: SizeLimit, most_bytes: f64) -> Result<Picture> {
    let length = std::fs::metadata(path)?.len();
    let mut limits = Limits::default();
    // No tag can be larger than the file.
    limits.decoding_buffer_size = limits.decoding_buffer_size.max(length as usize);
    limits.ifd_value_size = limits.ifd_value_size.max(length as usize);
    let mut decoder =
        Decoder::new(BufReader::new(File::open(path)?)).map_err(explained)?.with_limits(limits);
    let pages = survey(&mut decoder, length, limit)?;
    let form = pages[0].form;

    decoder.seek_to_image(pages[0].index)?;
    let extra = decoder.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples)?.unwrap_or_default();
    let has_alpha = match (form.photometric, form.samples) {
        (RGB, 4) => extra != [0],
        (CMYK, 5) | (_, 2) => matches!(extra[..], [1 | 2]),
        _ => false,
    };
    let orientation = decoder.find_tag_unsigned(Tag::Orientation)?.filter(|&code: &u16| code != 1);
    let (appearance, palette) = appearance(&mut decoder, form, &extra)?;

    let count = if pages.len() == 1 {
        declared_planes(&mut decoder, form, &appearance.tiff)
    } else {
        pages.len()
    };
    let shape = vec![count, form.height, form.width, form.samples];
    let bytes =
        shape.iter().map(|&length| length as f64).product::<f64>() * size_of::<f32>() as f64;
    let is_plain = !has_alpha
        && orientation.is_none()
        && palette.is_none()
        && form.photometric != WHITE_IS_ZERO
        && form.bits >= 8;

    let mut stored =
        in_place(path, &pages, shape.clone()).map(|stored| stored.checked(limit)).transpose()?;
    ensure!(
        stored.is_some() || count == pages.len(),
        "it is truncated: it names {count} planes, but holds one"
    );
    if stored.is_none() && is_plain && bytes > most_bytes {
        let mut copy =
            Stored::temporary(&std::env::temp_dir(), form.element.number, shape.clone())?;
        copy.element = form.element;
        let mut file = File::create(&copy.path)?;
        let mut take =
            |band: &[u8]| file.write_all(band).context("TMPDIR has no room to unpack it");
        pages.iter().try_for_each(|page| page.read(&mut decoder, &mut take))?;
        stored = Some(copy);
    }

    let mut depth = form.element.number.depth();
    if let Some(mut stored) = stored.take_if(|_| is_plain) {
        stored.shape = shape[usize::from(count == 1)..3 + usize::from(form.samples > 1)].to_vec();
        let channel_axis = (form.samples > 1).then_some(stored.shape.len() - 1);
        return Ok(Picture {
            channel_axis,
            depth,
            is_bare: false,
            appearance,
            ..Picture::in_file(stored)
        });
    }

    limit.check(&shape.iter().map(|&length| length as u64).collect::<Vec<_>>())?;
    let mut samples = match stored {
        Some(stored) => Values::read(&stored, &stored.all())?,
        None if form.element.number.is_single() => {
            Values::F32(unpack(&mut decoder, &pages, &shape)?)
        }
        None => Values::F64(unpack(&mut decoder, &pages, &shape)?),
    };
    if let Some(palette) = palette {
        depth = if form.bits > 8 { Depth::U16 } else { Depth::U8 };
        samples = Values::F32(look_up(&samples.into_f64(), &palette, depth)?);
    } else {
        with_array!(&mut samples, samples => to_brightness(samples, form));
    }
    if count == 1 {
        with_array!(&mut samples, samples => samples.index_axis_inplace(Axis(0), 0));
    }
    Ok(Picture::from_samples(samples, has_alpha, depth, orientation, appearance))
}

/// The pages that are no thumbnails.
fn survey(decoder: &mut Reader, length: u64, limit: SizeLimit) -> Result<Vec<Page>> {
    let mut pages: Vec<Page> = Vec::new();
    for index in 0.. {
        if decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
            let page = Page::of(decoder, index)?;
            let Form { height, width, samples, .. } = page.form;
            let shape = [pages.len() + 1, height, width, samples].map(|length| length as u64);
            let is_backed = page.plain_start().is_some() && page.fits(length);
            if is_backed { limit.for_streams() } else { limit }.check_count(&shape)?;
            ensure!(
                page.fits(length),
                "{DAMAGED}: page {} claims {height}×{width} pixels, which need {} of memory with {} available, but lacks their data",
                index + 1,
                in_words((height * width * samples * size_of::<f32>()) as f64),
                in_words(memory::available())
            );
            ensure!(
                pages.first().is_none_or(|first| first.form == page.form),
                "page {} differs from the first in size, colours or number type",
                index + 1
            );
            pages.push(page);
        }
        if !decoder.more_images() {
            break;
        }
        decoder.next_image().map_err(explained)?;
    }
    ensure!(!pages.is_empty(), "it holds only a thumbnail");
    Ok(pages)
}

/// For a file with one directory. ImageJ and tifffile leave out the others where a stack is large.
fn declared_planes(decoder: &mut Reader, form: Form, hints: &TiffHints) -> usize {
    if let (Some(Description::ImageJ(_)), Some(Ok(stack))) = (&hints.description, hints.stack()) {
        let planes =
            stack.axes.iter().fold(1_usize, |planes, &(_, length)| planes.saturating_mul(length));
        // ImageJ may count the samples of a pixel as channels.
        return if planes == form.samples { 1 } else { planes.max(1) };
    }
    let text = tag_bytes(decoder, Tag::ImageDescription).unwrap_or_default();
    let shaped: serde_json::Value =
        serde_json::from_slice(text.strip_suffix(&[0]).unwrap_or(&text)).unwrap_or_default();
    let lengths =
        shaped["shape"].as_array().filter(|_| shaped["truncated"] == true).into_iter().flatten();
    let values =
        lengths.fold(1_u64, |values, length| values.saturating_mul(length.as_u64().unwrap_or(1)));
    (values as usize / (form.height * form.width * form.samples)).max(1)
}

/// The values, if all pages lie one after another as an array does.
fn in_place(path: &Path, pages: &[Page], shape: Vec<usize>) -> Option<Stored> {
    let form = pages[0].form;
    let start = pages[0].plain_start()?;
    let is_joined = pages
        .iter()
        .zip(0..)
        .all(|(page, index)| page.plain_start() == Some(start + index * form.bytes()));
    is_joined.then(|| Stored::new(path, start, form.element, shape))
}

fn unpack<T: Real>(decoder: &mut Reader, pages: &[Page], shape: &[usize]) -> Result<ArrayD<T>> {
    let mut values = Vec::with_capacity(shape.iter().product());
    for page in pages {
        page.read(decoder, |band| {
            page.form.element.decode(band, &mut values);
            Ok(())
        })?;
    }
    Ok(ArrayD::from_shape_vec(shape, values)?)
}

/// Makes more mean brighter, and fewer than 8 bits 8.
fn to_brightness<T: Real>(samples: &mut ArrayD<T>, form: Form) {
    let is_float = matches!(form.element.number, Number::F16 | Number::F32 | Number::F64);
    let white = if is_float { 1.0 } else { 2_f64.powi(form.bits as i32) - 1.0 };
    if form.photometric == WHITE_IS_ZERO {
        samples.index_axis_mut(Axis(3), 0).mapv_inplace(|value| T::of(white - value.wide()));
    }
    if form.bits < 8 {
        samples.mapv_inplace(|value| T::of((value.wide() * f64::from(u8::MAX) / white).round()));
    }
}

/// Also returns the palette, if the samples are indices into one.
fn appearance(
    decoder: &mut Reader,
    form: Form,
    extra: &[u16],
) -> Result<(Appearance, Option<Vec<u16>>)> {
    let description = description(decoder);
    let table = decoder.find_tag_unsigned_vec::<u16>(Tag::ColorMap)?;
    let mut table =
        table.filter(|own| form.samples == 1 && form.bits <= 16 && own.len() == 3 << form.bits);
    ensure!(
        table.is_some() || form.photometric != PALETTE || description.is_some(),
        "{DAMAGED}: its palette is missing, or is for more than one sample"
    );

    let is_for_display = |table: &mut Vec<u16>| {
        let mut colours = table.chunks(table.len() / 3);
        let is_grey = colours.clone().all(|own| table.starts_with(own));
        let is_smooth =
            colours.all(|own| own.windows(2).all(|pair| pair[0].abs_diff(pair[1]) <= SMOOTH_STEP));
        form.photometric == GREY
            || description.is_some()
            || (is_smooth && !is_grey && form.bits >= 8)
    };
    let hints = TiffHints {
        display_table: table.take_if(is_for_display),
        is_marked_grey: form.photometric == GREY,
        imagej_metadata: imagej_metadata(decoder),
        description,
        is_cmyk: form.photometric == CMYK,
        is_premultiplied: extra.first() == Some(&1),
        resolution: resolution(decoder),
    };
    Ok((
        Appearance {
            icc_profile: decoder.get_tag_u8_vec(Tag::IccProfile).ok(),
            tiff: hints,
            ..Appearance::default()
        },
        table,
    ))
}

/// ImageJ writes Latin-1, and OME writes UTF-8.
fn description(decoder: &mut Reader) -> Option<Description> {
    let bytes = tag_bytes(decoder, Tag::ImageDescription)?;
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.as_bytes().iter().copied().map(char::from).collect());
    Description::recognize(text.trim_end_matches('\0').to_owned())
}

fn imagej_metadata(decoder: &mut Reader) -> Option<(Vec<u8>, Vec<u32>)> {
    let sizes = decoder.find_tag_unsigned_vec(IMAGEJ_SIZES).ok()??;
    let mut bytes = tag_bytes(decoder, IMAGEJ_METADATA)?;
    if bytes.starts_with(b"IJIJ") != cfg!(target_endian = "big") {
        bytes = swap_metadata(&bytes, &sizes)?;
    }
    Some((bytes, sizes))
}

fn tag_bytes(decoder: &mut Reader, tag: Tag) -> Option<Vec<u8>> {
    let file_length = decoder.inner().get_ref().metadata().ok()?.len() as usize;
    let mut directory = decoder.image_ifd();
    let length = usize::try_from(directory.find_entry(tag)?.count()).ok()?;
    let mut bytes = vec![0; length.min(file_length)];
    directory.find_tag_bytes(tag, &mut bytes, 0).ok()??;
    Some(bytes)
}

fn resolution(decoder: &mut Reader) -> Option<(u16, [(u32, u32); 2])> {
    let mut ratio = |tag| match decoder.get_tag(tag) {
        Ok(ifd::Value::Rational(numerator, denominator)) => Some((numerator, denominator)),
        _ => None,
    };
    let ratios = [ratio(Tag::XResolution)?, ratio(Tag::YResolution)?];
    Some((decoder.get_tag_unsigned(Tag::ResolutionUnit).unwrap_or(2), ratios))
}

fn look_up(indices: &ArrayD<f64>, palette: &[u16], depth: Depth) -> Result<ArrayD<f32>> {
    let colours: Vec<_> = palette.chunks(palette.len() / 3).collect();
    let count = if colours.iter().all(|&own| own == colours[0]) { 1 } else { 3 };
    let shift = if depth == Depth::U8 { 8 } else { 0 };
    let colour = |&index: &f64| {
        colours[..count].iter().map(move |own| f32::from(own[index as usize % own.len()] >> shift))
    };
    Ok(ArrayD::from_shape_vec(
        [&indices.shape()[..3], &[count]].concat(),
        indices.iter().flat_map(colour).collect(),
    )?)
}
