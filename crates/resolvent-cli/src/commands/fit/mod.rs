//! `fit`.

mod classes;
mod data;
mod findings;

use super::solving::{Outcome, SolverOptions};
use crate::destination::Files;
use crate::formats::model::{LossName, Model, PerClass};
use crate::formats::samples::Matrix;
use crate::formats::table::TableOptions;
use crate::job;
use crate::report::Report;
use anyhow::{Context, Result};
use clap::Args;
use data::Data;
use resolvent::Precision;
use resolvent::engine::{Status, Team};
use resolvent::models::regression::{self, Loss};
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
    /// Squared for a quantity; logistic for two classes or more; hinge for two
    #[arg(long, default_value = "squared")]
    loss: LossName,
    /// The weight of the penalty; more gives fewer coefficients [default: by cross-validation]
    #[arg(long, allow_hyphen_values = true)]
    weight: Option<f64>,
    /// The share of the penalty that is L1; the rest is half the squared L2 norm
    #[arg(long, value_name = "R", default_value_t = 1.0, allow_hyphen_values = true)]
    l1_ratio: f64,
    /// Penalize as if every column had the same spread, for columns in different units [default: on, unless --weight is given]
    #[arg(long)]
    standardize: bool,
    /// Penalize the coefficients in the columns' own units
    #[arg(long, conflicts_with = "standardize")]
    no_standardize: bool,
    /// Fill gaps, read dates as numbers, and leave out ids and free text [default: on, unless --weight is given]
    #[arg(long)]
    prepare: bool,
    /// Weigh the classes: `balanced`, or pairs such as yes=5
    #[arg(long, value_name = "CLASS=W,..", value_delimiter = ',')]
    class_weight: Vec<String>,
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
    /// The random seed that splits the rows for cross-validation
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The method; auto takes Newton steps on a few columns at a time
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

        let mut data = self.read(team)?;
        if !self.class_weight.is_empty() {
            let classes =
                data.classes.as_ref().context("--class-weight needs --loss logistic or hinge")?;
            let weights = data.sample_weights.get_or_insert_with(|| vec![1.0; data.targets.len()]);
            classes::weigh(&self.class_weight, classes, &data.targets, weights, team)?;
        }
        let fitted = self.request(&data).across(team).solve_with(solve.driver()?)?;

        let Data { matrix, mut features, target, targets, classes, is_prepared, .. } = data;
        let count = features.len();
        for (index, feature) in features.iter_mut().enumerate() {
            feature.coefficient = PerClass::of(
                fitted.coefficients()[index..].iter().step_by(count).copied().collect(),
            );
        }
        let intercept = PerClass::of(fitted.intercepts().to_vec());
        let mut model = Model {
            loss: self.loss,
            target,
            classes,
            weight: fitted.weight(),
            l1_ratio: self.l1_ratio,
            intercept,
            features,
        };

        let mut options = Vec::new();
        if self.weight.is_none() {
            options.extend(["--weight".into(), fitted.weight().to_string()]);
            options.extend(fitted.is_standardized().then(|| "--standardize".into()));
            options.extend(is_prepared.then(|| "--prepare".into()));
        }
        if job::is_leader(team) {
            findings::warn_if_useless(&model, &fitted);
        }
        let lines = findings::lines(&model, &fitted, team.total(targets.len() as f64), &options);
        let report = solve
            .wants_report()
            .then(|| Report::of_fit(&self.input, &model, &fitted))
            .transpose()?;

        // A sparse file may have millions of features, of which the unused ones are of no interest.
        if matches!(matrix, Matrix::Sparse(_)) {
            model.features.retain(|feature| feature.is_used());
        }
        let outcome = Outcome {
            summary: fitted.summary(),
            method: "coordinate-descent".into(),
            precision: Precision::F64,
            fields: findings::fields(&model, &fitted, &options),
            lines,
            report,
            tiles: None,
        };
        let staged = job::is_leader(team).then(|| destination.stage(|file| model.write(file)));
        solve.conclude(outcome, staged.into_iter().collect::<Result<_>>()?)
    }

    fn prepares(&self) -> bool {
        self.prepare || self.weight.is_none()
    }

    fn request<'a>(&self, data: &'a Data) -> regression::Fit<'a> {
        let loss = match self.loss {
            LossName::Squared => Loss::Squared,
            LossName::Logistic => Loss::Logistic,
            LossName::Hinge => Loss::Hinge,
        };
        let mut request = resolvent::fit(data.matrix.design(), &data.targets)
            .l1_ratio(self.l1_ratio)
            .seed(self.seed)
            .loss(loss);
        if let Some(weight) = self.weight {
            request = request.weight(weight);
        }
        if let Some(weights) = &data.sample_weights {
            request = request.sample_weights(weights);
        }
        if self.nonneg {
            request = request.non_negative();
        }
        if self.standardize || (self.weight.is_none() && !self.no_standardize) {
            request.standardize()
        } else {
            request.without_standardizing()
        }
    }
}
