//! Floats, vector kernels, threads and Fourier transforms.

pub(crate) mod fourier;
pub(crate) mod parallel;
mod real;
pub(crate) mod vector;

pub(crate) use real::{EitherView, View};
pub use real::{Precision, Real};
