//! A fitted model, and predictions.

use super::validation::Search;
use super::{Design, HeldOut};
use crate::engine::{Certificate, Summary};
use crate::error::{Result, require_length};

/// Coefficients, with how they were found and how good they are.
#[derive(Clone, Debug)]
pub struct Fitted {
    pub(super) coefficients: Vec<f64>,
    pub(super) intercepts: Vec<f64>,
    pub(super) is_standardized: bool,
    pub(super) weight: f64,
    pub(super) search: Search,
    pub(super) summary: Summary,
}

impl Fitted {
    /// One for each feature, in the data's own units. Those not in use are exactly zero. For more than two
    /// classes, all those of one class follow those of the one before.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The intercept, or that of the first of more than two classes.
    pub fn intercept(&self) -> f64 {
        self.intercepts[0]
    }

    /// The one intercept, or one for each of more than two classes.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// Whether the penalty was [standardized](super::Fit::standardize), as asked or as chosen.
    pub fn is_standardized(&self) -> bool {
        self.is_standardized
    }

    /// The weight, given or chosen.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// If the weight was chosen: each one tried, with the mean loss on held-out samples.
    pub fn cross_validation(&self) -> &[(f64, f64)] {
        &self.search.curve
    }

    /// At each of those weights, the folds' mean coefficients times their features' deviations, with their
    /// indices. Zeros are left out.
    #[doc(hidden)]
    pub fn effect_path(&self) -> &[Vec<(usize, f64)>] {
        &self.search.path
    }

    /// If the weight was chosen, how well it predicted.
    pub fn held_out(&self) -> Option<HeldOut> {
        self.search.held_out
    }

    /// How the run ended.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The objective and the duality gap.
    pub fn certificate(&self) -> Certificate {
        self.summary.certificate().expect("a fit is always certified")
    }

    /// As [`predict`], with these coefficients. For more than two classes, their scores follow each other.
    ///
    /// # Errors
    /// As for [`predict`].
    pub fn predict<'a>(&self, design: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        let design = design.into();
        let classes = self
            .coefficients
            .chunks(self.coefficients.len() / self.intercepts.len())
            .zip(&self.intercepts);
        Ok(classes
            .map(|(own, &intercept)| predict(design.clone(), own, intercept))
            .collect::<Result<Vec<_>>>()?
            .concat())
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
    Ok(design.scores(&vec![0.0; coefficients.len()], coefficients, intercept))
}
