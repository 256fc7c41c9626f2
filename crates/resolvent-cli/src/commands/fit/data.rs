//! This rank's samples, with the features and the classes that all files have together.

use super::Fit;
use crate::formats::model::{Feature, LossName};
use crate::formats::samples::{Column, MOST_LEVELS, Matrix, classes_of, is_complete};
use crate::formats::table::{Decimal, Row, Table, TableOptions};
use crate::formats::{libsvm, reading};
use crate::{job, output};
use anyhow::{Context, Result, ensure};
use resolvent::engine::Team;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

pub struct Data {
    pub matrix: Matrix,
    pub features: Vec<Feature>,
    pub target: String,
    pub targets: Vec<f64>,
    pub classes: Option<[String; 2]>,
    pub sample_weights: Option<Vec<f64>>,
}

/// A table with only the rows that are used.
struct Shard<'a> {
    path: &'a Path,
    table: Table,
    target: usize,
    weights: Option<usize>,
    columns: Vec<Column>,
}

impl Shard<'_> {
    fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        reading(self.path, || {
            self.table.rows.iter().map(|row| self.table.number(row, column)).collect()
        })
    }
}

impl Fit {
    pub(super) fn read(&self, team: &Team) -> Result<Data> {
        let paths = &self.input[job::share_of(team, self.input.len(), "files")?];
        let kinds = paths.iter().map(|path| libsvm::is_libsvm(path)).collect::<Result<Vec<_>>>()?;
        job::visit_all(team, kinds.clone(), |others| {
            ensure!(
                others.iter().all(|&kind| kind == kinds[0]),
                "the inputs must be all tables or all LIBSVM files"
            );
            Ok(())
        })?;
        if kinds[0] { self.read_libsvm(paths, team) } else { self.read_tables(paths, team) }
    }

    fn read_tables(&self, paths: &[PathBuf], team: &Team) -> Result<Data> {
        let shards = paths.iter().map(|path| self.read_shard(path)).collect::<Result<Vec<_>>>()?;
        let own: Vec<_> = shards
            .iter()
            .map(|shard| (shard.path.display().to_string(), shard.columns.clone()))
            .collect();

        let mut merged: Option<(String, Vec<Column>)> = None;
        job::visit_all(team, own, |tables| {
            tables.into_iter().try_for_each(|(name, columns)| match &mut merged {
                Some((first, all)) => Column::merge(all, columns)
                    .with_context(|| format!("{name} does not match {first}")),
                none => {
                    *none = Some((name, columns));
                    Ok(())
                }
            })
        })?;

        let count = team.total(shards.iter().map(|shard| shard.table.rows.len() as f64).sum());
        let columns = merged.into_iter().flat_map(|(_, columns)| columns);
        let features = reading(&paths[0], || {
            columns.map(|column| column.features(count as usize)).collect::<Result<Vec<_>>>()
        })?
        .concat();
        let matrices = shards.iter().map(|Shard { path, table, .. }| {
            reading(path, || {
                Matrix::of_rows(table, &table.rows.iter().collect::<Vec<_>>(), &features)
            })
        });
        let matrix = Matrix::stacked(matrices)?;

        let labels: Vec<_> = shards
            .iter()
            .flat_map(|shard| shard.table.rows.iter().map(|row| row.cell(shard.target).trim()))
            .collect();
        let numbers = || {
            Ok(shards
                .iter()
                .map(|shard| shard.numbers(shard.target))
                .collect::<Result<Vec<_>>>()?
                .concat())
        };
        let (classes, targets) = self.targets(&labels, shards[0].table.decimal, team, numbers)?;
        let weights = shards.iter().filter_map(|shard| Some(shard.numbers(shard.weights?)));
        let weights = weights.collect::<Result<Vec<_>>>()?;

        Ok(Data {
            matrix,
            features,
            target: shards[0].table.name(shards[0].target),
            targets,
            classes,
            sample_weights: (!weights.is_empty()).then(|| weights.concat()),
        })
    }

    fn read_shard<'a>(&self, path: &'a Path) -> Result<Shard<'a>> {
        let name =
            self.target.as_deref().context("a table needs --target, the column to predict")?;
        // A target with a name proves that there is a header, even over columns of text alone.
        let options = TableOptions {
            header: self.table.header.or(name.parse::<usize>().is_err().then_some(true)),
            ..self.table.clone()
        };
        let mut table = Table::read(path, &options, self.solver.max_samples)?;

        reading(path, || {
            let target = table.find(name)?;
            let weights = self.sample_weight.as_deref().map(|name| table.find(name)).transpose()?;
            let ignored = table.find_all(&self.ignore)?;
            let is_feature = |&column: &usize| {
                column != target
                    && Some(column) != weights
                    && !ignored.contains(&column)
                    && !table.is_index(column)
            };

            let columns: Vec<_> = (0..table.width)
                .filter(is_feature)
                .map(|column| (column, table.holds_text(column)))
                .collect();
            ensure!(!columns.is_empty(), "it has no column to predict from");
            let needed: Vec<_> = columns
                .iter()
                .copied()
                .chain([(target, table.holds_text(target))])
                .chain(weights.map(|column| (column, false)))
                .collect();

            let filled: Vec<Row> =
                std::mem::take(&mut table.rows).into_iter().filter(|row| !row.is_blank()).collect();
            let count = filled.len();
            for row in filled {
                if is_complete(&table, &row, &needed, self.drop_missing)? {
                    table.rows.push(row);
                }
            }
            ensure!(!table.rows.is_empty(), "every row lacks a value");
            if table.rows.len() < count {
                output::warn(format_args!(
                    "in {}, {} of {count} rows lack a value and are skipped",
                    path.display(),
                    count - table.rows.len()
                ));
            }

            let columns = columns
                .into_iter()
                .map(|column| Column::of(&table, column))
                .collect::<Result<_>>()?;
            Ok(Shard { path, table, target, weights, columns })
        })
    }

    fn read_libsvm(&self, paths: &[PathBuf], team: &Team) -> Result<Data> {
        ensure!(
            self.sample_weight.is_none(),
            "--sample-weight is for tables, and not for LIBSVM files"
        );

        let read = |path: &PathBuf| {
            libsvm::read(path, self.table.encoding.as_deref(), self.solver.max_samples)
        };
        let shards = paths.iter().map(read).collect::<Result<Vec<_>>>()?;
        let labelled = || {
            paths.iter().zip(&shards).flat_map(|(path, shard)| {
                shard.labels.iter().map(move |(line, label)| (path.display(), line, label))
            })
        };
        for (path, line, label) in labelled() {
            ensure!(!label.is_empty(), "cannot read {path}: line {line} has no label");
        }

        let mut indices = BTreeSet::new();
        let own: BTreeSet<usize> =
            shards.iter().flat_map(|shard| &shard.indices).copied().collect();
        job::visit_all(team, own, |mut others| {
            indices.append(&mut others);
            Ok(())
        })?;
        let names =
            indices.iter().map(usize::to_string).filter(|column| !self.ignore.contains(column));
        let features: Vec<_> =
            names.map(|column| Feature { column, level: None, coefficient: 0.0 }).collect();

        let numbers = labelled().map(|(path, line, label)| {
            Decimal::Point.parse(label).filter(|value| value.is_finite()).with_context(|| {
                format!("cannot read {path}: line {line}: the label `{label}` is not a number")
            })
        });
        let labels: Vec<_> = labelled().map(|(.., label)| label.as_str()).collect();
        let (classes, targets) =
            self.targets(&labels, Decimal::Point, team, || numbers.collect())?;

        Ok(Data {
            matrix: Matrix::of_samples(&shards, &features)?,
            features,
            target: "label".into(),
            targets,
            classes,
            sample_weights: None,
        })
    }

    fn targets(
        &self,
        labels: &[&str],
        decimal: Decimal,
        team: &Team,
        numbers: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<(Option<[String; 2]>, Vec<f64>)> {
        if self.loss == LossName::Squared {
            let advice =
                "the squared loss needs a target of numbers; for classes, give --loss logistic";
            return Ok((None, numbers().context(advice)?));
        }
        // One file may well hold only one of the classes.
        let distinct: BTreeSet<_> = labels.iter().copied().collect();
        let mut all: BTreeSet<_> = distinct.into_iter().map(str::to_owned).collect();
        job::visit_all(team, all.iter().take(MOST_LEVELS).cloned().collect(), |mut others| {
            all.append(&mut others);
            Ok(())
        })?;
        classes_of(&all, labels, decimal).map(|(classes, targets)| (Some(classes), targets))
    }
}
