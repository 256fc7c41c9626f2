//! Total-variation restoration of signals, images and volumes:
//!
//! ```text
//! minimize  loss(k ∗ x + background, y) + weight · TV(x)   subject to  low ≤ x ≤ high
//! ```
//!
//! [`denoise`] has no blur `k`, and [`deblur`] takes it as a [`Psf`]. The data is never rescaled:
//! the weight and the bounds are in its units. Samples that are [missing](Restore::mask) have no
//! loss, and [saturated](Restore::saturation) ones only bound the fit from below.
//!
//! ```
//! use resolvent::engine::Status;
//! use resolvent::models::restore::{Psf, TotalVariation};
//! use resolvent::ndarray::Array2;
//!
//! let soft_edge = Array2::from_shape_fn((24, 32), |(_, j)| (j as f32 - 15.5).tanh());
//! let result = resolvent::deblur(&soft_edge, Psf::gaussian(0.8)?)
//!     .weight(0.01)
//!     .total_variation(TotalVariation::Anisotropic)
//!     .bounds(-1.0, 1.0)
//!     .solve()?;
//! assert_eq!(result.summary().status(), Status::Converged);
//! assert!(result.x()[[12, 16]] > 0.8);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod admm;
mod analysis;
mod axes;
mod blind;
mod censoring;
mod certificate;
mod clipping;
mod convolution;
mod defaults;
mod divergence;
mod general;
mod lattice;
mod layout;
mod loss;
mod options;
mod part;
mod pdhg;
mod penalty;
mod problem;
mod psf;
mod request;
mod restoration;
mod rounding;
mod samples;
mod solver;
mod stack;
mod variation;

pub use censoring::Reading;
pub use clipping::Clipping;
pub use loss::Loss;
pub use options::Boundary;
pub use psf::{BlurKind, Optics, Psf};
pub use request::{Restore, deblur, denoise};
pub use restoration::{Choices, Part, Restoration};
pub use variation::TotalVariation;
