//! NumPy's `.npy`.

use super::SizeLimit;
use super::element::{Element, Number};
use super::picture::{Depth, Picture, Values, with_array};
use super::stored::Stored;
use crate::output;
use anyhow::{Context, Result, bail};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, WriteOptions, WriterBuilder};
use std::fs::File;
use std::io::{BufReader, Seek, Write};
use std::path::Path;

/// Where a file's values are, if it has them all, and the type to write them in.
pub fn locate(path: &Path) -> Result<(Stored, Depth)> {
    let mut reader = BufReader::new(File::open(path)?);
    let header =
        NpyHeader::from_reader(&mut reader).context("the .npy header is truncated or damaged")?;
    let DType::Plain(kind) = header.dtype() else { bail!("it holds records, not plain numbers") };
    let number = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Bool | TypeChar::Uint, 1) => Number::U8,
        (TypeChar::Uint, 2) => Number::U16,
        (TypeChar::Uint, 4) => Number::U32,
        (TypeChar::Uint, 8) => Number::U64,
        (TypeChar::Int, 1) => Number::I8,
        (TypeChar::Int, 2) => Number::I16,
        (TypeChar::Int, 4) => Number::I32,
        (TypeChar::Int, 8) => Number::I64,
        (TypeChar::Float, 2) => Number::F16,
        (TypeChar::Float, 4) => Number::F32,
        (TypeChar::Float, 8) => Number::F64,
        (TypeChar::Complex, _) => {
            bail!("it holds complex numbers; save the real part or the magnitude")
        }
        _ => bail!("it holds values of type `{kind}`; save them as integers, float32 or float64"),
    };

    let element = Element { number, is_big_endian: kind.endianness() == Endianness::Big };
    let shape = header.shape().iter().map(|&length| length as usize).collect();
    let mut stored = Stored::new(path, reader.stream_position()?, element, shape);
    stored.is_fortran = header.order() == Order::Fortran;
    Ok((stored, if kind.type_char() == TypeChar::Bool { Depth::F32 } else { number.depth() }))
}

pub fn open(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let (stored, depth) = locate(path)?;
    let stored = stored.checked(limit)?;
    if std::fs::metadata(path)?.len() > stored.offset + stored.bytes() {
        output::warn("the .npy file goes on after its array, and only that first array is read");
    }
    let channel_axis =
        matches!(stored.shape[..], [_, _, 3 | 4] | [_, _, _, _]).then(|| stored.shape.len() - 1);
    Ok(Picture { channel_axis, depth, ..Picture::in_file(stored) })
}

/// Begins a file for an array of `shape`, whose values follow in this machine's byte order.
pub fn write_header(file: impl Write, depth: Depth, shape: &[usize]) -> Result<()> {
    fn begin<T: npyz::AutoSerialize>(file: impl Write, shape: &[u64]) -> Result<()> {
        Ok(WriteOptions::<T>::new()
            .default_dtype()
            .shape(shape)
            .writer(file)
            .begin_nd()
            .map(drop)?)
    }
    let shape: Vec<_> = shape.iter().map(|&length| length as u64).collect();
    match depth {
        Depth::U8 => begin::<u8>(file, &shape),
        Depth::U16 => begin::<u16>(file, &shape),
        Depth::F32 => begin::<f32>(file, &shape),
        _ => begin::<f64>(file, &shape),
    }
}

/// Into a file that [`write_header`] has begun.
pub fn write_window(path: &Path, origin: &[usize], part: &Values) -> Result<()> {
    let (stored, _) = locate(path)?;
    Ok(with_array!(part, part => stored.write(origin, part.view()))?.sync_all()?)
}

/// Writes the values as `depth`, or else as the floats that they are. Alpha is a last channel.
pub fn write(mut file: impl Write, picture: &Picture, depth: Option<Depth>) -> Result<()> {
    let depth = depth.unwrap_or(picture.values.depth());
    let with_alpha = picture.alpha.as_ref().map(|_| {
        Picture::bare(
            with_array!(&picture.values, values => picture.interleaved(values).into_owned().into()),
        )
    });
    let picture = with_alpha.as_ref().unwrap_or(picture);
    write_header(&mut file, depth, picture.shape())?;
    picture.write_values(Element::native(depth.into()), 0.0, |bytes| Ok(file.write_all(bytes)?))
}
