//! `loss(k ∗ x, y) + weight · TV(x)` within bounds, on a periodic lattice.

mod lattice;
mod layout;
mod problem;

pub use lattice::Boundary;
pub(crate) use lattice::Lattice;
pub(crate) use layout::Layout;
pub(crate) use problem::{Model, Problem};

/// How a prediction `m` is compared with the data `y`. The terms are summed over all samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// `½ (m − y)²`, for Gaussian noise.
    #[default]
    L2,
    /// `|m − y|`, for outliers such as dead pixels.
    L1,
    /// `m − y + y ln(y / m)`, for photon counts. The data and the blur must not be negative, and
    /// the solution is not.
    Poisson,
}

impl Loss {
    /// The loss of data scaled by `c` is `c` to this power times the loss.
    pub(crate) fn degree(self) -> i32 {
        if self == Self::L2 { 2 } else { 1 }
    }
}

/// What a sample says about the blurred scene.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u8)]
pub enum Reading {
    /// Its value, up to noise.
    Measured,
    /// At least its value.
    Saturated,
    /// Nothing.
    Missing,
}

/// How the forward differences at a point add up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TotalVariation {
    /// Their Euclidean norm, over all axes and channels together, so that colours share edges.
    #[default]
    Isotropic,
    /// The sum of their absolute values, which favours edges along the axes.
    Anisotropic,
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
