//! `loss(k ∗ x, y) + weight · TV(x)` within bounds, on a periodic lattice, or the same with another [`Prior`].
//!
//! Total generalized variation (Bredies, Kunisch and Pock) has further unknowns, the *slopes* `w`, with
//! a field for each direction. In place of `TV(x)` it is
//!
//! ```text
//! ‖D x − w‖ + SECOND_ORDER · ‖E w‖
//! ```
//!
//! `E` is the symmetrized gradient, by backward differences. It has a plane `∂ᵢwᵢ` for each direction,
//! and then `(∂ⱼwᵢ + ∂ᵢwⱼ) / √2` for each `i < j`. Unless the boundary is periodic, a plane does not
//! count at either end of its own axes, so that a ramp costs nothing.

mod colours;
mod lattice;
mod layout;
mod prior;
mod problem;
mod scene;

pub(crate) use colours::{Colours, Mixing};
pub use lattice::Boundary;
pub(crate) use lattice::{Direction, Lattice};
pub(crate) use layout::Layout;
pub(crate) use prior::{Adaptive, Coefficient, Prior, Smooth};
pub(crate) use problem::{Model, Problem};
pub(crate) use scene::Stored;

/// The weight of the second order over that of the first, in samples of the finest spacing.
pub(crate) const SECOND_ORDER: f64 = 2.0;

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
    /// The loss's multiplier (`q`), as a field. Without a blur it may be empty.
    pub loss: &'a [T],
    /// The bounds' (`r`), as a field. Empty for zero. Total variation without a blur needs none.
    pub bounds: &'a [T],
    /// Writes a strip of the total variation's (`p`), or with slopes of the second order's (`s`).
    pub edges: &'a (dyn Fn(usize, &mut [f64]) + Sync),
}
