//! `fit`.

use super::solving::{Outcome, SolverOptions};
use crate::formats::model::{Feature, LossName, Model};
use crate::formats::samples::{Matrix, classes_of, features_of, is_complete};
use crate::formats::table::{Decimal, Table, TableOptions};
use crate::formats::{libsvm, reading};
use crate::output::{self, Files, rounded};
use crate::report::Report;
use anyhow::{Context, Result, ensure};
use clap::Args;
use resolvent::Precision;
use resolvent::engine::Status;
use resolvent::models::regression::Loss;
use serde_json::{Map, Value, json};
use std::collections::BTreeSet;
use std::path::PathBuf;

#[derive(Args)]
pub struct Fit {
    /// A table, or a LIBSVM file
    input: PathBuf,
    /// The column of a table to predict, by name or by number from 1
    #[arg(long, value_name = "COL")]
    target: Option<String>,
    /// Where to write the model
    #[arg(long, short, value_name = "MODEL.json")]
    output: PathBuf,
    /// Squared for a quantity; logistic or hinge for two classes
    #[arg(long, default_value = "squared")]
    loss: LossName,
    /// The weight of the penalty; more gives fewer coefficients [default: by cross-validation]
    #[arg(long, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// The share of the penalty that is L1; the rest is half the squared L2 norm
    #[arg(long, value_name = "R", default_value_t = 1.0, allow_hyphen_values = true)]
    l1_ratio: f64,
    /// Penalize as if every column had the same spread, for columns in different units
    #[arg(long)]
    standardize: bool,
    /// Allow no negative coefficients
    #[arg(long)]
    nonneg: bool,
    /// A column that weighs each row
    #[arg(long, value_name = "COL")]
    sample_weight: Option<String>,
    /// Columns to leave out
    #[arg(long, value_name = "COL,..", value_delimiter = ',')]
    ignore: Vec<String>,
    /// Skip the rows that lack a value
    #[arg(long)]
    drop_missing: bool,
    /// The seed that deals the rows into folds
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The method; auto is coordinate descent on working sets
    #[arg(long, default_value = "auto", value_parser = ["auto"])]
    method: String,
    #[command(flatten)]
    table: TableOptions,
    #[command(flatten)]
    solver: SolverOptions,
}

struct Data {
    matrix: Matrix,
    features: Vec<Feature>,
    target: String,
    targets: Vec<f64>,
    classes: Option<[String; 2]>,
    sample_weights: Option<Vec<f64>>,
}

impl Fit {
    pub fn run(&self) -> Result<Status> {
        let mut files = Files::reading([&*self.input]);
        let (destination, solve) = (files.claim(&self.output)?, self.solver.prepare(&mut files)?);
        let is_sparse = libsvm::is_libsvm(&self.input)?;
        let Data { matrix, mut features, target, targets, classes, sample_weights } =
            if is_sparse { self.read_libsvm() } else { self.read_table() }?;
        let mut request = resolvent::fit(matrix.design(), &targets)
            .l1_ratio(self.l1_ratio)
            .seed(self.seed)
            .loss(match self.loss {
                LossName::Squared => Loss::Squared,
                LossName::Logistic => Loss::Logistic,
                LossName::Hinge => Loss::Hinge,
            });
        request = self.weight.into_iter().fold(request, |request, weight| request.weight(weight));
        request =
            sample_weights.iter().fold(request, |request, weights| request.sample_weights(weights));
        request = if self.nonneg { request.non_negative() } else { request };
        let fitted = if self.standardize { request.standardize() } else { request }
            .solve_with(solve.driver()?)?;

        features
            .iter_mut()
            .zip(fitted.coefficients())
            .for_each(|(feature, &coefficient)| feature.coefficient = coefficient);
        let (total, used): (_, Vec<_>) = (
            features.len(),
            features.iter().filter(|feature| feature.coefficient != 0.0).cloned().collect(),
        );
        let how = if self.weight.is_none() { ", chosen by cross-validation" } else { "" };
        let mut lines = vec![format!(
            "{} rows; weight {}{how}; {} of {total} coefficients are not zero",
            targets.len(),
            rounded(fitted.weight(), 4),
            used.len()
        )];
        lines.extend(classes.iter().map(|[negative, positive]| {
            format!("a positive score predicts {positive:?}, and a negative one {negative:?}")
        }));
        let rows: Vec<_> = used
            .iter()
            .map(|feature| (feature.name().replace(char::is_control, " "), feature.coefficient))
            .chain([("(intercept)".into(), fitted.intercept())])
            .collect();
        let width = rows.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
        lines.extend(
            rows.iter().map(|(name, value)| format!("  {name:width$}  {}", rounded(*value, 6))),
        );

        // A sparse file may have millions of features, of which the unused ones are of no interest.
        let features = if is_sparse { used } else { features };
        let model = Model {
            loss: self.loss,
            target,
            classes,
            weight: fitted.weight(),
            l1_ratio: self.l1_ratio,
            intercept: fitted.intercept(),
            features,
        };
        let fields = json!({
            "weight": model.weight,
            "l1_ratio": model.l1_ratio,
            "intercept": model.intercept,
            "coefficients": model.features.iter().map(|feature| (feature.name(), feature.coefficient.into())).collect::<Map<_, Value>>(),
            "classes": model.classes,
            "cross_validation": fitted.cross_validation().iter().map(|(weight, loss)| json!({ "weight": weight, "loss": loss })).collect::<Value>(),
        });
        let outcome = Outcome {
            summary: fitted.summary(),
            method: "coordinate-descent".into(),
            precision: Precision::F64,
            fields,
            lines,
            report: solve
                .wants_report()
                .then(|| Report::of_fit(&self.input, &model, fitted.cross_validation()))
                .transpose()?,
        };
        solve.conclude(outcome, vec![destination.stage(|file| model.write(file))?])
    }

    fn read_table(&self) -> Result<Data> {
        let name =
            self.target.as_deref().context("a table needs --target, the column to predict")?;
        // A target with a name proves that there is a header, even over columns of text alone.
        let options = TableOptions {
            header: self.table.header.or(name.parse::<usize>().is_err().then_some(true)),
            ..self.table.clone()
        };
        let table = Table::read(&self.input, &options, self.solver.max_samples)?;
        reading(&self.input, || {
            let (target, weights) = (
                table.find(name)?,
                self.sample_weight.as_deref().map(|name| table.find(name)).transpose()?,
            );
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
            let (mut rows, mut dropped) = (Vec::new(), 0);
            for row in table.rows.iter().filter(|row| !row.is_blank()) {
                if is_complete(&table, row, &needed, self.drop_missing)? {
                    rows.push(row)
                } else {
                    dropped += 1
                }
            }
            ensure!(!rows.is_empty(), "every row lacks a value");
            if dropped > 0 {
                output::warn(format_args!(
                    "{dropped} of {} rows lack a value and are skipped",
                    dropped + rows.len()
                ));
            }
            let features = columns
                .iter()
                .map(|&column| features_of(&table, &rows, column))
                .collect::<Result<Vec<_>>>()?
                .concat();
            let numbers = |column: usize| {
                rows.iter().map(|row| table.number(row, column)).collect::<Result<Vec<_>>>()
            };
            let labels: Vec<_> = rows.iter().map(|row| row.cell(target).trim()).collect();
            let (classes, targets) = self.targets(&labels, table.decimal, || numbers(target))?;
            let (matrix, sample_weights) =
                (Matrix::of_rows(&table, &rows, &features)?, weights.map(numbers).transpose()?);
            Ok(Data {
                matrix,
                features,
                target: table.name(target),
                targets,
                classes,
                sample_weights,
            })
        })
    }

    fn read_libsvm(&self) -> Result<Data> {
        let samples =
            libsvm::read(&self.input, self.table.encoding.as_deref(), self.solver.max_samples)?;
        reading(&self.input, || {
            ensure!(
                self.sample_weight.is_none(),
                "--sample-weight is for tables, but it is a LIBSVM file"
            );
            samples
                .labels
                .iter()
                .find(|(_, label)| label.is_empty())
                .map_or(Ok(()), |(line, _)| Err(anyhow::anyhow!("line {line} has no label")))?;
            let indices =
                samples.indices.iter().collect::<BTreeSet<_>>().into_iter().map(usize::to_string);
            let features: Vec<_> = indices
                .filter(|column| !self.ignore.contains(column))
                .map(|column| Feature { column, level: None, coefficient: 0.0 })
                .collect();
            let number = |(line, label): &(usize, String)| {
                Decimal::Point
                    .parse(label)
                    .filter(|value| value.is_finite())
                    .with_context(|| format!("line {line}: the label `{label}` is not a number"))
            };
            let labels: Vec<_> = samples.labels.iter().map(|(_, label)| label.as_str()).collect();
            let (classes, targets) = self
                .targets(&labels, Decimal::Point, || samples.labels.iter().map(number).collect())?;
            Ok(Data {
                matrix: Matrix::of_samples(&samples, &features)?,
                features,
                target: "label".into(),
                targets,
                classes,
                sample_weights: None,
            })
        })
    }

    fn targets(
        &self,
        labels: &[&str],
        decimal: Decimal,
        numbers: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<(Option<[String; 2]>, Vec<f64>)> {
        if self.loss == LossName::Squared {
            return Ok((
                None,
                numbers().context(
                    "the squared loss needs a target of numbers; for classes, give --loss logistic",
                )?,
            ));
        }
        classes_of(labels, decimal).map(|(classes, targets)| (Some(classes), targets))
    }
}
