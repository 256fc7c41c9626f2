//! The model file: versioned JSON. Every later release reads every earlier version.

use super::reading;
use super::table::text;
use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use std::io::Write;
use std::path::Path;

const FORMAT: &str = "resolvent-model";
const VERSION: u64 = 1;

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LossName {
    Squared,
    Logistic,
    Hinge,
}

#[derive(Serialize, Deserialize)]
pub struct Model {
    pub loss: LossName,
    pub target: String,
    /// For a classifier: the negative class, then the positive one.
    pub classes: Option<[String; 2]>,
    pub weight: f64,
    pub l1_ratio: f64,
    pub intercept: f64,
    pub features: Vec<Feature>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Feature {
    /// A name in the header, a number from one, or a LIBSVM index.
    pub column: String,
    /// For a column of text: the feature is 1 where the cell is this, and else 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level: Option<String>,
    pub coefficient: f64,
}

#[derive(Serialize)]
struct Versioned<'a> {
    format: &'static str,
    version: u64,
    #[serde(flatten)]
    model: &'a Model,
}

impl Feature {
    pub fn name(&self) -> String {
        self.level
            .as_ref()
            .map_or_else(|| self.column.clone(), |level| format!("{}={level}", self.column))
    }
}

impl Model {
    pub fn read(path: &Path) -> Result<Self> {
        reading(path, || {
            let (text, _) = text::decode(&std::fs::read(path)?, None)?;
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
            Ok(model)
        })
    }

    pub fn write(&self, file: &mut impl Write) -> Result<()> {
        serde_json::to_writer_pretty(
            &mut *file,
            &Versioned { format: FORMAT, version: VERSION, model: self },
        )?;
        Ok(writeln!(file)?)
    }
}
