//! Some entries of a matrix: as triples with any text as ids, or the cells that a query names.

use super::reading;
use super::table::{Table, TableOptions};
use anyhow::{Result, ensure};
use indexmap::IndexSet;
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
}

impl Entries {
    /// Reads row, column and value from the first three columns. A missing value only names its ids.
    pub fn read_triples(path: &Path, options: &TableOptions) -> Result<Self> {
        let mut entries = Self::default();
        let mut ids = [IndexSet::<String>::new(), IndexSet::new()];
        let mut lines = Vec::new();
        let table = Table::stream(path, options, |table, row| {
            ensure!(table.width >= 3, "triples need three columns, but it has {}", table.width);
            let mut place = [0; 2];
            for (side, ids) in ids.iter_mut().enumerate() {
                let id = row.cell(side).trim();
                ensure!(!id.is_empty(), "{}: the id is empty", table.place(row, side));
                place[side] =
                    ids.get_index_of(id).unwrap_or_else(|| ids.insert_full(id.to_owned()).0);
            }
            let value = table.number(row, 2)?;
            if !value.is_nan() {
                entries.push(place[0], place[1], value);
                lines.push(row.line);
            }
            Ok(())
        })?;
        entries.shape = (ids[0].len(), ids[1].len());
        entries.ids = Some(ids);
        entries.table = Some(table);
        reading(path, || entries.require_distinct(&lines)).map(|()| entries)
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

    /// The pairs of ids in the first two columns of a table, after its header if it has one.
    pub fn read_query(&self, path: &Path, options: &TableOptions) -> Result<Vec<[String; 2]>> {
        let mut pairs = Vec::new();
        // Ids are often text, so only the data can tell whether the first row names a cell.
        let options = TableOptions {
            header: Some(false),
            decimal: Some(super::table::Decimal::Point),
            ..options.clone()
        };
        Table::stream(path, &options, |table, row| {
            ensure!(table.width >= 2, "a query needs two columns: the row and the column");
            pairs.push([0, 1].map(|side| row.cell(side).trim().to_owned()));
            Ok(())
        })?;
        let is_name = |side: usize| {
            pairs.first().is_some_and(|pair: &[String; 2]| {
                self.find(side, &pair[side]).is_none() && pair[side].parse::<f64>().is_err()
            })
        };
        let has_header = is_name(0) && is_name(1);
        Ok(pairs.split_off(has_header.into()))
    }
}
