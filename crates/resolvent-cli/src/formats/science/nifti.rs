//! NIfTI-1 and NIfTI-2, in a single file.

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

const DAMAGED: &str = "the NIfTI header is truncated or damaged";
const MOST_AXES: usize = 7;
const TYPES: [(f64, Number); 10] = [
    (2.0, Number::U8),
    (4.0, Number::I16),
    (8.0, Number::I32),
    (16.0, Number::F32),
    (64.0, Number::F64),
    (256.0, Number::I8),
    (512.0, Number::U16),
    (768.0, Number::U32),
    (1024.0, Number::I64),
    (1280.0, Number::U64),
];
/// The code of millimetres, and so many micrometres.
const MILLIMETRES: (u8, f64) = (2, 1e3);
const UNITS: [(u8, f64); 3] = [(1, 1e6), MILLIMETRES, (3, 1.0)];
const UNIT_BITS: u8 = 7;

/// The places of a version's fields. `bitpix` follows `datatype`, and `scl_inter` follows `scl_slope`.
struct Layout {
    size: usize,
    magic: (usize, &'static [u8]),
    dim: Field,
    datatype: Field,
    pixdim: Field,
    vox_offset: Field,
    scl_slope: Field,
    xyzt_units: Field,
}

const SIZE: Field = Field(0, Number::I32);
const FIRST: Layout = Layout {
    size: 348,
    magic: (344, b"n+1"),
    dim: Field(40, Number::I16),
    datatype: Field(70, Number::I16),
    pixdim: Field(76, Number::F32),
    vox_offset: Field(108, Number::F32),
    scl_slope: Field(112, Number::F32),
    xyzt_units: Field(123, Number::U8),
};
const SECOND: Layout = Layout {
    size: 540,
    magic: (4, b"n+2\0\r\n\x1a\n"),
    dim: Field(16, Number::I64),
    datatype: Field(12, Number::I16),
    pixdim: Field(104, Number::F64),
    vox_offset: Field(168, Number::I64),
    scl_slope: Field(176, Number::F64),
    xyzt_units: Field(500, Number::I32),
};
/// After the header, these say whether extensions follow.
const EXTENDER: usize = 4;

/// With whether it is big-endian.
fn layout(start: &[u8]) -> Option<(&'static Layout, bool)> {
    let versions = [(&FIRST, false), (&FIRST, true), (&SECOND, false), (&SECOND, true)];
    versions.into_iter().find(|(layout, is_big)| {
        start.len() >= SIZE.1.size() && SIZE.get(start, *is_big) == layout.size as f64
    })
}

pub fn is_nifti(start: &[u8]) -> bool {
    layout(start).is_some()
}

pub fn open(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let mut file = File::open(path)?;
    let (layout, is_big_endian) =
        layout(&first_bytes(&mut file, SIZE.1.size() as u64, "NIfTI")?).context(DAMAGED)?;
    let fixed = first_bytes(&mut file, layout.size as u64, "NIfTI")?;
    ensure!(
        fixed[layout.magic.0..].starts_with(layout.magic.1),
        "a pair of .hdr and .img files is not supported; save it as one .nii file"
    );
    let get = |field: Field| field.get(&fixed, is_big_endian);

    let axes = get(layout.dim) as usize;
    ensure!((1..=MOST_AXES).contains(&axes), DAMAGED);
    let shape = (1..=axes).rev().map(|axis| get(layout.dim.nth(axis)) as usize).collect();
    let code = get(layout.datatype);
    let (_, number) = TYPES.into_iter().find(|own| own.0 == code).with_context(|| {
        format!("the NIfTI type {code} is not supported; it must hold real numbers, and no colours")
    })?;
    let offset = (get(layout.vox_offset) as u64).max((layout.size + EXTENDER) as u64);
    let mut values =
        Stored::new(path, offset, Element { number, is_big_endian }, shape).checked(limit)?;

    let mut depth = number.depth();
    let [slope, intercept] = [0, 1].map(|index| get(layout.scl_slope.nth(index)));
    if slope.is_normal() && intercept.is_finite() && (slope, intercept) != (1.0, 0.0) {
        values.scale = slope;
        values.zero = intercept;
        depth = if number.is_single() { Depth::F32 } else { Depth::F64 };
    }

    let code = get(layout.xyzt_units) as u8 & UNIT_BITS;
    let (_, unit) = UNITS.into_iter().find(|own| own.0 == code).unwrap_or(MILLIMETRES);
    let spacing = [3, 2, 1].map(|axis| Some(unit * get(layout.pixdim.nth(axis)).abs()));
    let bytes = first_bytes(&mut file, offset, "NIfTI")?;
    Header { format: Format::Nifti, bytes, start: 0, end: offset + values.bytes(), values, spacing }
        .into_picture("CTZYX", depth)
}

/// With the picture's spacing, and no place in a scanner.
fn new_header(picture: &Picture) -> Vec<u8> {
    let shape = picture.shape();
    let layout =
        if shape.iter().all(|&length| length <= i16::MAX as usize) { &FIRST } else { &SECOND };
    let mut bytes = vec![0; layout.size + EXTENDER];
    bytes[layout.magic.0..][..layout.magic.1.len()].copy_from_slice(layout.magic.1);
    let mut set = |field: Field, value: f64| field.set(&mut bytes, false, value);
    set(SIZE, layout.size as f64);
    set(layout.vox_offset, (layout.size + EXTENDER) as f64);
    set(layout.dim, shape.len() as f64);
    set(layout.pixdim, 1.0);
    set(layout.xyzt_units, MILLIMETRES.0.into());

    let spacing = picture.spacing().unwrap_or_default();
    for axis in 0..MOST_AXES {
        set(
            layout.dim.nth(axis + 1),
            shape.iter().nth_back(axis).map_or(1.0, |&length| length as f64),
        );
        set(
            layout.pixdim.nth(axis + 1),
            spacing.iter().nth_back(axis).map_or(1.0, |step| step / MILLIMETRES.1),
        );
    }
    bytes
}

pub fn write(file: &mut impl Write, picture: &Picture, depth: Depth) -> Result<()> {
    let mut bytes = Header::of(picture, Format::Nifti)
        .map_or_else(|| new_header(picture), |header| header.bytes.clone());
    let (layout, is_big_endian) = layout(&bytes).context(DAMAGED)?;
    let number = Number::from(depth);
    let (code, _) =
        TYPES.into_iter().find(|own| own.1 == number).context("NIfTI has no such type")?;
    let fields = [
        (layout.datatype, code),
        (layout.datatype.nth(1), 8.0 * number.size() as f64),
        (layout.scl_slope, 1.0),
        (layout.scl_slope.nth(1), 0.0),
    ];
    for (field, value) in fields {
        field.set(&mut bytes, is_big_endian, value);
    }
    file.write_all(&bytes)?;
    picture.write_values(Element { number, is_big_endian }, 0.0, |bytes| Ok(file.write_all(bytes)?))
}
