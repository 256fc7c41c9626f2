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

mod analysis;
mod axes;
mod blind;
mod clipping;
mod defaults;
mod footprint;
mod options;
mod part;
mod prior;
mod psf;
mod request;
mod restoration;
mod samples;
mod stack;
mod terms;
mod whole;

pub use crate::structures::total_variation::{Boundary, Loss, Reading, TotalVariation};
pub use clipping::Clipping;
#[doc(hidden)]
pub use defaults::survey::Survey;
#[doc(hidden)]
pub use footprint::Footprint;
pub use options::Regularizer;
pub use psf::{BlurKind, Optics, Psf};
pub use request::{Restore, deblur, denoise};
pub use restoration::{Choices, Part, Restoration};
pub use terms::Terms;
