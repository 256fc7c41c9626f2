//! The one reader of tables.
//!
//! It finds the encoding, the delimiter, the decimal mark, titles and the header. What it cannot
//! decide is an error that gives the place and the option that settles it.

pub mod date;
mod number;
mod parquet;
mod split;
pub mod text;
mod workbook;
mod writer;

pub use number::{Decimal, is_missing, is_missing_text};
pub use split::Row;
pub use writer::Writer;

use super::{SizeLimit, reading};
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use ndarray::Array2;
use number::is_number;
use std::path::Path;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading tables")]
pub struct TableOptions {
    /// Whether the first row names the columns [default: judged from its cells]
    #[arg(long, value_name = "yes|no", value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    pub header: Option<bool>,
    /// The decimal mark [default: judged from the numbers]
    #[arg(long)]
    pub decimal: Option<Decimal>,
    /// The encoding, such as windows-1252 [default: judged from the bytes]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<String>,
    /// The sheet of a workbook [default: the first that holds a table]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
}

pub struct Table {
    /// The rows above the header or the data.
    pub titles: Vec<Row>,
    pub header: Option<Row>,
    /// The data. Rows of empty cells between other rows stay, since they may be missing values.
    pub rows: Vec<Row>,
    /// The rows below the data.
    pub notes: Vec<Row>,
    pub width: usize,
    pub delimiter: u8,
    pub decimal: Decimal,
    pub storage: text::Storage,
}

impl Table {
    pub fn read(path: &Path, options: &TableOptions, limit: SizeLimit) -> Result<Self> {
        reading(path, || {
            let (table, _) = Self::parse(path, options, usize::MAX)?;
            limit.check(&[table.rows.len() as u64, table.width as u64])?;
            let is_total = |row: &&Row| {
                let label = row.cell(0).trim().trim_end_matches(':').to_lowercase();
                ["total", "totals", "grand total", "sum"].contains(&&*label)
            };
            if let Some(row) = table.rows.last().filter(is_total) {
                crate::output::warn(format_args!(
                    "line {} looks like a total, but is read as data",
                    row.line
                ));
            }
            Ok(table)
        })
    }

    /// Visits the rows that are not blank, without keeping them. The table holds only the first.
    pub fn stream(
        path: &Path,
        options: &TableOptions,
        mut visit: impl FnMut(&Self, &Row) -> Result<()>,
    ) -> Result<Self> {
        reading(path, || {
            let (table, text) = Self::parse(path, options, 2000)?;
            let width = table.rows[0].cells.len().max(table.width);
            for row in split::rows(&text, table.delimiter) {
                let row = row?;
                if row.line >= table.rows[0].line
                    && !row.is_blank()
                    && !(row.cells.len() < table.width && is_note(&row))
                {
                    require_width(&row, table.width, width)?;
                    visit(&table, &row)?;
                }
            }
            Ok(table)
        })
    }

    /// The table of the first `most` rows, and the whole text.
    fn parse(path: &Path, options: &TableOptions, most: usize) -> Result<(Self, String)> {
        let bytes = crate::formats::source::bytes(path)?;
        let is_parquet = parquet::is_parquet(&bytes);
        let is_converted = is_parquet || workbook::is_workbook(&bytes);
        let bytes = if is_parquet {
            parquet::text_of(bytes)?.into_bytes()
        } else if is_converted {
            workbook::text_of(&bytes, options.sheet.as_deref())?.into_bytes()
        } else {
            bytes
        };
        let encoding = if is_converted { Some("utf-8") } else { options.encoding.as_deref() };
        let (mut text, storage) = text::decode(&bytes, encoding)?;
        drop(bytes);

        let delimiter = match *text.as_bytes() {
            _ if is_converted => b',',
            // Excel's way to name the delimiter.
            [b's', b'e', b'p', b'=', delimiter, b'\n', ..] => {
                text.drain(..5);
                delimiter
            }
            _ => split::find_delimiter(&text),
        };
        let mut rows = split::rows(&text, delimiter).take(most).collect::<Result<Vec<_>>>()?;
        let (full_width, _) = split::usual_width(&rows);
        let is_remark = |row: &Row| row.is_blank() || is_prose(row, full_width);
        let first = rows.iter().position(|row| !is_remark(row)).context("it holds no table")?;
        let last = rows
            .iter()
            .rposition(|row| !row.is_blank() && (row.cells.len() >= full_width || !is_note(row)))
            .unwrap_or(first);
        let notes = rows.split_off(last.max(first) + 1);
        let titles = rows.drain(..first).collect();
        rows.retain(|row| row.cells.len() == full_width || !row.cell(0).starts_with('#'));

        // A spreadsheet often saves empty columns on the right.
        let is_used = |column: usize| rows.iter().any(|row| !row.cell(column).trim().is_empty());
        let width = (0..full_width).rfind(|&column| is_used(column)).map_or(1, |column| column + 1);
        rows.iter()
            .filter(|row| !row.is_blank())
            .try_for_each(|row| require_width(row, width, full_width))?;
        let header = options
            .header
            .unwrap_or_else(|| is_parquet || starts_with_header(&rows, width))
            .then(|| rows.remove(0));
        let mut table = Self {
            titles,
            header,
            rows,
            notes,
            width,
            delimiter,
            decimal: Decimal::Point,
            storage,
        };
        ensure!(!table.rows.is_empty(), "it has a header but no data");
        table.decimal = options
            .decimal
            .or(is_converted.then_some(Decimal::Point))
            .map_or_else(|| table.find_decimal(), Ok)?;
        Ok((table, text))
    }

    /// The column's name in the header, or its number from one.
    pub fn name(&self, column: usize) -> String {
        let name = self.header.as_ref().map_or("", |header| header.cell(column).trim());
        if name.is_empty() { (column + 1).to_string() } else { name.to_owned() }
    }

    /// The column with this name or, failing that, this number.
    pub fn find(&self, name: &str) -> Result<usize> {
        let named = |is_same: fn(&str, &str) -> bool| {
            (0..self.width)
                .filter(|&column| is_same(&self.name(column), name.trim()))
                .collect::<Vec<_>>()
        };
        let matches = Some(named(|a, b| a == b))
            .filter(|matches| !matches.is_empty())
            .unwrap_or_else(|| named(str::eq_ignore_ascii_case));
        ensure!(
            matches.len() < 2,
            "columns {} and {} are both named `{name}`",
            matches[0] + 1,
            matches[1] + 1
        );
        let numbered =
            || name.parse::<usize>().ok()?.checked_sub(1).filter(|&column| column < self.width);
        let names = || {
            (0..self.width.min(20)).map(|column| self.name(column)).collect::<Vec<_>>().join(", ")
        };
        matches.first().copied().or_else(numbered).with_context(|| {
            format!("it has no column `{name}`; its columns start with {}", names())
        })
    }

    pub fn find_all(&self, names: &[String]) -> Result<Vec<usize>> {
        names.iter().map(|name| self.find(name)).collect()
    }

    /// Whether most of a column's values are no numbers. In any other, such a value is an error.
    pub fn holds_text(&self, column: usize) -> bool {
        let count = |test: fn(&str) -> bool| {
            self.rows.iter().take(2000).filter(|row| test(row.cell(column))).count()
        };
        count(is_text) > count(is_number)
    }

    /// Whether a column is the unnamed first one in which pandas and R label the rows.
    pub fn is_index(&self, column: usize) -> bool {
        column == 0
            && self.width > 1
            && self.header.as_ref().is_some_and(|header| header.cell(0).trim().is_empty())
    }

    /// Where a cell is, for a message.
    pub fn place(&self, row: &Row, column: usize) -> String {
        match self.name(column) {
            name if name == (column + 1).to_string() => format!("line {}, column {name}", row.line),
            name => format!("line {}, column {} ({name})", row.line, column + 1),
        }
    }

    /// The finite number in a cell, or NaN if it is missing.
    pub fn number(&self, row: &Row, column: usize) -> Result<f64> {
        let cell = row.cell(column);
        match self.decimal.parse(cell) {
            Some(value) if value.is_finite() => Ok(value),
            None if is_missing(cell) => Ok(f64::NAN),
            Some(_) => bail!("{}: `{}` is not finite", self.place(row, column), cell.trim()),
            None if is_number(cell) => bail!(
                "{}: `{}` has another decimal mark than the rest",
                self.place(row, column),
                cell.trim()
            ),
            None => bail!("{}: `{}` is not a number", self.place(row, column), cell.trim()),
        }
    }

    /// All cells as numbers, of which none may be missing.
    pub fn full_grid(&self) -> Result<Array2<f64>> {
        // With one bad cell, a first row of numbers would pass for a header.
        let suspect = self.header.iter().filter(|header| header.cells.iter().any(is_number));
        let mut values = Vec::new();
        for row in suspect.chain(&self.rows).filter(|row| !row.is_blank()) {
            for column in 0..self.width {
                let value = self.number(row, column)?;
                ensure!(!value.is_nan(), "{}: the value is missing", self.place(row, column));
                values.push(value);
            }
        }
        Ok(Array2::from_shape_vec((values.len() / self.width, self.width), values)?)
    }

    fn find_decimal(&self) -> Result<Decimal> {
        let mut points = 0;
        let mut commas = 0;
        let mut doubt = None;
        for row in &self.rows {
            for (column, cell) in
                row.cells.iter().enumerate().filter(|(_, cell)| cell.contains(['.', ',']))
            {
                match (Decimal::Point.parse(cell), Decimal::Comma.parse(cell)) {
                    (Some(_), None) => points += 1,
                    (None, Some(_)) => commas += 1,
                    (Some(_), Some(_))
                        if cell.contains(['$', '£', '¥']) && self.delimiter != b';' =>
                    {
                        points += 1
                    }
                    // Semicolons go with decimal commas, and other delimiters with points.
                    (Some(_), Some(_)) if cell.contains(',') != (self.delimiter == b';') => {
                        doubt = doubt.or(Some((row, column)))
                    }
                    _ => {}
                }
            }
            if points + commas > 1000 {
                break;
            }
        }

        if let Some((row, column)) = doubt.filter(|_| points + commas == 0) {
            let place = self.place(row, column);
            let cell = row.cell(column).trim();
            bail!(
                "{place}: `{cell}` may have a decimal mark or a thousands separator; give --decimal point or --decimal comma"
            );
        }
        let by_custom = points + commas == 0 && self.delimiter == b';';
        Ok(if commas > points || by_custom { Decimal::Comma } else { Decimal::Point })
    }
}

/// A row needs `least` cells, and any beyond `usual` must be empty.
fn require_width(row: &Row, least: usize, usual: usize) -> Result<()> {
    let fits =
        row.cells.len() >= least && row.cells.iter().skip(usual).all(|cell| cell.trim().is_empty());
    ensure!(fits, "line {} has {} cells, but most lines have {usual}", row.line, row.cells.len());
    Ok(())
}

/// Whether a short row below the data is a remark, and not a row that was cut off.
fn is_note(row: &Row) -> bool {
    row.cell(0).starts_with('#')
        || (row.cells.len() == 1 && row.cell(0).trim().contains([' ', ':']) && is_text(row.cell(0)))
}

fn is_text(cell: &str) -> bool {
    !is_number(cell) && !is_missing(cell)
}

/// Whether a row at the edge of a table `width` cells wide is a title or a note.
fn is_prose(row: &Row, width: usize) -> bool {
    let filled = row.cells.iter().filter(|cell| !cell.trim().is_empty()).count();
    let is_short = row.cells.len() != width
        && (2 * filled <= width
            || !row.cells.iter().skip(1).any(is_number)
            || row.cell(0).starts_with('#'));
    is_text(row.cell(0)) && (is_short || (width > 1 && filled == 1))
}

fn starts_with_header(rows: &[Row], width: usize) -> bool {
    let first = &rows[0];
    let body = &rows[1..rows.len().min(200)];
    let holds_numbers = |column: usize| {
        let count =
            |test: fn(&str) -> bool| body.iter().filter(|row| test(row.cell(column))).count();
        count(is_number) > count(is_text)
    };
    let names_numbers =
        (0..width).any(|column| is_text(first.cell(column)) && holds_numbers(column));
    // Numbered columns or years, beside a column of labels.
    let counts_up = |row: &Row| {
        let numbers: Option<Vec<i64>> =
            (1..width).map(|column| row.cell(column).trim().parse().ok()).collect();
        numbers.is_some_and(|numbers| {
            numbers.len() >= 2
                && numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
        })
    };
    let has_labels =
        !holds_numbers(0) || (first.cell(0).trim().is_empty() && first.cell(1).trim() == "0");
    names_numbers
        || (0..width).all(|column| is_text(first.cell(column)))
        || (has_labels && counts_up(first) && !body.iter().any(counts_up))
        || is_numbered_header(first, body, width)
}

/// Whether the first row holds years or pandas' 0, 1, 2, unlike the rest. In doubt it warns, and says no.
fn is_numbered_header(first: &Row, body: &[Row], width: usize) -> bool {
    const YEARS: std::ops::Range<i64> = 1700..2200;
    /// So many numbers in a row are no accident.
    const LONG_RUN: usize = 5;
    let whole = |row: &Row| {
        (0..width).map(|column| row.cell(column).trim().parse().ok()).collect::<Option<Vec<i64>>>()
    };
    let are_years = |numbers: &[i64]| numbers.iter().all(|year| YEARS.contains(year));
    let Some(numbers) = whole(first).filter(|_| width > 1 && !body.is_empty()) else {
        return false;
    };

    if are_years(&numbers)
        && (numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b))
    {
        let is_near = |cell: &str| {
            Decimal::Point.parse(cell).is_some_and(|value| YEARS.contains(&(value as i64)))
        };
        if 2 * body.iter().filter(|row| row.cells.iter().any(is_near)).count() < body.len() {
            return true;
        }
    } else if numbers.iter().copied().eq(0..width as i64) {
        let has_fractions =
            |column: usize| body.iter().any(|row| row.cell(column).contains(['.', ',']));
        let is_run = |row: &Row| {
            whole(row).is_some_and(|own| {
                own.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
            })
        };
        if (0..width).all(has_fractions) || (width >= LONG_RUN && !body.iter().any(is_run)) {
            return true;
        }
    } else {
        return false;
    }
    crate::output::warn(
        "the first row may name the columns, but is read as data; settle it with --header yes or no",
    );
    false
}
