//! Fast, certified solvers for large nonsmooth convex problems, by operator splitting.

mod error;
mod numeric;

pub mod engine;

pub use error::{Error, Result};
pub use ndarray;
pub use numeric::{Precision, Real};
