//! `fit`.

mod data;

use super::solving::{Outcome, SolverOptions};
use crate::formats::model::{LossName, Model};
use crate::formats::samples::Matrix;
use crate::formats::table::TableOptions;
use crate::job;
use crate::output::{Files, rounded};
use crate::report::Report;
use anyhow::Result;
use clap::Args;
use data::Data;
use resolvent::Precision;
use resolvent::engine::{Status, Team};
use resolvent::models::regression::Loss;
use serde_json::{Map, Value, json};
use std::path::PathBuf;

#[derive(Args)]
pub struct Fit {
    /// A table or a LIBSVM file, or several that each hold some of the rows
    #[arg(required = true)]
    input: Vec<PathBuf>,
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

impl Fit {
    pub fn run(&self, team: &Team) -> Result<Status> {
        let mut files = Files::reading(self.input.iter().map(PathBuf::as_path));
        let destination = files.claim(&self.output)?;
        let solve = self.solver.prepare(&mut files)?.across(team);

        let Data { matrix, mut features, target, targets, classes, sample_weights } =
            self.read(team)?;
        let is_sparse = matches!(matrix, Matrix::Sparse(_));
        let mut request = resolvent::fit(matrix.design(), &targets)
            .l1_ratio(self.l1_ratio)
            .across(team)
            .seed(self.seed)
            .loss(match self.loss {
                LossName::Squared => Loss::Squared,
                LossName::Logistic => Loss::Logistic,
                LossName::Hinge => Loss::Hinge,
            });
        if let Some(weight) = self.weight {
            request = request.weight(weight);
        }
        if let Some(weights) = &sample_weights {
            request = request.sample_weights(weights);
        }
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
            team.total(targets.len() as f64),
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
        let staged = job::is_leader(team).then(|| destination.stage(|file| model.write(file)));
        solve.conclude(outcome, staged.into_iter().collect::<Result<_>>()?)
    }
}
