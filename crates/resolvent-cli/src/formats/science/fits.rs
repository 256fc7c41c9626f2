//! FITS. The first image is read, and all other parts of the file are copied to the output.

use super::{Header, first_bytes};
use crate::formats::SizeLimit;
use crate::formats::element::{Element, Number};
use crate::formats::picture::{Depth, Picture};
use crate::formats::reader::Format;
use crate::formats::stored::Stored;
use crate::output;
use anyhow::{Context, Result, bail, ensure};
use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

const BLOCK: usize = 2880;
const CARD: usize = 80;
const DAMAGED: &str = "the FITS header is truncated or damaged";
const MOST_AXES: usize = 999;
/// These describe the old numbers.
const STALE: [&str; 7] = ["BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM"];

/// A header and its data.
struct Unit {
    cards: HashMap<String, String>,
    start: u64,
    data: u64,
    end: u64,
    /// The slowest first.
    shape: Vec<usize>,
}

fn keyword(card: &[u8]) -> &str {
    std::str::from_utf8(&card[..8]).unwrap_or_default().trim()
}

impl Unit {
    fn read(file: &mut File, start: u64) -> Result<Self> {
        file.seek(SeekFrom::Start(start))?;
        let mut cards = HashMap::new();
        let mut block = [0; BLOCK];
        while !cards.contains_key("END") {
            file.read_exact(&mut block).context(DAMAGED)?;
            for card in block.chunks(CARD) {
                let text = String::from_utf8_lossy(&card[9..]);
                let value =
                    text.split('/').next().unwrap_or_default().trim().trim_matches('\'').trim();
                cards.entry(keyword(card).to_owned()).or_insert_with(|| value.to_owned());
            }
        }

        let whole = |key: &str| cards.get(key).and_then(|text| text.parse::<usize>().ok());
        let axes = whole("NAXIS").filter(|&count| count <= MOST_AXES).context(DAMAGED)?;
        let shape: Vec<_> = (1..=axes)
            .rev()
            .map(|axis| whole(&format!("NAXIS{axis}")))
            .collect::<Option<_>>()
            .context(DAMAGED)?;
        let count =
            shape.iter().fold(usize::from(axes > 0), |count, &length| count.saturating_mul(length));
        let bits = cards
            .get("BITPIX")
            .and_then(|text| text.parse::<i16>().ok())
            .context(DAMAGED)?
            .unsigned_abs();
        let bytes = count
            .saturating_add(whole("PCOUNT").unwrap_or(0))
            .saturating_mul(usize::from(bits / 8));
        let data = file.stream_position()?;
        let end = data.saturating_add((bytes.div_ceil(BLOCK) as u64).saturating_mul(BLOCK as u64));
        Ok(Self { cards, start, data, end, shape })
    }

    fn number(&self, key: &str) -> Result<Option<f64>> {
        let parse = |text: &String| {
            text.replace(['D', 'd'], "E").parse().ok().filter(|own: &f64| own.is_finite())
        };
        self.cards
            .get(key)
            .map(|text| {
                parse(text).with_context(|| format!("its {key} is `{text}`, and no number"))
            })
            .transpose()
    }

    fn is_image(&self) -> bool {
        self.end > self.data && self.cards.get("XTENSION").is_none_or(|kind| kind == "IMAGE")
    }
}

pub fn open(path: &Path, limit: SizeLimit) -> Result<Picture> {
    let mut file = File::open(path)?;
    let mut units = vec![Unit::read(&mut file, 0)?];
    let length = file.metadata()?.len();
    while let Some(end) = units.last().map(|unit| unit.end).filter(|&end| end < length) {
        let Ok(unit) = Unit::read(&mut file, end) else { break };
        units.push(unit);
    }

    let images: Vec<_> = units.iter().filter(|unit| unit.is_image()).collect();
    let Some(unit) = images.first() else {
        ensure!(
            !units.iter().any(|unit| unit.cards.contains_key("ZIMAGE")),
            "tile-compressed FITS is not supported; unpack it with funpack"
        );
        bail!("it holds no image, or is truncated");
    };
    if images.len() > 1 {
        output::warn(format_args!(
            "only the first of the FITS file's {} images is read; a FITS output keeps the others as they are",
            images.len()
        ));
    }

    let number = match unit.cards["BITPIX"].as_str() {
        "8" => Number::U8,
        "16" => Number::I16,
        "32" => Number::I32,
        "64" => Number::I64,
        "-32" => Number::F32,
        "-64" => Number::F64,
        other => bail!("its BITPIX is {other}, which FITS does not have"),
    };
    let mut values =
        Stored::new(path, unit.data, Element { number, is_big_endian: true }, unit.shape.clone())
            .checked(limit)?;
    values.scale = unit.number("BSCALE")?.unwrap_or(1.0);
    values.zero = unit.number("BZERO")?.unwrap_or(0.0);
    values.blank = unit.number("BLANK")?.filter(|_| !matches!(number, Number::F32 | Number::F64));

    let is_stored_so =
        |depth: &Depth| (number, values.zero) == storage(*depth) && values.scale == 1.0;
    let depths = [Depth::U8, Depth::I8, Depth::U16, Depth::I16, Depth::U32, Depth::I32];
    let depth = depths.into_iter().find(is_stored_so).unwrap_or(if number.is_single() {
        Depth::F32
    } else {
        Depth::F64
    });
    let bytes = first_bytes(&mut file, unit.data, "FITS")?;
    Header {
        format: Format::Fits,
        bytes,
        start: unit.start as usize,
        values,
        end: unit.end,
        spacing: [None; 3],
    }
    .into_picture("TCZYX", depth)
}

/// The stored number and BZERO. FITS has only one sign for each size, and shifts the other into it.
fn storage(depth: Depth) -> (Number, f64) {
    match depth {
        Depth::I8 => (Number::U8, i8::MIN.into()),
        Depth::U16 => (Number::I16, -f64::from(i16::MIN)),
        Depth::U32 => (Number::I32, -f64::from(i32::MIN)),
        other => (other.into(), 0.0),
    }
}

fn card(key: &str, value: impl std::fmt::Display) -> Vec<u8> {
    format!("{:CARD$}", format!("{key:8}= {:>20}", value.to_string())).into_bytes()
}

pub fn write(file: &mut impl Write, picture: &Picture, depth: Depth) -> Result<()> {
    let (number, zero) = storage(depth);
    let bits =
        8 * number.size() as i32 * if matches!(number, Number::F32 | Number::F64) { -1 } else { 1 };
    let earlier = Header::of(picture, Format::Fits);

    let mut cards = Vec::new();
    if let Some(Header { bytes, start, .. }) = earlier {
        file.write_all(&bytes[..*start])?;
        let kept = bytes[*start..]
            .chunks(CARD)
            .take_while(|own| keyword(own) != "END")
            .filter(|own| !STALE.contains(&keyword(own)));
        cards.extend(
            kept.map(
                |own| if keyword(own) == "BITPIX" { card("BITPIX", bits) } else { own.to_vec() },
            ),
        );
    } else {
        cards.extend([
            card("SIMPLE", 'T'),
            card("BITPIX", bits),
            card("NAXIS", picture.shape().len()),
        ]);
        cards.extend(
            picture
                .shape()
                .iter()
                .rev()
                .zip(1..)
                .map(|(length, axis)| card(&format!("NAXIS{axis}"), length)),
        );
    }
    if zero != 0.0 {
        cards.extend([card("BSCALE", 1), card("BZERO", zero)]);
    }
    let mut header = [cards.concat(), b"END".to_vec()].concat();
    header.resize(header.len().next_multiple_of(BLOCK), b' ');
    file.write_all(&header)?;

    picture.write_values(Element { number, is_big_endian: true }, zero, |bytes| {
        Ok(file.write_all(bytes)?)
    })?;
    let bytes = number.size() * picture.shape().iter().product::<usize>();
    file.write_all(&vec![0; bytes.next_multiple_of(BLOCK) - bytes])?;
    earlier.map_or(Ok(()), |header| header.copy_rest(file))
}
