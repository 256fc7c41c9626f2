//! From text to rows of cells.

use super::number::{is_missing, is_number};
use anyhow::Result;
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
    let rows = reader.into_records().map(move |cells| Ok(located(cells?)));
    Box::new(
        rows.filter(|row| {
            !row.as_ref().is_ok_and(|row: &Row| row.cells.len() == 1 && row.is_blank())
        }),
    )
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
pub fn find_delimiter(text: &str) -> Result<u8> {
    let mut best = (b',', 0);
    for delimiter in [b'\t', b';', b'|', BLANKS, b','] {
        let mut rows = rows(text, delimiter).take(SAMPLE).collect::<Result<Vec<_>>>()?;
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
    Ok(best.0)
}
