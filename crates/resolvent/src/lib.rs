//! Fast, certified solvers for large nonsmooth convex problems, by operator splitting.
//!
//! The ready-made [`models`] choose their own parameters and return a duality gap, a proved bound
//! on how far the objective is from the optimum:
//!
//! ```
//! use resolvent::ndarray::array;
//!
//! let signal = array![0.0_f64, 1.0];
//! let result = resolvent::denoise(&signal).weight(0.2).solve()?;
//! assert!((result.x()[0] - 0.2).abs() < 1e-2);
//! assert!(result.certificate().relative_gap() <= 1e-4);
//! # Ok::<(), resolvent::Error>(())
//! ```
//!
//! Any other [`problem`] is a sum of [`functions`] of [`linear`] maps, for which the library picks
//! one of its [`methods`]. All of them run on the [`engine`], which also takes maps of your own.

mod error;
mod judge;
mod kernels;
mod numeric;
mod structures;

pub mod engine;
pub mod functions;
pub mod linear;
// For the command and the Python package.
#[doc(hidden)]
pub mod memory;
pub mod methods;
pub mod models;
pub mod problem;

pub use error::{Error, Result};
pub use models::lowrank::{complete, complete_entries, separate};
pub use models::regression::{fit, predict};
pub use models::restore::{deblur, denoise};
pub use ndarray;
pub use numeric::{Precision, Real};

/// Runs the manual's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/methods.md")]
#[doc = include_str!("../../../docs/functions.md")]
struct Manual;
