//! NumPy's `.npy`.

use super::SizeLimit;
use super::picture::{Depth, Picture, Values, with_array};
use anyhow::{Context, Result, bail, ensure};
use ndarray::{ArrayD, ArrayViewD, IxDyn, ShapeBuilder};
use npyz::{
    AutoSerialize, DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, WriteOptions,
    WriterBuilder,
};
use std::fs::File;
use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

pub fn read(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let mut reader = BufReader::with_capacity(1 << 16, File::open(path)?);
    let header =
        NpyHeader::from_reader(&mut reader).context("the .npy header is truncated or damaged")?;
    limit.check(header.shape())?;
    let DType::Plain(kind) = header.dtype() else { bail!("it holds records, not plain numbers") };
    let (needed, held) = (
        header.len().saturating_mul(kind.size_field()),
        reader.get_ref().metadata()?.len() - reader.stream_position()?,
    );

    ensure!(
        needed <= held,
        "it is truncated: its header promises {needed} bytes of values, and {held} follow"
    );
    let file = NpyFile::with_header(header, reader);
    let (depth, values) = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Bool, _) => (Depth::F32, Values::F32(convert::<bool, _>(file, f32::from)?)),
        (TypeChar::Uint, 1) => (Depth::U8, Values::F32(convert::<u8, _>(file, f32::from)?)),
        (TypeChar::Uint, 2) => (Depth::U16, Values::F32(convert::<u16, _>(file, f32::from)?)),
        (TypeChar::Uint, 4) => (Depth::U32, Values::F64(convert::<u32, _>(file, f64::from)?)),
        (TypeChar::Uint, 8) => (Depth::F64, Values::F64(convert(file, |value: u64| value as f64)?)),
        (TypeChar::Int, 1) => (Depth::I8, Values::F32(convert::<i8, _>(file, f32::from)?)),
        (TypeChar::Int, 2) => (Depth::I16, Values::F32(convert::<i16, _>(file, f32::from)?)),
        (TypeChar::Int, 4) => (Depth::I32, Values::F64(convert::<i32, _>(file, f64::from)?)),
        (TypeChar::Int, 8) => (Depth::F64, Values::F64(convert(file, |value: i64| value as f64)?)),
        (TypeChar::Float, 2) => {
            (Depth::F32, Values::F32(convert::<npyz::half::f16, _>(file, f32::from)?))
        }
        (TypeChar::Float, 4) => (Depth::F32, Values::F32(convert(file, |value: f32| value)?)),
        (TypeChar::Float, 8) => (Depth::F64, Values::F64(convert(file, |value: f64| value)?)),
        (TypeChar::Complex, _) => {
            bail!("it holds complex numbers; save the real part or the magnitude")
        }
        _ => bail!("it holds values of type `{kind}`; save them as integers, float32 or float64"),
    };
    let channel_axis =
        matches!(values.shape(), [_, _, 3 | 4] | [_, _, _, _]).then(|| values.shape().len() - 1);
    Ok(Picture { channel_axis, depth, ..Picture::bare(values) })
}

fn convert<S: Deserialize, T>(
    file: NpyFile<impl Read>,
    convert: impl Fn(S) -> T,
) -> Result<ArrayD<T>> {
    let shape: Vec<_> = file.shape().iter().map(|&length| length as usize).collect();
    let shape = IxDyn(&shape).set_f(file.order() == Order::Fortran);
    let mut values = Vec::with_capacity(file.len() as usize);
    for value in file.data::<S>()? {
        values.push(convert(value?));
    }
    Ok(ArrayD::from_shape_vec(shape, values)?)
}

/// Writes the unrounded floats, with alpha as a last channel.
pub fn write(file: impl Write, picture: &Picture) -> Result<()> {
    with_array!(&picture.values, values => match picture.alpha {
        None => write_array(file, values.view()),
        Some(_) => write_array(file, picture.interleaved(values).view()),
    })
}

fn write_array<T: AutoSerialize + Copy>(file: impl Write, values: ArrayViewD<'_, T>) -> Result<()> {
    let shape: Vec<_> = values.shape().iter().map(|&length| length as u64).collect();
    let mut writer = WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()?;
    writer.extend(values.iter().copied())?;
    Ok(writer.finish()?)
}
