//! A separable loss of a linear model with an elastic net, by proximal Newton steps on working sets.

mod columns;
mod coordinates;
mod gram;
mod loss;
mod moments;
pub(crate) mod multinomial;
mod newton;
mod working_set;

pub(crate) use moments::{GramPath, Moments};
pub(crate) use newton::Newton;
pub(crate) use working_set::WorkingSet;
