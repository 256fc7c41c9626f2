//! A matrix as a table or an array.

use super::picture::{self, Picture};
use super::reader::Format;
use super::table::{Table, TableOptions, is_missing};
use super::writer::PictureWriter;
use super::{SizeLimit, TABLE_EXTENSIONS, market, output_extension, reading};
use crate::destination::{Destination, Files, Staged};
use crate::output;
use anyhow::{Context, Result, ensure};
use ndarray::{Array2, ArrayView2};
use resolvent::Real;
use std::path::Path;

/// The table around a matrix.
pub struct Frame {
    pub table: Table,
    /// The columns that hold the matrix.
    pub columns: Vec<usize>,
}

impl Frame {
    /// The columns of numbers, but for `ignored` ones and an unnamed first one that counts the rows.
    pub fn read(
        path: &Path,
        options: &TableOptions,
        ignored: &[String],
        limit: SizeLimit,
    ) -> Result<(Self, Array2<f64>)> {
        let table = Table::read(path, options, limit)?;
        reading(path, || {
            let ignored = table.find_all(ignored)?;
            let columns: Vec<_> = (0..table.width)
                .filter(|column| {
                    !ignored.contains(column)
                        && !table.is_index(*column)
                        && !table.holds_text(*column)
                })
                .collect();
            ensure!(!columns.is_empty(), "it has no column of numbers");
            let starts_with_digits = |column: &usize| {
                let is_digit = |letter: char| letter.is_ascii_digit();
                table.rows.iter().any(|row| row.cell(*column).trim().starts_with(is_digit))
            };
            let passed = (0..table.width)
                .filter(|column| !ignored.contains(column) && table.holds_text(*column))
                .filter(starts_with_digits);
            let names: Vec<_> = passed.map(|column| table.name(column).to_string()).collect();
            warn_of("these columns count as text, and pass through unused", names.into_iter());
            let values = table
                .rows
                .iter()
                .flat_map(|row| columns.iter().map(|&column| table.number(row, column)))
                .collect::<Result<_>>()?;
            let values = Array2::from_shape_vec((table.rows.len(), columns.len()), values)?;
            Ok((Self { table, columns }, values))
        })
    }
}

/// A checked place for a matrix.
pub struct MatrixOutput {
    destination: Destination,
    extension: String,
}

impl MatrixOutput {
    pub fn claim(files: &mut Files, path: &Path) -> Result<Self> {
        let extension = output_extension(path);
        let is_known = TABLE_EXTENSIONS.contains(&&*extension)
            || ["npy", "mtx", "tif", "tiff"].contains(&&*extension);
        ensure!(
            is_known,
            "cannot write {}: the name must end in .csv, .tsv, .npy, .tif or .mtx",
            path.display()
        );
        Ok(Self { destination: files.claim(path)?, extension })
    }

    /// A table goes out in its `frame`, where a cell whose value has not changed keeps its text.
    pub fn stage<T: Real>(
        &self,
        values: ArrayView2<'_, T>,
        frame: Option<&Frame>,
    ) -> Result<Staged<'_>>
    where
        picture::Values: From<ndarray::ArrayD<T>>,
    {
        self.destination.stage(|file| {
            if let Some(format) = Format::named_by(&Path::new("a").with_extension(&self.extension))
            {
                let picture = Picture::bare(values.to_owned().into_dyn().into());
                return PictureWriter::new(format, &picture)?.write(file, &picture);
            }
            if self.extension == "mtx" {
                return market::write(file, values);
            }

            let mut writer =
                super::table::Writer::like(frame.map(|frame| &frame.table), &self.extension);
            let Some(Frame { table, columns }) = frame else {
                values.rows().into_iter().try_for_each(|row| {
                    writer.row(row.iter().map(|&value| writer.number(value)).collect::<Vec<_>>())
                })?;
                return writer.finish(file);
            };

            table.titles.iter().chain(&table.header).try_for_each(|row| writer.row(&row.cells))?;
            let example = |&column: &usize| {
                table
                    .rows
                    .iter()
                    .map(|row| row.cell(column))
                    .find(|cell| !is_missing(cell))
                    .unwrap_or_default()
            };
            let examples: Vec<_> = columns.iter().map(example).collect();
            for (row, values) in table.rows.iter().zip(values.rows()) {
                let mut cells: Vec<_> = (0..table.width.max(row.cells.len()))
                    .map(|column| row.cell(column).to_owned())
                    .collect();
                for ((&column, &value), example) in columns.iter().zip(values).zip(&examples) {
                    let old = table.number(row, column).context("it was read before")?;
                    if !value.is_nan() && value.wide() != old {
                        cells[column] = writer.number_like(value, example);
                    }
                }
                writer.row(cells)?;
            }
            table.notes.iter().try_for_each(|row| writer.row(&row.cells))?;
            writer.finish(file)
        })
    }
}

/// Warns of a few of `names`.
pub fn warn_of(what: &str, names: impl ExactSizeIterator<Item = String>) {
    let count = names.len();
    if count > 0 {
        let more = if count > 5 { format!(" and {} more", count - 5) } else { String::new() };
        output::warn(format_args!(
            "{what}: {}{more}",
            names.take(5).collect::<Vec<_>>().join(", ")
        ));
    }
}
