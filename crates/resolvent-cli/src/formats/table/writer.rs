//! Writing a table in the dialect of the one that was read.

use super::number::is_number;
use super::split::BLANKS;
use super::text::Storage;
use super::{Decimal, Table, is_missing};
use anyhow::Result;
use csv::{Terminator, WriterBuilder};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use resolvent::Real;
use std::borrow::Cow;
use std::io::Write;

pub struct Writer {
    rows: csv::Writer<Vec<u8>>,
    decimal: Decimal,
    storage: Storage,
}

impl Writer {
    /// `extension` is the output's, and `.tsv` asks for tabs.
    pub fn like(table: Option<&Table>, extension: &str) -> Self {
        let storage = table
            .map_or(Storage { encoding: UTF_8, has_mark: false, has_crlf: false }, |table| {
                table.storage
            });
        let delimiter = match table.map(|table| table.delimiter) {
            _ if ["tsv", "tab"].contains(&extension) => b'\t',
            Some(BLANKS) | None => b',',
            Some(delimiter) => delimiter,
        };
        let terminator = if storage.has_crlf { Terminator::CRLF } else { Terminator::Any(b'\n') };
        let rows = WriterBuilder::new()
            .delimiter(delimiter)
            .terminator(terminator)
            .flexible(true)
            .from_writer(Vec::new());
        Self { rows, decimal: table.map_or(Decimal::Point, |table| table.decimal), storage }
    }

    /// The shortest text that reads back as `value`, and none for NaN.
    pub fn number<T: Real>(&self, value: T) -> String {
        let text = match value.wide().abs() {
            size if size.is_nan() => String::new(),
            size if size == 0.0 || (1e-5..1e15).contains(&size) => (value + T::zero()).to_string(),
            _ => format!("{:e}", value.wide()),
        };
        if self.decimal == Decimal::Comma { text.replace('.', ",") } else { text }
    }

    /// As a percentage, if the column's `example` is one.
    pub fn number_like<T: Real>(&self, value: T, example: &str) -> String {
        if example.contains('%') {
            self.number(T::of(100.0) * value) + "%"
        } else {
            self.number(value)
        }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        cells
            .into_iter()
            .try_for_each(|cell| self.rows.write_field(inert(cell.as_ref()).as_bytes()))?;
        Ok(self.rows.write_record(None::<&[u8]>)?)
    }

    pub fn finish(self, file: &mut impl Write) -> Result<()> {
        let text = String::from_utf8(self.rows.into_inner()?)?;
        let text = if self.storage.has_mark { format!("\u{feff}{text}") } else { text };
        let units = |bytes: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(bytes).collect::<Vec<_>>().into()
        };
        let bytes = match self.storage.encoding {
            encoding if encoding == UTF_16LE => units(u16::to_le_bytes),
            encoding if encoding == UTF_16BE => units(u16::to_be_bytes),
            // Text from another file may not fit this one's code page.
            encoding => Some(encoding.encode(&text))
                .filter(|(.., is_lossy)| !is_lossy)
                .map_or(Cow::from(text.as_bytes()), |(bytes, ..)| bytes),
        };
        Ok(file.write_all(&bytes)?)
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
fn inert(cell: &str) -> Cow<'_, str> {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@'])
        && !is_missing(cell)
        && !(is_number(cell) && cell.contains(char::is_numeric));
    if is_formula { format!("'{cell}").into() } else { cell.into() }
}
