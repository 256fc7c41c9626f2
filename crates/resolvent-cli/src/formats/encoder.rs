//! From a table's cells to the values of a model's features.

use super::columns::folded;
use super::model::Feature;
use super::table::{Row, Table, date, is_missing, is_missing_text};
use anyhow::{Result, bail};
use indexmap::IndexMap;
use ndarray::ArrayViewMut1;
use std::collections::{BTreeSet, HashMap};

/// The features of one column, by their places in the model.
#[derive(Default)]
struct Source<'a> {
    numbers: Vec<(usize, &'a Feature)>,
    levels: HashMap<&'a str, usize>,
    missing: Option<usize>,
}

pub struct Encoder<'a> {
    table: &'a Table,
    /// By their places in the table.
    sources: IndexMap<usize, Source<'a>>,
    /// Whether the model was made for tables with gaps.
    takes_gaps: bool,
    /// The texts that no feature stands for, with their columns.
    pub unseen: BTreeSet<(usize, &'a str)>,
}

impl<'a> Encoder<'a> {
    /// Finds each feature's column by name.
    pub fn new(table: &'a Table, features: &'a [Feature], takes_gaps: bool) -> Result<Self> {
        let mut places = HashMap::new();
        for column in 0..table.width {
            places
                .entry(table.name(column))
                .and_modify(|place| *place = None)
                .or_insert(Some(column));
        }

        let mut sources = IndexMap::<usize, Source<'a>>::new();
        for (index, feature) in features.iter().enumerate() {
            let place = places.get(&feature.column).copied().flatten();
            let source =
                sources.entry(place.map_or_else(|| table.find(&feature.column), Ok)?).or_default();
            if let Some(level) = &feature.level {
                source.levels.insert(level, index);
            } else if feature.missing {
                source.missing = Some(index);
            } else {
                source.numbers.push((index, feature));
            }
        }
        Ok(Self { table, sources, takes_gaps, unseen: BTreeSet::new() })
    }

    /// Writes a row into `values`, which are zero. Returns the first column with a gap that it cannot fill.
    pub fn write(
        &mut self,
        row: &'a Row,
        mut values: ArrayViewMut1<'_, f64>,
    ) -> Result<Option<usize>> {
        for (&column, source) in &self.sources {
            let cell = row.cell(column).trim();
            let mut is_gap = false;
            for &(index, feature) in &source.numbers {
                let value = self.number(row, column, feature)?;
                if value.is_none() && !is_missing(cell) {
                    self.unseen.insert((column, cell));
                }
                is_gap = value.is_none();
                let Some(value) = value.or(feature.fill) else { return Ok(Some(column)) };
                values[index] = value;
            }

            if !source.levels.is_empty() {
                let alike = || {
                    source
                        .levels
                        .iter()
                        .filter(|(level, _)| folded(level) == folded(cell))
                        .map(|(_, &index)| index)
                        .min()
                };
                match source.levels.get(cell).copied().or_else(alike) {
                    Some(index) => values[index] = 1.0,
                    None if is_missing_text(cell) && self.takes_gaps => is_gap = true,
                    None if is_missing_text(cell) => return Ok(Some(column)),
                    None => _ = self.unseen.insert((column, cell)),
                }
            }
            if let Some(index) = source.missing {
                values[index] = f64::from(is_gap);
            }
        }
        Ok(None)
    }

    /// `None` for a gap. A feature that has a fill takes any text as one.
    fn number(&self, row: &Row, column: usize, feature: &Feature) -> Result<Option<f64>> {
        let cell = row.cell(column);
        let Some(format) = &feature.date else {
            let value = self
                .table
                .number(row, column)
                .or_else(|error| feature.fill.map(|_| f64::NAN).ok_or(error))?;
            return Ok(Some(value).filter(|value| !value.is_nan()));
        };
        match date::days(cell, format).or_else(|| date::days(cell, date::FORMATS[0])) {
            None if !is_missing(cell) => bail!(
                "{}: `{}` is no date of the form {format}",
                self.table.place(row, column),
                cell.trim()
            ),
            days => Ok(days),
        }
    }
}

/// The error for a gap that no option allows.
pub fn gap_error(table: &Table, row: &Row, column: usize) -> anyhow::Error {
    anyhow::anyhow!(
        "{}: the value is missing; fill it in, or give --drop-missing to skip such rows",
        table.place(row, column)
    )
}
