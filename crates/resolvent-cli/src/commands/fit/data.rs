//! This rank's samples, with the features and the classes that all files have together.

use super::Fit;
use super::classes::classes_of;
use crate::formats::columns::{Column, MOST_LEVELS, Note, has_na_code};
use crate::formats::encoder::{Encoder, gap_error};
use crate::formats::model::{Feature, LossName};
use crate::formats::samples::Matrix;
use crate::formats::table::{Decimal, Row, Table, TableOptions, is_missing, is_missing_text};
use crate::formats::{libsvm, reading};
use crate::{job, output};
use anyhow::{Context, Result, ensure};
use ndarray::Array2;
use resolvent::engine::Team;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

pub struct Data {
    pub matrix: Matrix,
    pub features: Vec<Feature>,
    pub target: String,
    pub targets: Vec<f64>,
    pub classes: Option<Vec<String>>,
    /// Whether any column was left out, filled or converted.
    pub is_prepared: bool,
    pub sample_weights: Option<Vec<f64>>,
}

/// A table with only the rows that are used.
struct Shard<'a> {
    path: &'a Path,
    table: Table,
    target: usize,
    weights: Option<usize>,
    columns: Vec<Column>,
    /// The rows that lack their target or weight.
    skipped: usize,
}

/// A column in which a row must have a value.
#[derive(Clone, Copy)]
struct Needed {
    column: usize,
    is_text: bool,
    has_na_code: bool,
}

impl Needed {
    fn of(table: &Table, column: usize) -> Self {
        let is_text = table.holds_text(column);
        Self { column, is_text, has_na_code: is_text && has_na_code(table, column) }
    }

    fn is_missing_in(&self, row: &Row) -> bool {
        let cell = row.cell(self.column).trim();
        if self.is_text {
            is_missing_text(cell) && !(self.has_na_code && cell == "NA")
        } else {
            is_missing(cell)
        }
    }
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
        let mut note = Note::default();
        let skipped = team.total(shards.iter().map(|shard| shard.skipped as f64).sum());
        if skipped > 0.0 {
            note.add("rows without a target or weight are skipped", skipped.to_string());
        }
        let features = reading(&paths[0], || self.features(columns, count as usize, &mut note))?;
        let text = note.text();
        text.iter().filter(|_| job::is_leader(team)).for_each(output::warn);
        let matrix = self.design(&shards, &features)?;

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
            is_prepared: text.is_some(),
            sample_weights: (!weights.is_empty()).then(|| weights.concat()),
        })
    }

    fn features(
        &self,
        columns: impl Iterator<Item = Column>,
        rows: usize,
        note: &mut Note,
    ) -> Result<Vec<Feature>> {
        let mut features = Vec::new();
        for column in columns {
            features.extend(if self.prepares() {
                column.prepared_features(rows, note)
            } else {
                column.stated_features(rows)
            }?);
        }
        ensure!(
            !features.is_empty(),
            "it has no column to predict from; {}",
            note.text().unwrap_or_default()
        );

        // Without gaps, the model file needs no new fields.
        if !features.iter().any(|feature| feature.missing) {
            features.iter_mut().for_each(|feature| feature.fill = None);
        }
        Ok(features)
    }

    fn design(&self, shards: &[Shard<'_>], features: &[Feature]) -> Result<Matrix> {
        let shape =
            (shards.iter().map(|shard| shard.table.rows.len()).sum::<usize>(), features.len());
        self.solver
            .max_samples
            .check(&[shape.0 as u64, shape.1 as u64])
            .context("the categories make the table too wide")?;
        let mut values = Array2::zeros(shape);
        let mut lines = values.outer_iter_mut();
        for Shard { path, table, .. } in shards {
            reading(path, || {
                let mut encoder = Encoder::new(table, features, self.prepares())?;
                for (row, line) in table.rows.iter().zip(&mut lines) {
                    if let Some(column) = encoder.write(row, line)? {
                        return Err(gap_error(table, row, column));
                    }
                }
                Ok(())
            })?;
        }
        Ok(Matrix::Dense(values))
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
                .map(|column| Needed::of(&table, column))
                .collect();
            ensure!(!columns.is_empty(), "it has no column to predict from");
            let fills = self.prepares() && !self.drop_missing;
            let mut needed = if fills { Vec::new() } else { columns.clone() };
            needed.extend(
                [target].into_iter().chain(weights).map(|column| Needed::of(&table, column)),
            );

            let filled: Vec<Row> =
                std::mem::take(&mut table.rows).into_iter().filter(|row| !row.is_blank()).collect();
            let count = filled.len();
            for row in filled {
                match needed.iter().find(|needed| needed.is_missing_in(&row)) {
                    Some(gap) if !fills && !self.drop_missing => {
                        return Err(gap_error(&table, &row, gap.column));
                    }
                    Some(_) => {}
                    None => table.rows.push(row),
                }
            }
            ensure!(!table.rows.is_empty(), "every row lacks a value");
            let lacking = count - table.rows.len();
            if lacking > 0 && !fills {
                output::warn(format_args!(
                    "in {}, {lacking} of {count} rows lack a value and are skipped",
                    path.display()
                ));
            }

            let columns = columns
                .iter()
                .map(|own| Column::of(&table, own.column, own.is_text, self.prepares()))
                .collect();
            Ok(Shard {
                path,
                table,
                target,
                weights,
                columns,
                skipped: if fills { lacking } else { 0 },
            })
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
        let features: Vec<_> = names.map(|column| Feature::of(&column)).collect();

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
            is_prepared: false,
            sample_weights: None,
        })
    }

    fn targets(
        &self,
        labels: &[&str],
        decimal: Decimal,
        team: &Team,
        numbers: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<(Option<Vec<String>>, Vec<f64>)> {
        if self.loss == LossName::Squared {
            let advice =
                "the squared loss needs a target of numbers; for classes, give --loss logistic";
            return Ok((None, numbers().context(advice)?));
        }
        // One file may well hold only one of the classes.
        let distinct: BTreeSet<_> = labels.iter().copied().collect();
        let mut all: BTreeSet<_> = distinct.into_iter().map(str::to_owned).collect();
        job::visit_all(team, all.iter().take(MOST_LEVELS + 1).cloned().collect(), |mut others| {
            all.append(&mut others);
            Ok(())
        })?;
        let (classes, targets) = classes_of(&all, labels, decimal)?;
        ensure!(
            classes.len() == 2 || self.loss == LossName::Logistic,
            "the hinge loss needs exactly two classes, but the target has {}; give --loss logistic",
            classes.len()
        );
        Ok((Some(classes), targets))
    }
}
