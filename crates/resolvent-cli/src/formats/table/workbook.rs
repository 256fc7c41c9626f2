//! A spreadsheet's sheet, as the text of a table.

use crate::output;
use anyhow::{Context, Result};
use calamine::{Data, Reader};
use std::io::Cursor;

/// A zip archive, or Excel's older container.
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

/// The sheet with this name, or else the first that holds a table, with commas and decimal points.
pub fn text_of(bytes: &[u8], wanted: Option<&str>) -> Result<String> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes))
        .context("it is an archive but no workbook, or a damaged or protected one")?;
    let names = workbook.sheet_names();
    let mut sheets = Vec::new();
    for name in names.iter().filter(|name| wanted.is_none_or(|wanted| wanted == *name)) {
        let cells = workbook.worksheet_range(name)?;
        if cells.height() > 1 {
            sheets.push((name, cells));
        }
    }
    let (name, cells) = sheets
        .first()
        .with_context(|| format!("it has no such table; its sheets are {}", names.join(", ")))?;
    if sheets.len() > 1 {
        output::warn(format_args!("only the sheet `{name}` is read; name another with --sheet"));
    }

    // Lines keep the sheet's numbers.
    let above = "\n".repeat(cells.start().map_or(0, |(row, _)| row as usize));
    let mut writer = csv::Writer::from_writer(above.into_bytes());
    for row in cells.rows() {
        writer.write_record(row.iter().map(text))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn text(cell: &Data) -> String {
    match cell {
        Data::DateTime(moment) if moment.is_datetime() => {
            let whole = moment.as_datetime().map(|moment| moment.to_string()).unwrap_or_default();
            whole.trim_end_matches(" 00:00:00").to_owned()
        }
        Data::String(text) => text.replace(['\r', '\n'], " "),
        other => other.to_string(),
    }
}
