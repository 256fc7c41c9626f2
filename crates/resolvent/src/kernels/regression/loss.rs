//! The losses, on one sample.

use crate::numeric::scalar::sigmoid;
use crate::structures::regression::Loss;

// Where a loss is almost straight, Newton's step would be almost endless. So the logistic loss's
// curvature has a floor, and the rounded hinge's fades with the distance from its bend.
const LEAST_HIT_PROBABILITY: f64 = 1e-4;
const LEAST_CURVATURE: f64 = 1e-100;
const FADING_RATE: f64 = 100.0;
const GREATEST_FADING: f64 = 1e6;

/// The hinge has no curvature, so Newton steps work on its augmented Lagrangian: a hinge that is
/// rounded around each sample's multiplier, ever more sharply.
#[derive(Clone, Default)]
pub(crate) struct Rounding {
    pub multipliers: Vec<f64>,
    pub sharpness: f64,
}

/// A smooth loss to second order, at one prediction.
pub(crate) struct Smoothed {
    pub value: f64,
    /// The generalized residual: minus the slope.
    pub residual: f64,
    pub curvature: f64,
}

impl Loss {
    /// The smooth loss that steps descend on.
    pub(crate) fn smoothed(
        self,
        target: f64,
        prediction: f64,
        rounding: &Rounding,
        sample: usize,
    ) -> Smoothed {
        match self {
            Self::Squared => Smoothed {
                value: self.value(target, prediction),
                residual: target - prediction,
                curvature: 1.0,
            },
            Self::Logistic => {
                let miss = sigmoid(-target * prediction);
                let hit = sigmoid(target * prediction).max(LEAST_HIT_PROBABILITY);
                Smoothed {
                    value: self.value(target, prediction),
                    residual: target * miss,
                    curvature: (miss * hit).max(LEAST_CURVATURE),
                }
            }
            Self::Hinge => {
                let before = rounding.multipliers[sample];
                let shortfall = 1.0 - target * prediction;
                let unclamped = before + rounding.sharpness * shortfall;
                let multiplier = unclamped.clamp(0.0, 1.0);
                let fading = (1.0 + FADING_RATE * (unclamped - multiplier).abs()).powi(2);
                Smoothed {
                    value: multiplier * shortfall
                        - 0.5 * (multiplier - before).powi(2) / rounding.sharpness,
                    residual: target * multiplier,
                    curvature: rounding.sharpness / fading.min(GREATEST_FADING),
                }
            }
        }
    }
}
