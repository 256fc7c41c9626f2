//! The model file: versioned JSON. Every later release reads every earlier version.

use super::reading;
use super::table::text;
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::path::Path;

const FORMAT: &str = "resolvent-model";
/// Version 2 adds gaps, dates and more than two classes. A model that needs none of those is written as version 1.
const VERSION: u64 = 2;

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LossName {
    Squared,
    #[value(alias = "multinomial")]
    Logistic,
    Hinge,
}

#[derive(Serialize, Deserialize)]
pub struct Model {
    pub loss: LossName,
    pub target: String,
    /// For a classifier: the negative class, then the positive one. Or more, with a score for each.
    pub classes: Option<Vec<String>>,
    pub weight: f64,
    pub l1_ratio: f64,
    pub intercept: PerClass,
    pub features: Vec<Feature>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Feature {
    /// A name in the header, a number from one, or a LIBSVM index.
    pub column: String,
    /// For a column of text: the feature is 1 where the cell is this, and else 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    /// Whether the feature is 1 where the cell is missing, and else 0.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub missing: bool,
    /// For a column of dates, their format. The feature is the days since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<String>,
    /// The value of a missing cell.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fill: Option<f64>,
    pub coefficient: PerClass,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum PerClass {
    One(f64),
    /// For more than two classes.
    Each(Vec<f64>),
}

impl PerClass {
    pub fn of(values: Vec<f64>) -> Self {
        if let [value] = values[..] { Self::One(value) } else { Self::Each(values) }
    }

    pub fn all(&self) -> &[f64] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Each(values) => values,
        }
    }
}

#[derive(Serialize)]
struct Versioned<'a> {
    format: &'static str,
    version: u64,
    #[serde(flatten)]
    model: &'a Model,
}

impl Feature {
    /// A column's plain number.
    pub fn of(column: &str) -> Self {
        Self {
            column: column.into(),
            level: None,
            missing: false,
            date: None,
            fill: None,
            coefficient: PerClass::One(0.0),
        }
    }

    pub fn is_used(&self) -> bool {
        self.coefficient.all().iter().any(|&value| value != 0.0)
    }

    pub fn name(&self) -> String {
        if self.missing {
            return format!("{} is missing", self.column);
        }
        self.level
            .as_ref()
            .map_or_else(|| self.column.clone(), |level| format!("{}={level}", self.column))
    }
}

impl Model {
    /// Whether it was fitted to a table with gaps.
    pub fn takes_gaps(&self) -> bool {
        self.features.iter().any(|feature| feature.missing || feature.fill.is_some())
    }

    fn version(&self) -> u64 {
        let has_dates = self.features.iter().any(|feature| feature.date.is_some());
        if has_dates || self.takes_gaps() || self.intercept.all().len() > 1 { 2 } else { 1 }
    }

    pub fn read(path: &Path) -> Result<Self> {
        reading(path, || {
            let (text, _) = text::decode(&crate::formats::source::bytes(path)?, None)?;
            let value: serde_json::Value =
                serde_json::from_str(&text).context("it is not JSON, or truncated")?;
            ensure!(value["format"] == FORMAT, "it is not a model file from `resolvent fit`");
            let version = value["version"]
                .as_u64()
                .filter(|&version| version > 0)
                .context("it has no valid version")?;
            ensure!(
                version <= VERSION,
                "it has format version {version}, which is newer than this program's {VERSION}; upgrade resolvent"
            );
            let model: Self = serde_json::from_value(value).context("the model is damaged")?;
            ensure!(
                model.classes.is_none() == (model.loss == LossName::Squared),
                "the model is damaged: its classes do not fit its loss"
            );
            let scores = model
                .classes
                .as_ref()
                .map_or(1, |classes| if classes.len() == 2 { 1 } else { classes.len() });
            let has_all = |own: &PerClass| own.all().len() == scores;

            ensure!(
                model.classes.as_ref().is_none_or(|classes| classes.len() > 1)
                    && has_all(&model.intercept)
                    && model.features.iter().all(|feature| has_all(&feature.coefficient)),
                "the model is damaged: its coefficients do not fit its classes"
            );
            ensure!(
                version <= model.version(),
                "the model is damaged: its format version {version} is newer than its fields"
            );
            Ok(model)
        })
    }

    pub fn write(&self, file: &mut impl Write) -> Result<()> {
        serde_json::to_writer_pretty(
            &mut *file,
            &Versioned { format: FORMAT, version: self.version(), model: self },
        )?;
        Ok(writeln!(file)?)
    }
}
