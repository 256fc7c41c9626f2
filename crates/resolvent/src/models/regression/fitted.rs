//! A fitted model, and predictions.

use super::Design;
use crate::engine::{Certificate, Summary};
use crate::error::{Result, require_length};

/// Coefficients, with how they were found and how good they are.
#[derive(Clone, Debug)]
pub struct Fitted {
    pub(super) coefficients: Vec<f64>,
    pub(super) intercept: f64,
    pub(super) weight: f64,
    pub(super) validation: Vec<(f64, f64)>,
    pub(super) summary: Summary,
}

impl Fitted {
    /// One for each feature, in the data's own units. Those not in use are exactly zero.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The intercept.
    pub fn intercept(&self) -> f64 {
        self.intercept
    }

    /// The weight, given or chosen.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// If the weight was chosen: each one tried, with the mean loss on held-out samples.
    pub fn cross_validation(&self) -> &[(f64, f64)] {
        &self.validation
    }

    /// How the run ended.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The objective and the duality gap.
    pub fn certificate(&self) -> Certificate {
        self.summary.certificate().expect("a fit is always certified")
    }

    /// As [`predict`], with these coefficients.
    ///
    /// # Errors
    /// As for [`predict`].
    pub fn predict<'a>(&self, design: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        predict(design, &self.coefficients, self.intercept)
    }
}

/// `⟨xᵢ, coefficients⟩ + intercept` for each sample. For a classifier its sign is the class, and
/// for a logistic one `1 / (1 + exp(−z))` is the positive class's probability.
///
/// # Errors
/// If the design has another number of features, or a value that is not finite.
pub fn predict<'a>(
    design: impl Into<Design<'a>>,
    coefficients: &[f64],
    intercept: f64,
) -> Result<Vec<f64>> {
    let design = design.into();
    require_length("a row of the design", design.shape().1, coefficients.len())
        .and(design.require_finite())?;
    Ok(design.scores(coefficients, intercept))
}
