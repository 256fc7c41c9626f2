//! Steps for `loss(k ∗ x, y) + weight · TV(x)` within bounds.

pub(crate) mod admm;
mod censoring;
pub(crate) mod conjugate_gradients;
pub(crate) mod differences;
pub(crate) mod divergence;
mod loss;
pub(crate) mod pdhg;
pub(crate) mod system;
mod variation;

/// Where an iteration begins, in working units.
#[derive(Default)]
pub(crate) struct Start {
    /// A field; empty for the data.
    pub x: Vec<f64>,
    /// For each strip, those of the differences, the loss and the bounds. Empty for zeros.
    pub multipliers: Vec<f32>,
}
