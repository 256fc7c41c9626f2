//! `predict`.

use crate::destination::Files;
use crate::formats::TABLE_EXTENSIONS;
use crate::formats::encoder::{Encoder, gap_error};
use crate::formats::matrix::warn_of;
use crate::formats::model::{LossName, Model};
use crate::formats::samples::Matrix;
use crate::formats::table::{Table, TableOptions, Writer};
use crate::formats::{SizeLimit, libsvm, output_extension, reading};
use anyhow::{Result, ensure};
use clap::Args;
use ndarray::{Array2, s};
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
    /// Columns to copy into the output, such as an id
    #[arg(long, value_name = "COL,..", value_delimiter = ',', alias = "keep")]
    id: Vec<String>,
    /// Refuse an input with more values than this
    #[arg(long, value_name = "N", default_value_t = SizeLimit::DEFAULT)]
    max_samples: SizeLimit,
    #[command(flatten)]
    table: TableOptions,
}

/// The rows to predict.
struct Rows {
    matrix: Matrix,
    /// For each row of the input, whether it is in the matrix.
    is_kept: Vec<bool>,
    table: Option<Table>,
    /// The table's columns to copy.
    ids: Vec<usize>,
}

impl Predict {
    pub fn run(&self) -> Result<Status> {
        let destination = Files::reading([&*self.model, &self.input]).claim(&self.output)?;
        let extension = output_extension(&self.output);
        ensure!(
            TABLE_EXTENSIONS.contains(&&*extension),
            "cannot write {}: the name must end in .csv or .tsv",
            self.output.display()
        );
        let mut model = Model::read(&self.model)?;
        let rows = self.read(&mut model)?;

        let mut scores = Vec::new();
        for (class, &intercept) in model.intercept.all().iter().enumerate() {
            let coefficients: Vec<_> =
                model.features.iter().map(|feature| feature.coefficient.all()[class]).collect();
            scores.push(resolvent::predict(rows.matrix.design(), &coefficients, intercept)?);
        }

        let staged = destination.stage(|file| {
            let mut writer = Writer::like(rows.table.as_ref(), &extension);
            let names = rows
                .table
                .iter()
                .flat_map(|table| rows.ids.iter().map(|&column| table.name(column)));
            let header = header(&model);
            writer.row(names.chain(header.clone()))?;

            let mut sample = 0;
            for (index, &is_kept) in rows.is_kept.iter().enumerate() {
                let ids = rows.table.iter().flat_map(|table| {
                    rows.ids.iter().map(|&column| table.rows[index].cell(column).to_owned())
                });
                let mut cells = vec![String::new(); header.len()];
                if is_kept {
                    cells = verdict(
                        &model,
                        &scores.iter().map(|own| own[sample]).collect::<Vec<_>>(),
                        &writer,
                    );
                    sample += 1;
                }
                writer.row(ids.chain(cells))?;
            }
            writer.finish(file)
        })?;
        staged.publish().map(|()| Status::Converged)
    }

    /// Drops the model's columns without a coefficient, which need not be there.
    fn read(&self, model: &mut Model) -> Result<Rows> {
        let takes_gaps = model.takes_gaps();
        let has_names =
            model.features.iter().any(|feature| feature.column.parse::<usize>().is_err());
        let used: BTreeSet<_> = model
            .features
            .iter()
            .filter(|feature| feature.is_used())
            .map(|feature| feature.column.clone())
            .collect();
        model.features.retain(|feature| used.contains(&feature.column));

        if libsvm::is_libsvm(&self.input)? {
            ensure!(self.id.is_empty(), "--id is for tables, and not for LIBSVM files");
            let samples =
                libsvm::read(&self.input, self.table.encoding.as_deref(), self.max_samples)?;
            let is_kept = vec![true; samples.labels.len()];
            return Ok(Rows {
                matrix: Matrix::of_samples(&[samples], &model.features)?,
                is_kept,
                table: None,
                ids: Vec::new(),
            });
        }
        let options = TableOptions {
            header: self.table.header.or(has_names.then_some(true)),
            ..self.table.clone()
        };
        let table = Table::read(&self.input, &options, self.max_samples)?;
        reading(&self.input, || self.encode(table, model, takes_gaps))
    }

    fn encode(&self, table: Table, model: &Model, takes_gaps: bool) -> Result<Rows> {
        let mut encoder = Encoder::new(&table, &model.features, takes_gaps)?;
        let mut values = Array2::zeros((table.rows.len(), model.features.len()));
        let mut is_kept = Vec::new();
        let mut count = 0;
        for row in &table.rows {
            values.row_mut(count).fill(0.0);
            let gap =
                if row.is_blank() { None } else { encoder.write(row, values.row_mut(count))? };
            if let Some(column) = gap.filter(|_| !self.drop_missing) {
                return Err(gap_error(&table, row, column));
            }
            is_kept.push(gap.is_none() && !row.is_blank());
            count += usize::from(is_kept[is_kept.len() - 1]);
        }

        warn_of(
            "the model has never seen these values, which add nothing to a score",
            encoder.unseen.iter().map(|&(column, text)| format!("{}={text}", table.name(column))),
        );
        let matrix = Matrix::Dense(values.slice_move(s![..count, ..]));
        Ok(Rows { matrix, is_kept, ids: table.find_all(&self.id)?, table: Some(table) })
    }
}

fn header(model: &Model) -> Vec<String> {
    let mut names = vec!["prediction".to_owned()];
    match model.loss {
        LossName::Squared => {}
        LossName::Logistic => names.push("probability".into()),
        LossName::Hinge => names.push("score".into()),
    }
    let classes = model.classes.iter().filter(|classes| classes.len() > 2).flatten();
    names.extend(classes.map(|class| format!("probability of {class}")));
    names
}

/// One row's cells below the [`header`].
fn verdict(model: &Model, scores: &[f64], writer: &Writer) -> Vec<String> {
    let Some(classes) = &model.classes else { return vec![writer.number(scores[0])] };
    if let [score] = *scores {
        let detail =
            if model.loss == LossName::Logistic { 1.0 / (1.0 + (-score).exp()) } else { score };
        return vec![classes[usize::from(score > 0.0)].clone(), writer.number(detail)];
    }

    let winner =
        (0..scores.len()).rev().max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
    let total: f64 = scores.iter().map(|score| (score - scores[winner]).exp()).sum();
    let probability = |class: usize| writer.number((scores[class] - scores[winner]).exp() / total);
    [classes[winner].clone(), probability(winner)]
        .into_iter()
        .chain((0..scores.len()).map(probability))
        .collect()
}
