//! `loss(k ∗ x, y) + weight · TV(x)` within bounds, on a periodic lattice.

pub(crate) mod admm;
pub(crate) mod censoring;
pub(crate) mod divergence;
pub(crate) mod lattice;
pub(crate) mod layout;
mod loss;
pub(crate) mod pdhg;
pub(crate) mod problem;
pub(crate) mod variation;

pub use censoring::Reading;
pub use lattice::Boundary;
pub use loss::Loss;
pub use variation::TotalVariation;

/// Where an iteration begins, in working units.
#[derive(Default)]
pub(crate) struct Start {
    /// A field; empty for the data.
    pub x: Vec<f64>,
    /// For each strip, those of the differences, the loss and the bounds. Empty for zeros.
    pub multipliers: Vec<f32>,
}

/// A candidate for the dual, in working units.
pub(crate) struct Dual<'a, T> {
    /// The loss's multiplier (`q`), as a field. Not read without a blur.
    pub loss: &'a [T],
    /// The bounds' (`r`), as a field. Not read without a blur, and empty for zero.
    pub bounds: &'a [T],
    /// Writes a strip of the total variation's (`p`).
    pub edges: &'a (dyn Fn(usize, &mut [f64]) + Sync),
}
