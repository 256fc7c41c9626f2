//! A separable loss of a linear model, with an elastic net.

mod design;
mod problem;

pub use design::Design;
pub(crate) use design::{Storage, require_memory};
pub(crate) use problem::{Options, Point, Problem};

use crate::functions::{Hinge, Logistic, Scalar};

/// A point for each class.
pub(crate) type Classes = Vec<Point>;

/// How a prediction `z` is compared with a target `y`. The classifiers take the targets 1 and 0, or
/// 1 and −1; below, they are 1 and −1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// `½ (y − z)²`: the lasso, or the elastic net.
    #[default]
    Squared,
    /// `ln(1 + exp(−y z))`: logistic regression. With the targets 0, 1, 2 and so on it is the multinomial
    /// loss `ln Σ exp zₖ − z_y`, with a score `zₖ` for each class.
    Logistic,
    /// `max(0, 1 − y z)`: the support vector machine.
    Hinge,
}

impl Loss {
    pub(crate) fn value(self, target: f64, prediction: f64) -> f64 {
        match self {
            Self::Squared => 0.5 * (target - prediction).powi(2),
            Self::Logistic => Logistic::value(prediction, [target, 0.0]),
            Self::Hinge => Hinge::value(prediction, [target, 0.0]),
        }
    }
}
