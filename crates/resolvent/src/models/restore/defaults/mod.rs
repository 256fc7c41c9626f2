//! What is chosen for a user who gives no weight.

pub(super) mod boundary;
pub(super) mod floor;
pub(super) mod method;
pub(super) mod regularizer;
pub(super) mod saturation;
mod spectral_model;
pub(super) mod survey;
pub(super) mod weight;

/// A chosen number is rounded to so many digits, so that the printed one repeats the solve.
pub(super) const DIGITS: usize = 6;
