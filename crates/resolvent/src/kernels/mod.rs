//! Tuned steps, each for one structure. A kernel only steps: it has no defaults, never decides when
//! to stop, and proves nothing.
//!
//! Where one repeats a plain method in a faster form, a test ties the two together, iterate by iterate.

pub(crate) mod interior_point;
pub(crate) mod low_rank;
pub(crate) mod regression;
pub(crate) mod total_variation;
