//! Floats, vector kernels, threads, Fourier transforms and factorizations.

pub(crate) mod blocks;
pub(crate) mod blur;
pub(crate) mod cosine;
pub(crate) mod dense;
pub(crate) mod fourier;
pub(crate) mod jacobi;
pub(crate) mod least_squares;
pub(crate) mod memory;
pub(crate) mod pack;
pub(crate) mod parallel;
pub(crate) mod random;
mod real;
pub(crate) mod saddle;
pub(crate) mod scalar;
pub(crate) mod sliding;
pub(crate) mod sparse;
pub(crate) mod statistics;
pub(crate) mod tall;
pub(crate) mod vector;

pub(crate) use real::{EitherView, LARGEST_SINGLE_UNIT, LEAST_SINGLE_TOLERANCE, View, same_type};
pub use real::{Precision, Real};
