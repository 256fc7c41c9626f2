//! The losses, on one sample.

use crate::numeric::scalar::{binary_entropy, sigmoid, softplus};

/// How a prediction `z` is compared with a target `y`. The classifiers take the targets 1 and 0, or
/// 1 and −1; below, they are 1 and −1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// `½ (y − z)²`: the lasso, or the elastic net.
    #[default]
    Squared,
    /// `ln(1 + exp(−y z))`: logistic regression.
    Logistic,
    /// `max(0, 1 − y z)`: the support vector machine.
    Hinge,
}

/// The hinge has no curvature, so Newton steps work on its augmented Lagrangian: a hinge that is
/// rounded around each sample's multiplier, ever more sharply.
#[derive(Clone, Default)]
pub(super) struct Rounding {
    pub multipliers: Vec<f64>,
    pub sharpness: f64,
}

impl Loss {
    pub(super) fn value(self, target: f64, prediction: f64) -> f64 {
        match self {
            Self::Squared => 0.5 * (target - prediction).powi(2),
            Self::Logistic => softplus(-target * prediction),
            Self::Hinge => (1.0 - target * prediction).max(0.0),
        }
    }

    /// The value, minus the slope, and the curvature of the smooth loss that steps descend on.
    pub(super) fn smooth(
        self,
        target: f64,
        prediction: f64,
        rounding: &Rounding,
        sample: usize,
    ) -> [f64; 3] {
        match self {
            Self::Squared => [self.value(target, prediction), target - prediction, 1.0],
            Self::Logistic => {
                let miss = sigmoid(-target * prediction);
                [
                    self.value(target, prediction),
                    target * miss,
                    (miss * sigmoid(target * prediction)).max(1e-4 * miss).max(1e-100),
                ]
            }
            Self::Hinge => {
                let (before, sharpness, shortfall) =
                    (rounding.multipliers[sample], rounding.sharpness, 1.0 - target * prediction);
                let free = before + sharpness * shortfall;
                let multiplier = free.clamp(0.0, 1.0);
                // Off the bend, a curvature that fades with the distance keeps steps bounded.
                let curvature =
                    sharpness / (1.0 + 100.0 * (free - multiplier).abs()).powi(2).min(1e6);
                [
                    multiplier * shortfall - 0.5 * (multiplier - before).powi(2) / sharpness,
                    target * multiplier,
                    curvature,
                ]
            }
        }
    }

    /// Minus the conjugate at minus `pull`, where that is finite.
    pub(super) fn dual_value(self, target: f64, pull: f64) -> f64 {
        match self {
            Self::Squared => pull * (target - 0.5 * pull),
            Self::Logistic => binary_entropy(target * pull),
            Self::Hinge => target * pull,
        }
    }

    /// A bound on the curvature.
    pub(super) fn smoothness(self) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::Logistic => 0.25,
            Self::Hinge => f64::INFINITY,
        }
    }
}
