//! Some entries of a matrix: as triples with any text as ids, or the cells that a query names.

use super::table::{Row, Table, TableOptions};
use super::triples::find_columns;
use super::{SizeLimit, reading};
use anyhow::{Result, ensure};
use indexmap::{IndexMap, IndexSet};
use std::path::Path;

#[derive(Default)]
pub struct Entries {
    pub shape: (usize, usize),
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    pub values: Vec<f64>,
    /// The ids of the rows and of the columns. Without them, both are numbered from one.
    pub ids: Option<[IndexSet<String>; 2]>,
    /// The start of the table that they came from.
    pub table: Option<Table>,
    /// Its header's names of the row, the column and the value.
    pub names: Option<[String; 3]>,
}

impl Entries {
    /// A missing value only names its ids. Unless it `merges` them, a cell that comes twice is an error.
    pub fn read_triples(
        path: &Path,
        options: &TableOptions,
        given: &[String],
        merges: bool,
        limit: SizeLimit,
    ) -> Result<Self> {
        let mut entries = Self::default();
        let mut ids = [IndexSet::<String>::new(), IndexSet::new()];
        let mut lines = Vec::new();
        let mut found = None;
        let table = Table::stream(path, options, |table, row| {
            let columns = match found {
                Some(columns) => columns,
                None => *found.insert(find_columns(table, given)?),
            };
            let mut place = [0; 2];
            for (side, ids) in ids.iter_mut().enumerate() {
                let id = row.cell(columns[side]).trim();
                ensure!(!id.is_empty(), "{}: the id is empty", table.place(row, columns[side]));
                place[side] =
                    ids.get_index_of(id).unwrap_or_else(|| ids.insert_full(id.to_owned()).0);
            }
            let value = table.number(row, columns[2])?;
            if !value.is_nan() {
                entries.push(place[0], place[1], value);
                lines.push(row.line);
                limit.check_count(&[lines.len() as u64])?;
            }
            Ok(())
        })?;

        entries.shape = (ids[0].len(), ids[1].len());
        entries.ids = Some(ids);
        entries.names = table
            .header
            .as_ref()
            .zip(found)
            .map(|(header, columns)| columns.map(|column| header.cell(column).to_owned()));
        entries.table = Some(table);
        if merges {
            entries.merge_repeats();
        } else {
            reading(path, || entries.require_distinct(&lines))?;
        }
        Ok(entries)
    }

    /// Each cell gets the mean of its values.
    fn merge_repeats(&mut self) {
        let mut cells = IndexMap::<_, (f64, f64)>::new();
        for ((&row, &column), value) in self.rows.iter().zip(&self.columns).zip(&self.values) {
            let (sum, count) = cells.entry((row, column)).or_default();
            *sum += value;
            *count += 1.0;
        }
        let repeated: Vec<_> =
            cells.iter().filter(|(_, (_, count))| *count > 1.0).map(|(&cell, _)| cell).collect();
        super::matrix::warn_of(
            "these cells are given more than once, and get the mean of their values",
            repeated
                .iter()
                .map(|&(row, column)| format!("({}, {})", self.id(0, row), self.id(1, column))),
        );
        (self.rows, self.columns) = cells.keys().copied().unzip();
        self.values = cells.values().map(|(sum, count)| sum / count).collect();
    }

    pub fn push(&mut self, row: usize, column: usize, value: f64) {
        self.rows.push(row);
        self.columns.push(column);
        self.values.push(value);
    }

    pub fn require_distinct(&self, lines: &[usize]) -> Result<()> {
        let (mut order, cell): (Vec<_>, _) =
            ((0..lines.len()).collect(), |index: usize| (self.rows[index], self.columns[index]));
        order.sort_by_key(|&index| cell(index));
        order.windows(2).try_for_each(|pair| {
            let (row, column) = cell(pair[0]);
            ensure!(
                cell(pair[1]) != (row, column),
                "lines {} and {} both give the cell ({}, {})",
                lines[pair[0]],
                lines[pair[1]],
                self.id(0, row),
                self.id(1, column)
            );
            Ok(())
        })
    }

    /// The name of a row (side 0) or a column (side 1).
    pub fn id(&self, side: usize, index: usize) -> String {
        self.ids.as_ref().map_or_else(|| (index + 1).to_string(), |ids| ids[side][index].clone())
    }

    pub fn find(&self, side: usize, id: &str) -> Option<usize> {
        match &self.ids {
            Some(ids) => ids[side].get_index_of(id.trim()),
            None => id
                .trim()
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|&index| index < [self.shape.0, self.shape.1][side]),
        }
    }

    /// The pairs of ids in a table: under the data's own names if its header has them, and else in its first columns.
    pub fn read_query(&self, path: &Path, options: &TableOptions) -> Result<Vec<[String; 2]>> {
        let mut pairs = Vec::new();
        let mut found = None;
        // Ids are often text, so only the data can tell whether the first row names a cell.
        let options = TableOptions {
            header: Some(false),
            decimal: Some(super::table::Decimal::Point),
            sheet: None,
            ..options.clone()
        };
        Table::stream(path, &options, |table, row| {
            ensure!(table.width >= 2, "a query needs two columns: the row and the column");
            if found.is_none() {
                found = self.query_header(row, table.width)?;
                if found.is_some() {
                    return Ok(());
                }
            }
            pairs
                .push(found.get_or_insert([0, 1]).map(|column| row.cell(column).trim().to_owned()));
            Ok(())
        })?;
        Ok(pairs)
    }

    /// If `first` is a header, the columns of the two ids.
    fn query_header(&self, first: &Row, width: usize) -> Result<Option<[usize; 2]>> {
        let place = |name: &str| {
            first.cells.iter().position(|cell| cell.trim().eq_ignore_ascii_case(name.trim()))
        };
        let named =
            self.names.as_ref().map_or([None; 2], |names| [place(&names[0]), place(&names[1])]);
        if let [Some(row), Some(column)] = named {
            return Ok(Some([row, column]));
        }

        let start = usize::from(width > 2 && first.cell(0).trim().is_empty());
        let is_name = |side: usize| {
            let cell = first.cell(start + side).trim();
            self.find(side, cell).is_none() && cell.parse::<f64>().is_err()
        };
        if !(is_name(0) && is_name(1)) {
            return Ok(None);
        }
        ensure!(
            named[0] != Some(start + 1) && named[1] != Some(start),
            "its header has only one of the data's column names, and in the other position; give both columns the names that they have in the data or in --columns"
        );
        Ok(Some([start, start + 1]))
    }
}
