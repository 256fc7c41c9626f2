//! `predict`.

use crate::formats::matrix::{TABLE_EXTENSIONS, warn_of};
use crate::formats::model::{LossName, Model};
use crate::formats::samples::{Matrix, columns_of, is_complete};
use crate::formats::table::{Table, TableOptions, Writer};
use crate::formats::{SizeLimit, extension, libsvm, reading};
use crate::output::Files;
use anyhow::{Result, ensure};
use clap::Args;
use resolvent::engine::Status;
use std::collections::BTreeSet;
use std::path::PathBuf;

#[derive(Args)]
pub struct Predict {
    /// A model file from `fit`
    model: PathBuf,
    /// A table with the model's columns in any order, or a LIBSVM file
    input: PathBuf,
    /// Where to write a table with a row for each of the input's
    #[arg(long, short)]
    output: PathBuf,
    /// Leave the prediction empty in rows that lack a value
    #[arg(long)]
    drop_missing: bool,
    /// Refuse an input with more values than this
    #[arg(long, value_name = "N", default_value_t = SizeLimit::DEFAULT)]
    max_samples: SizeLimit,
    #[command(flatten)]
    table: TableOptions,
}

impl Predict {
    pub fn run(&self) -> Result<Status> {
        let destination = Files::reading([&*self.model, &self.input]).claim(&self.output)?;
        let extension = extension(&self.output);
        ensure!(
            TABLE_EXTENSIONS.contains(&&*extension),
            "cannot write {}: the name must end in .csv or .tsv",
            self.output.display()
        );
        let mut model = Model::read(&self.model)?;
        // A column without a coefficient need not be there.
        let used: BTreeSet<_> = model
            .features
            .iter()
            .filter(|feature| feature.coefficient != 0.0)
            .map(|feature| feature.column.clone())
            .collect();
        let has_names =
            model.features.iter().any(|feature| feature.column.parse::<usize>().is_err());
        model.features.retain(|feature| used.contains(&feature.column));
        let (matrix, is_kept, table) = if libsvm::is_libsvm(&self.input)? {
            let samples =
                libsvm::read(&self.input, self.table.encoding.as_deref(), self.max_samples)?;
            let is_kept = vec![true; samples.labels.len()];
            (Matrix::of_samples(&[samples], &model.features)?, is_kept, None)
        } else {
            let options = TableOptions {
                header: self.table.header.or(has_names.then_some(true)),
                ..self.table.clone()
            };
            let table = Table::read(&self.input, &options, self.max_samples)?;
            reading(&self.input, || self.read_rows(&table, &model))
                .map(|(matrix, is_kept)| (matrix, is_kept, Some(table)))?
        };
        let coefficients: Vec<_> =
            model.features.iter().map(|feature| feature.coefficient).collect();
        let mut scores =
            resolvent::predict(matrix.design(), &coefficients, model.intercept)?.into_iter();

        let staged = destination.stage(|file| {
            let mut writer = Writer::like(table.as_ref(), &extension);
            let header = match model.loss {
                LossName::Squared => &["prediction"][..],
                LossName::Logistic => &["prediction", "probability"],
                LossName::Hinge => &["prediction", "score"],
            };
            writer.row(header)?;
            for score in
                is_kept.into_iter().map(|is_kept| if is_kept { scores.next() } else { None })
            {
                writer.row(match (score, &model.classes) {
                    (None, _) => vec![String::new(); header.len()],
                    (Some(score), None) => vec![writer.number(score)],
                    (Some(score), Some(classes)) => {
                        let detail = if model.loss == LossName::Logistic {
                            1.0 / (1.0 + (-score).exp())
                        } else {
                            score
                        };
                        vec![classes[usize::from(score > 0.0)].clone(), writer.number(detail)]
                    }
                })?;
            }
            writer.finish(file)
        })?;
        staged.publish().map(|()| Status::Converged)
    }

    /// The design, and for each row that is not blank whether it is in there.
    fn read_rows(&self, table: &Table, model: &Model) -> Result<(Matrix, Vec<bool>)> {
        let columns = columns_of(table, &model.features)?;
        let needed: Vec<_> = columns
            .iter()
            .zip(&model.features)
            .map(|(&column, feature)| (column, feature.level.is_some()))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let filled = || table.rows.iter().filter(|row| !row.is_blank());
        let is_kept = filled()
            .map(|row| is_complete(table, row, &needed, self.drop_missing))
            .collect::<Result<Vec<_>>>()?;
        let rows: Vec<_> =
            filled().zip(&is_kept).filter_map(|(row, &is_kept)| is_kept.then_some(row)).collect();
        let known: BTreeSet<_> = columns
            .iter()
            .zip(&model.features)
            .filter_map(|(&column, feature)| Some((column, feature.level.as_deref()?)))
            .collect();
        let texts = needed
            .iter()
            .filter(|(_, is_text)| *is_text)
            .flat_map(|&(column, _)| rows.iter().map(move |row| (column, row.cell(column).trim())));
        let unseen: BTreeSet<_> = texts.filter(|text| !known.contains(text)).collect();
        warn_of(
            "the model has never seen these values, which add nothing to a score",
            unseen.into_iter().map(|(column, text)| format!("{}={text}", table.name(column))),
        );
        Ok((Matrix::of_rows(table, &rows, &model.features)?, is_kept))
    }
}
