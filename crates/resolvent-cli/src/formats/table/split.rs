//! From text to rows of cells.

use super::number::{is_missing, is_number};
use anyhow::{Result, ensure};
use csv::{ReaderBuilder, StringRecord};
use std::collections::BTreeMap;

/// Runs of blanks separate the cells.
pub const BLANKS: u8 = b' ';
/// The delimiter is judged on this many rows.
const SAMPLE: usize = 200;

#[derive(Clone)]
pub struct Row {
    /// Counted from one.
    pub line: usize,
    pub cells: StringRecord,
}

impl Row {
    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.trim().is_empty())
    }

    /// A cell, or an empty one beyond the end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }
}

/// The rows, without the lines that hold only blanks.
pub fn rows(text: &str, delimiter: u8) -> Box<dyn Iterator<Item = Result<Row>> + '_> {
    if delimiter == BLANKS {
        let lines = text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
        return Box::new(
            lines.map(|(text, line)| Ok(Row { line, cells: text.split_whitespace().collect() })),
        );
    }
    let reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let located = |cells: StringRecord| {
        // The reader's position is before the empty lines that it skipped.
        let skipped = |start: u64| {
            text.as_bytes()[start as usize..].iter().take_while(|&&byte| byte == b'\n').count()
        };
        Row {
            line: cells
                .position()
                .map_or(0, |position| position.line() as usize + skipped(position.byte())),
            cells,
        }
    };
    let rows = reader.into_records().map(move |cells| {
        let cells = cells?;
        let start = cells.position().map_or(0, |position| position.byte() as usize);
        let row = located(cells);
        let is_sound = !row.cells.as_slice().contains('\n')
            || has_closed_quotes(&text.as_bytes()[start..], delimiter);
        ensure!(
            is_sound,
            "line {}: a quote is opened and not closed, so the cell runs on into the next lines",
            row.line
        );
        Ok(row)
    });
    Box::new(
        rows.filter(|row| {
            !row.as_ref().is_ok_and(|row: &Row| row.cells.len() == 1 && row.is_blank())
        }),
    )
}

/// Whether each quoted cell of the first row ends in a quote. The `csv` crate reads on if not.
fn has_closed_quotes(text: &[u8], delimiter: u8) -> bool {
    let mut rest = &text[text.iter().take_while(|&&byte| byte == b'\n').count()..];
    loop {
        let is_quoted = rest.starts_with(b"\"");
        while rest.starts_with(b"\"") {
            let Some(length) = rest[1..].iter().position(|&byte| byte == b'"') else {
                return false;
            };
            rest = &rest[length + 2..];
        }
        let end =
            rest.iter().position(|&byte| byte == delimiter || byte == b'\n').unwrap_or(rest.len());
        if is_quoted && !rest[..end].trim_ascii().is_empty() {
            return false;
        }
        if rest.get(end) != Some(&delimiter) {
            return true;
        }
        rest = &rest[end + 1..];
    }
}

/// The most frequent number of cells in a row, the larger in a tie, and how many rows have it.
pub fn usual_width(rows: &[Row]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    let is_note =
        |row: &&Row| row.cells.len() == 1 && !is_number(row.cell(0)) && !is_missing(row.cell(0));
    for row in
        rows.iter().filter(|row| !row.is_blank() && !row.cell(0).starts_with('#') && !is_note(row))
    {
        *counts.entry(row.cells.len()).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((1, 0))
}

/// The delimiter that gives the most rows of one width. In a tie the comma comes last, since it
/// may be a decimal mark.
pub fn find_delimiter(text: &str) -> u8 {
    let mut best = (b',', 0);
    for delimiter in [b'\t', b';', b'|', BLANKS, b','] {
        let mut rows: Vec<_> = rows(text, delimiter).take(SAMPLE).filter_map(Result::ok).collect();
        let total = rows.len();
        if delimiter == BLANKS {
            // Blanks are in any prose, so they count only between numbers.
            let is_value = |cell: &str| {
                !cell.ends_with(',')
                    && !cell.starts_with(',')
                    && (is_number(cell) || is_missing(cell))
            };
            rows.retain(|row| row.cells.iter().all(is_value));
        }
        let (width, count) = usual_width(&rows);
        // One stray delimiter in a column of plain values makes no table.
        if width > 1 && count > best.1 && (4 * count >= total || total < 20) {
            best = (delimiter, count);
        }
    }
    best.0
}
