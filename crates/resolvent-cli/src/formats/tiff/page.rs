//! The samples of one page.
//!
//! The `tiff` crate drops samples that it has no colour for, and fails on packed bits and on partial tiles under LZW.
//! So strips and tiles are unpacked here, by the codecs' own crates. Only JPEG and fax coding are left to it.

use super::{DAMAGED, Reader};
use crate::formats::element::{Element, Number};
use anyhow::{Context, Result, bail, ensure};
use std::io::{Read, Seek, SeekFrom};
use tiff::tags::{ByteOrder, Tag};

// The compressions.
const NONE: u16 = 1;
const FAX: u16 = 4;
const LZW: u16 = 5;
const JPEG: u16 = 7;
const DEFLATE: u16 = 8;
const PACK_BITS: u16 = 32773;
const OLD_DEFLATE: u16 = 32946;
const ZSTD: u16 = 50000;
/// No compression packs more bytes into one.
const GREATEST_RATIO: f64 = 50_000.0;

// The predictors, and the photometric interpretations.
const DIFFERENCES: u16 = 2;
const FLOAT_DIFFERENCES: u16 = 3;
pub const WHITE_IS_ZERO: u16 = 0;
pub const GREY: u16 = 1;
pub const RGB: u16 = 2;
pub const PALETTE: u16 = 3;
pub const CMYK: u16 = 5;

/// What all pages of a stack must share.
#[derive(Clone, Copy, PartialEq)]
pub struct Form {
    pub height: usize,
    pub width: usize,
    pub samples: usize,
    pub bits: usize,
    pub photometric: u16,
    /// Of the unpacked samples.
    pub element: Element,
}

pub struct Page {
    pub form: Form,
    pub index: usize,
    compression: u16,
    predictor: u16,
    is_planar: bool,
    /// The height and the width of a strip or a tile.
    chunk: [usize; 2],
    offsets: Vec<u64>,
    sizes: Vec<u64>,
}

impl Form {
    /// Of the unpacked page.
    pub fn bytes(&self) -> u64 {
        [self.height, self.width, self.samples]
            .iter()
            .fold(self.element.number.size() as u64, |bytes, &length| {
                bytes.saturating_mul(length as u64)
            })
    }
}

impl Page {
    pub fn of(decoder: &mut Reader, index: usize) -> Result<Self> {
        let (width, height) = decoder.dimensions()?;
        let is_big_endian = decoder.byte_order() == ByteOrder::BigEndian;
        let mut first = |tag, default: u32| {
            anyhow::Ok(
                decoder
                    .find_tag_unsigned_vec::<u32>(tag)?
                    .and_then(|own| own.first().copied())
                    .unwrap_or(default),
            )
        };
        let bits = first(Tag::BitsPerSample, 1)? as usize;
        let number = match (first(Tag::SampleFormat, 1)?, bits) {
            (1 | 4, 1..=8) => Number::U8,
            (1 | 4, 9..=16) => Number::U16,
            (1 | 4, 17..=32) => Number::U32,
            (1 | 4, 64) => Number::U64,
            (2, 8) => Number::I8,
            (2, 16) => Number::I16,
            (2, 32) => Number::I32,
            (2, 64) => Number::I64,
            (3, 16) => Number::F16,
            (3, 32) => Number::F32,
            (3, 64) => Number::F64,
            (format, _) => bail!(
                "TIFF samples of {bits} bits in the format {format} are not supported; save real numbers of a usual size"
            ),
        };
        let photometric = first(Tag::PhotometricInterpretation, GREY.into())? as u16;
        ensure!(
            [WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK].contains(&photometric),
            "the TIFF colour model {photometric}, such as YCbCr or Lab, is not supported; save it as grey or RGB"
        );
        let compression = first(Tag::Compression, NONE.into())? as u16;
        ensure!(
            [NONE, FAX, LZW, JPEG, DEFLATE, PACK_BITS, OLD_DEFLATE, ZSTD].contains(&compression),
            "the TIFF compression {compression} is not supported; save it with none, LZW, Deflate or Zstandard"
        );
        ensure!(
            first(Tag::FillOrder, 1)? == 1 || compression == FAX,
            "a TIFF whose bits are in reverse order is not supported"
        );
        ensure!(
            first(Tag::Unknown(32997), 1)? == 1,
            "a TIFF with a volume in each page is not supported"
        );

        let samples = first(Tag::SamplesPerPixel, 1)? as usize;
        let predictor = first(Tag::Predictor, 1)? as u16;
        let is_planar = first(Tag::PlanarConfiguration, 1)? == 2 && samples > 1;
        let tile = [first(Tag::TileLength, 0)?, first(Tag::TileWidth, 0)?];
        let strip = [first(Tag::RowsPerStrip, height)?.min(height), width];
        let (chunk, tags) = if tile[0] > 0 {
            (tile, [Tag::TileOffsets, Tag::TileByteCounts])
        } else {
            (strip, [Tag::StripOffsets, Tag::StripByteCounts])
        };
        ensure!(!chunk.contains(&0), DAMAGED);

        let is_converted = matches!(compression, FAX | JPEG);
        let element =
            if is_converted { Element::native(number) } else { Element { number, is_big_endian } };
        Ok(Self {
            form: Form {
                height: height as usize,
                width: width as usize,
                samples,
                bits,
                photometric,
                element,
            },
            index,
            compression,
            predictor,
            is_planar,
            chunk: chunk.map(|length| length as usize),
            offsets: decoder.get_tag_u64_vec(tags[0]).context(DAMAGED)?,
            sizes: decoder.get_tag_u64_vec(tags[1]).context(DAMAGED)?,
        })
    }

    /// Whether a file of `length` can hold what the page claims.
    pub fn fits(&self, length: u64) -> bool {
        let held = self.sizes.iter().fold(0_u64, |total, &size| total.saturating_add(size));
        let ratio = if self.compression == NONE { 8.0 } else { GREATEST_RATIO };
        let is_sparse = self.offsets.contains(&0);
        (is_sparse || self.form.bytes() as f64 <= ratio * held as f64)
            && self.offsets.iter().zip(&self.sizes).all(|(&offset, &size)| {
                offset < length && (self.compression == NONE || size <= length - offset)
            })
    }

    /// Where the samples start, if they lie in one piece just as an array does.
    pub fn plain_start(&self) -> Option<u64> {
        let is_joined = self
            .offsets
            .windows(2)
            .zip(&self.sizes)
            .all(|(pair, size)| pair[0].checked_add(*size) == Some(pair[1]));
        let row = self.form.bytes() / self.form.height as u64;
        let is_tight = self
            .sizes
            .iter()
            .rev()
            .skip(1)
            .all(|&size| size == row.saturating_mul(self.chunk[0] as u64));
        let is_plain = self.compression == NONE
            && self.predictor == 1
            && !self.is_planar
            && self.chunk[1] == self.form.width
            && self.form.bits == 8 * self.form.element.number.size();
        self.offsets
            .first()
            .copied()
            .filter(|&start| is_plain && is_joined && is_tight && start > 0)
    }

    /// Hands over the rows, band by band, with all samples of a pixel together.
    pub fn read(
        &self,
        decoder: &mut Reader,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Form { height, width, samples, element, .. } = self.form;
        let size = element.number.size();
        let planes = if self.is_planar { samples } else { 1 };
        let [down, across] = [height.div_ceil(self.chunk[0]), width.div_ceil(self.chunk[1])];
        ensure!(self.offsets.len().min(self.sizes.len()) >= down * across * planes, DAMAGED);
        let band_bytes =
            self.chunk[0] as f64 * (across * self.chunk[1]) as f64 * (samples * size) as f64;
        resolvent::memory::require(3.0 * band_bytes, "save it in smaller strips or tiles")?;
        if matches!(self.compression, FAX | JPEG) {
            decoder.seek_to_image(self.index)?;
        }

        let pixel = samples * size;
        let own_pixel = pixel / planes;
        let mut band = Vec::new();
        for band_index in 0..down {
            let rows = self.chunk[0].min(height - band_index * self.chunk[0]);
            band.resize(rows * width * pixel, 0);
            for (plane, column) in ndarray::indices((planes, across)) {
                let first = column * self.chunk[1];
                let columns = self.chunk[1].min(width - first);
                let chunk =
                    self.chunk(decoder, (plane * down + band_index) * across + column, rows)?;
                ensure!(chunk.len() >= rows * columns * own_pixel, DAMAGED);
                for (target, source) in
                    band.chunks_mut(width * pixel).zip(chunk.chunks(chunk.len() / rows))
                {
                    let target = &mut target[first * pixel..][..columns * pixel];
                    if planes == 1 {
                        target.copy_from_slice(&source[..target.len()]);
                    } else {
                        target.chunks_mut(pixel).zip(source.chunks(size)).for_each(
                            |(own, sample)| own[plane * size..][..size].copy_from_slice(sample),
                        );
                    }
                }
            }
            take(&band)?;
        }
        Ok(())
    }

    /// The first `rows` of a strip or a tile, as whole elements.
    fn chunk(&self, decoder: &mut Reader, index: usize, rows: usize) -> Result<Vec<u8>> {
        let Form { bits, element, .. } = self.form;
        let samples = if self.is_planar { 1 } else { self.form.samples };
        let mut count = self.chunk[1] * samples;
        let mut bytes = vec![0; rows * (count * bits).div_ceil(8)];
        if matches!(self.compression, FAX | JPEG) {
            count = decoder.chunk_data_dimensions(index as u32).0 as usize * samples;
            bytes = decoder
                .read_chunk(index as u32)
                .map_err(super::explained)?
                .as_buffer(0)
                .as_bytes()
                .to_vec();
            // The crate has already turned white-is-zero around.
            if self.form.photometric == WHITE_IS_ZERO {
                bytes.iter_mut().for_each(|byte| *byte = !*byte);
            }
        } else if self.offsets[index] > 0 {
            decoder.inner().seek(SeekFrom::Start(self.offsets[index]))?;
            decompress(decoder.inner().take(self.sizes[index]), self.compression, &mut bytes)
                .context(DAMAGED)?;
        }

        let row = (count * bits).div_ceil(8);
        if bits != 8 * element.number.size() {
            ensure!(
                self.predictor == 1,
                "a TIFF with packed bits and a predictor is not supported"
            );
            let values: Vec<_> = bytes
                .chunks_exact(row)
                .flat_map(|row| unpacked(row, bits, element).take(count))
                .collect();
            element.encode(&values, &mut bytes);
        } else if self.predictor == DIFFERENCES {
            bytes.chunks_mut(row).for_each(|row| accumulate(row, samples, element));
        } else if self.predictor == FLOAT_DIFFERENCES {
            bytes.chunks_mut(row).for_each(|row| accumulate_floats(row, samples, element));
        }
        Ok(bytes)
    }
}

/// Fills `bytes`. A tile's rows below the picture are not decoded.
fn decompress(mut source: impl Read, compression: u16, bytes: &mut [u8]) -> Result<()> {
    match compression {
        NONE => source.read_exact(bytes)?,
        DEFLATE | OLD_DEFLATE => flate2::read::ZlibDecoder::new(source).read_exact(bytes)?,
        ZSTD => zstd::Decoder::new(source)?.read_exact(bytes)?,
        _ => {
            let mut packed = Vec::new();
            source.read_to_end(&mut packed)?;
            if compression == LZW { undo_lzw(&packed, bytes) } else { undo_runs(&packed, bytes) }
                .context("a strip or tile is too short")?;
        }
    }
    Ok(())
}

fn undo_lzw(mut packed: &[u8], mut bytes: &mut [u8]) -> Option<()> {
    let mut decoder = weezl::decode::Decoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8);
    let mut idle_calls = 0;
    while !bytes.is_empty() {
        let result = decoder.decode_bytes(packed, bytes);
        packed = &packed[result.consumed_in..];
        bytes = &mut bytes[result.consumed_out..];
        // A call may only refill the decoder's own buffer.
        idle_calls = if result.consumed_in + result.consumed_out == 0 { idle_calls + 1 } else { 0 };
        if !bytes.is_empty() && (result.status.is_err() || idle_calls > 2) {
            return None;
        }
    }
    Some(())
}

/// PackBits.
fn undo_runs(mut packed: &[u8], mut bytes: &mut [u8]) -> Option<()> {
    while !bytes.is_empty() {
        let code = packed.split_off_first()?.cast_signed();
        if code != i8::MIN {
            let count = usize::from(code.unsigned_abs()) + 1;
            let target = bytes.split_off_mut(..count.min(bytes.len()))?;
            if code < 0 {
                target.fill(*packed.split_off_first()?)
            } else {
                target.copy_from_slice(&packed.split_off(..count)?[..target.len()])
            }
        }
    }
    Some(())
}

/// Packed samples have their highest bit first, but those of three bytes follow the file's order.
fn unpacked(row: &[u8], bits: usize, element: Element) -> impl Iterator<Item = f64> {
    (0..8 * row.len() / bits).map(move |index| {
        let own = &row[index * bits / 8..((index + 1) * bits).div_ceil(8)];
        let join = |total: u64, &byte: &u8| total << 8 | u64::from(byte);
        let joined = if bits == 24 && !element.is_big_endian {
            own.iter().rfold(0, join)
        } else {
            own.iter().fold(0, join)
        };
        (joined >> ((8 - (index + 1) * bits % 8) % 8) & ((1 << bits) - 1)) as f64
    })
}

/// Adds to each sample that of the pixel before, byte by byte with a carry.
fn accumulate(row: &mut [u8], samples: usize, element: Element) {
    let size = element.number.size();
    for start in (samples * size..row.len()).step_by(size) {
        let mut carry = 0;
        for byte in 0..size {
            let place = start + if element.is_big_endian { size - 1 - byte } else { byte };
            let sum = u16::from(row[place]) + u16::from(row[place - samples * size]) + carry;
            row[place] = sum as u8;
            carry = sum >> 8;
        }
    }
}

/// The row holds all highest bytes, then the next, and so on, as differences.
fn accumulate_floats(row: &mut [u8], samples: usize, element: Element) {
    accumulate(row, samples, Element::native(Number::U8));
    let size = element.number.size();
    let planes = row.to_vec();
    for (index, value) in row.chunks_mut(size).enumerate() {
        value
            .iter_mut()
            .zip(planes[index..].iter().step_by(planes.len() / size))
            .for_each(|(own, &byte)| *own = byte);
        if !element.is_big_endian {
            value.reverse();
        }
    }
}
