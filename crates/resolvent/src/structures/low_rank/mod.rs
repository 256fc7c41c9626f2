//! A loss on a matrix's entries plus its nuclear norm.

mod matrix;

pub(crate) use crate::functions::singular::Factors;
pub(crate) use matrix::{Matrix, working_scale};

/// `Σ loss(M − L) + rank_weight · ‖L‖∗`, in working units.
#[derive(Clone, Copy)]
pub(crate) struct Model {
    /// Where the squared loss turns into a line: the sparse weight. Infinite for completion.
    pub width: f64,
    pub rank_weight: f64,
    pub is_non_negative: bool,
    /// The loss is `width · |r|` throughout.
    pub is_exact: bool,
}
