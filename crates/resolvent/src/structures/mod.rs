//! What the problems of the tuned routes are: their data, their geometry and their parameters.
//!
//! A kernel and its certifier both read these, and share nothing else.

pub(crate) mod low_rank;
pub(crate) mod regression;
pub(crate) mod total_variation;
