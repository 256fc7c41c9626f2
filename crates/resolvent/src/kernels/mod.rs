//! Tuned steps, each for one structure. A kernel only steps: it has no defaults, never decides when
//! to stop, and proves nothing.
//!
//! Each repeats a plain method, in a form that is several times as fast on its structure. A test
//! ties the two together, iterate by iterate.

pub(crate) mod low_rank;
pub(crate) mod regression;
pub(crate) mod total_variation;
