//! MRC2014, of electron microscopy.

use super::{Field, Header, first_bytes};
use crate::formats::SizeLimit;
use crate::formats::element::{Element, Number};
use crate::formats::picture::{Depth, Picture};
use crate::formats::reader::Format;
use crate::formats::stored::Stored;
use anyhow::{Context, Result, ensure};
use std::fs::File;
use std::io::Write;
use std::path::Path;

const SIZE: usize = 1024;
const MAGIC: (usize, &[u8]) = (208, b"MAP");
// The first of three, for x, y and z.
const LENGTHS: Field = Field(0, Number::I32);
const SAMPLING: Field = Field(28, Number::I32);
const CELL: Field = Field(40, Number::F32);
const ANGLES: Field = Field(52, Number::F32);
const AXES: Field = Field(64, Number::I32);
/// The least value, the greatest, and the mean.
const STATISTICS: Field = Field(76, Number::F32);
const MODE: Field = Field(12, Number::I32);
const SPACE_GROUP: Field = Field(88, Number::I32);
const EXTENDED_SIZE: Field = Field(92, Number::I32);
const VERSION: Field = Field(108, Number::I32);
const DEVIATION: Field = Field(216, Number::F32);
/// IMOD's mark and its flags, of which the first says that bytes have a sign.
const IMOD: Field = Field(152, Number::I32);
const IMOD_MARK: f64 = 1_146_047_817.0;

const MODES: [(f64, Number); 5] = [
    (0.0, Number::I8),
    (1.0, Number::I16),
    (2.0, Number::F32),
    (6.0, Number::U16),
    (12.0, Number::F16),
];
/// From this space group on, the sections are those of several volumes.
const VOLUME_STACK: f64 = 401.0;
const ANGSTROM: f64 = 1e-4;

pub fn is_mrc(start: &[u8]) -> bool {
    // A text may have the word there too.
    start.get(MAGIC.0..).is_some_and(|rest| rest.starts_with(MAGIC.1))
        && start[..MAGIC.0].contains(&0)
}

/// Old files lack the stamp that tells, but the axes are numbered from one to three.
fn is_big_endian(bytes: &[u8]) -> bool {
    [AXES, MODE].iter().any(|field| !(0.0..=f64::from(u16::MAX)).contains(&field.get(bytes, false)))
}

pub fn open(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let mut file = File::open(path)?;
    let fixed = first_bytes(&mut file, SIZE as u64, "MRC")?;
    let is_big_endian = is_big_endian(&fixed);
    let get = |field: Field| field.get(&fixed, is_big_endian);

    let mode = get(MODE);
    let (_, mut number) = MODES.into_iter().find(|own| own.0 == mode).with_context(|| {
        format!("the MRC mode {mode} is not supported; it must hold real numbers of 8 bits or more")
    })?;
    if number == Number::I8 && get(IMOD) == IMOD_MARK && get(IMOD.nth(1)) % 2.0 == 0.0 {
        number = Number::U8;
    }

    // The sections of an image stack, such as a tilt series, are no volume.
    let [width, height, sections] = [0, 1, 2].map(|axis| get(LENGTHS.nth(axis)) as usize);
    let depth = match get(SPACE_GROUP) {
        0.0 if get(SAMPLING.nth(2)) <= 1.0 => 1,
        VOLUME_STACK.. => (get(SAMPLING.nth(2)) as usize).max(1),
        _ => sections.max(1),
    };
    ensure!(
        sections % depth == 0,
        "the MRC header is damaged: {sections} sections make no volumes of {depth}"
    );
    let offset = SIZE as u64 + get(EXTENDED_SIZE) as u64;
    let values = Stored::new(
        path,
        offset,
        Element { number, is_big_endian },
        vec![sections / depth, depth, height, width],
    )
    .checked(limit)?;

    let spacing = [2, 1, 0].map(|axis| {
        let own = (get(AXES.nth(axis)) as usize).checked_sub(1).filter(|&own| own < 3)?;
        Some(ANGSTROM * get(CELL.nth(own)) / get(SAMPLING.nth(own)))
    });
    let bytes = first_bytes(&mut file, offset, "MRC")?;
    Header { format: Format::Mrc, bytes, start: 0, end: offset + values.bytes(), values, spacing }
        .into_picture("TZYX", number.depth())
}

fn new_header(picture: &Picture) -> Vec<u8> {
    const LITTLE_ENDIAN: &[u8] = b"MAP DD";
    let mut bytes = vec![0; SIZE];
    bytes[MAGIC.0..][..LITTLE_ENDIAN.len()].copy_from_slice(LITTLE_ENDIAN);
    let mut set = |field: Field, value: f64| field.set(&mut bytes, false, value);

    let shape = picture.shape();
    let spacing = picture.spacing().unwrap_or_default();
    for axis in 0..3 {
        let length = shape.iter().nth_back(axis).map_or(1.0, |&length| length as f64);
        set(LENGTHS.nth(axis), length);
        set(SAMPLING.nth(axis), length);
        set(
            CELL.nth(axis),
            length * spacing.iter().nth_back(axis).map_or(0.0, |step| step / ANGSTROM),
        );
        set(ANGLES.nth(axis), 90.0);
        set(AXES.nth(axis), axis as f64 + 1.0);
    }
    set(SPACE_GROUP, f64::from(shape.len() == 3));
    if let [volumes, depth, _, _] = shape {
        set(LENGTHS.nth(2), (volumes * depth) as f64);
        set(SPACE_GROUP, VOLUME_STACK);
    }
    set(VERSION, 20141.0);
    bytes
}

/// The nearest type that the format has.
pub fn depth_for(depth: Depth) -> Depth {
    match depth {
        Depth::U8 => Depth::U16,
        Depth::U32 | Depth::I32 | Depth::F64 => Depth::F32,
        other => other,
    }
}

pub fn write(file: &mut impl Write, picture: &Picture, depth: Depth) -> Result<()> {
    let mut bytes = Header::of(picture, Format::Mrc)
        .map_or_else(|| new_header(picture), |header| header.bytes.clone());
    let element = Element { number: depth.into(), is_big_endian: is_big_endian(&bytes) };
    let (mode, _) =
        MODES.into_iter().find(|own| own.1 == element.number).context("MRC has no such type")?;

    let [least, greatest, mean, deviation] = statistics(picture, element)?;
    for (field, value) in [
        (MODE, mode),
        (STATISTICS, least),
        (STATISTICS.nth(1), greatest),
        (STATISTICS.nth(2), mean),
        (DEVIATION, deviation),
    ] {
        field.set(&mut bytes, element.is_big_endian, value);
    }
    file.write_all(&bytes)?;
    picture.write_values(element, 0.0, |bytes| Ok(file.write_all(bytes)?))
}

/// The least value, the greatest, the mean and the deviation, of the numbers as they will be stored.
fn statistics(picture: &Picture, element: Element) -> Result<[f64; 4]> {
    let [mut least, mut greatest, mut sum, mut squares] =
        [f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.0];
    let mut values = Vec::<f64>::new();
    picture.write_values(element, 0.0, |bytes| {
        values.clear();
        element.decode(bytes, &mut values);
        for &value in &values {
            least = least.min(value);
            greatest = greatest.max(value);
            sum += value;
            squares += value * value;
        }
        Ok(())
    })?;
    let count = picture.shape().iter().product::<usize>() as f64;
    Ok([least, greatest, sum / count, (squares / count - (sum / count).powi(2)).max(0.0).sqrt()])
}
