//! A separable loss of a linear model with an elastic net, by proximal Newton steps on working sets.

mod columns;
mod coordinates;
mod design;
mod gram;
mod loss;
mod moments;
pub(crate) mod multinomial;
mod newton;
mod problem;
mod working_set;

pub use design::Design;
pub(crate) use design::require_memory;
pub use loss::Loss;
pub(crate) use moments::{GramPath, Moments};
pub(crate) use newton::Newton;
pub(crate) use problem::{Options, Point, Problem};
pub(crate) use working_set::WorkingSet;
