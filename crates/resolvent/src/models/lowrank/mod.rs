//! Low-rank models. [`separate`] splits a matrix into a low-rank and a sparse part:
//!
//! ```text
//! minimize  ½ ‖M − L − S‖² + sparse_weight · ‖S‖₁ + rank_weight · ‖L‖∗
//! ```
//!
//! and [`complete`] fills the gaps in one:
//!
//! ```text
//! minimize  ½ ‖observed(X − Y)‖² + weight · ‖X‖∗
//! ```
//!
//! These are (7.3) and (7.2) of Liang, Fadili and Peyré. NaN marks a missing entry.
//!
//! ```
//! use resolvent::ndarray::Array2;
//!
//! let mut matrix = Array2::<f64>::ones((5, 10));
//! matrix[[2, 3]] = 2.0;
//! let parts = resolvent::separate(&matrix).exact().solve()?;
//! assert!((parts.sparse()[[2, 3]] - 1.0).abs() < 1e-2);
//!
//! matrix[[2, 3]] = f64::NAN;
//! let filled = resolvent::complete(&matrix).weight(0.01).solve()?;
//! assert!((filled.predict(2, 3) - 1.0).abs() < 1e-2);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod complete;
mod completion;
mod levels;
mod noise;
mod refit;
mod selection;
mod separate;
mod separation;
mod working;

pub use complete::{Complete, complete, complete_entries};
pub use completion::Completion;
pub use levels::Center;
pub use separate::{Separate, separate};
pub use separation::Separation;
