//! NumPy's `.npy`.

use super::SizeLimit;
use super::picture::{Depth, Picture, Values, with_array};
use anyhow::{Context, Result, bail, ensure};
use ndarray::{ArrayD, ArrayViewD, IxDyn, ShapeBuilder};
use npyz::{
    AutoSerialize, DType, Deserialize, NpyFile, NpyHeader, NpyWriter, Order, TypeChar,
    WriteOptions, WriterBuilder,
};
use resolvent::Real;
use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

/// The header, and the file at the first value.
fn open(path: &Path) -> Result<(NpyHeader, BufReader<File>)> {
    let mut reader = BufReader::with_capacity(1 << 16, File::open(path)?);
    let header =
        NpyHeader::from_reader(&mut reader).context("the .npy header is truncated or damaged")?;
    Ok((header, reader))
}

fn lengths(header: &NpyHeader) -> Vec<usize> {
    header.shape().iter().map(|&length| length as usize).collect()
}

pub fn shape(path: &Path) -> Result<Vec<usize>> {
    open(path).map(|(header, _)| lengths(&header))
}

pub fn read(path: &Path, limit: SizeLimit) -> Result<Picture> {
    read_window(path, &shape(path)?.into_iter().map(|length| 0..length).collect::<Vec<_>>(), limit)
}

/// Reads a range on each axis, and skips the rest.
pub fn read_window(path: &Path, window: &[Range<usize>], limit: SizeLimit) -> Result<Picture> {
    let (header, mut reader) = open(path)?;
    limit.check(&window.iter().map(|range| range.len() as u64).collect::<Vec<_>>())?;
    let DType::Plain(kind) = header.dtype() else { bail!("it holds records, not plain numbers") };

    let needed = header
        .shape()
        .iter()
        .fold(kind.size_field(), |bytes, &length| bytes.saturating_mul(length));
    let held = reader.get_ref().metadata()?.len() - reader.stream_position()?;
    ensure!(
        needed <= held,
        "it is truncated: its header promises {needed} bytes of values, and {held} follow"
    );

    let file = (header, reader, window);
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
    (header, reader, window): (NpyHeader, BufReader<File>, &[Range<usize>]),
    convert: impl Fn(S) -> T,
) -> Result<ArrayD<T>> {
    let own: Vec<_> = window.iter().map(Range::len).collect();
    let mut shape = lengths(&header);
    let mut window = window.to_vec();
    let is_fortran = header.order() == Order::Fortran;
    if is_fortran {
        shape.reverse();
        window.reverse();
    }
    let mut data = NpyFile::with_header(header, reader).data::<S>()?;
    let mut values = Vec::with_capacity(own.iter().product());
    for run in runs(&shape, &window) {
        data.seek_to(run.start as u64)?;
        for value in data.by_ref().take(run.len()) {
            values.push(convert(value?));
        }
    }
    Ok(ArrayD::from_shape_vec(IxDyn(&own).set_f(is_fortran), values)?)
}

/// Where a window's values lie among those of an array in row-major order.
fn runs<'a>(
    shape: &'a [usize],
    window: &'a [Range<usize>],
) -> impl Iterator<Item = Range<usize>> + 'a {
    let cut =
        window.iter().zip(shape).rposition(|(range, &length)| range.len() < length).unwrap_or(0);
    let length: usize = window[cut..].iter().map(Range::len).product();
    let outer: Vec<_> = window[..cut].iter().map(Range::len).collect();
    ndarray::indices(outer).into_iter().map(move |index| {
        let place = |axis: usize| window[axis].start + if axis < cut { index[axis] } else { 0 };
        let start = (0..shape.len()).fold(0, |start, axis| start * shape[axis] + place(axis));
        start..start + length
    })
}

/// Begins a file for an array of `shape` with the type of `like`. [`write_window`] fills it.
pub fn write_header(file: impl Write, like: &Values, shape: &[usize]) -> Result<()> {
    match like {
        Values::F32(_) => begin::<f32, _>(file, shape).map(drop),
        Values::F64(_) => begin::<f64, _>(file, shape).map(drop),
    }
}

pub fn write_window(path: &Path, origin: &[usize], part: &Values) -> Result<()> {
    let (header, mut reader) = open(path)?;
    let offset = reader.stream_position()?;
    let shape = lengths(&header);
    let window: Vec<_> =
        origin.iter().zip(part.shape()).map(|(&start, length)| start..start + length).collect();
    let mut file = BufWriter::with_capacity(1 << 16, File::options().write(true).open(path)?);
    with_array!(part, part => {
        let mut values = part.iter().map(|value| value.to_ne_bytes()).peekable();
        let size = values.peek().map_or(0, |bytes| bytes.len());
        for run in runs(&shape, &window) {
            file.seek(SeekFrom::Start(offset + (size * run.start) as u64))?;
            values.by_ref().take(run.len()).try_for_each(|bytes| file.write_all(&bytes))?;
        }
    });
    Ok(file.into_inner()?.sync_all()?)
}

fn begin<T: AutoSerialize, W: Write>(file: W, shape: &[usize]) -> Result<NpyWriter<T, W>> {
    let shape: Vec<_> = shape.iter().map(|&length| length as u64).collect();
    Ok(WriteOptions::new().default_dtype().shape(&shape).writer(file).begin_nd()?)
}

/// Writes the values as `depth`, or else as the floats that they are. Alpha is a last channel.
pub fn write(file: impl Write, picture: &Picture, depth: Option<Depth>) -> Result<()> {
    with_array!(&picture.values, values => {
        let values = match picture.alpha {
            None => values.view().into(),
            Some(_) => picture.interleaved(values),
        };
        match depth {
            Some(Depth::U8) => write_array(file, values.mapv(|x| x.wide().round() as u8).view()),
            Some(Depth::U16) => write_array(file, values.mapv(|x| x.wide().round() as u16).view()),
            Some(Depth::F32) => write_array(file, values.mapv(|x| x.wide() as f32).view()),
            _ => write_array(file, values.view()),
        }
    })
}

fn write_array<T: AutoSerialize + Copy>(file: impl Write, values: ArrayViewD<'_, T>) -> Result<()> {
    let mut writer = begin(file, values.shape())?;
    writer.extend(values.iter().copied())?;
    Ok(writer.finish()?)
}
