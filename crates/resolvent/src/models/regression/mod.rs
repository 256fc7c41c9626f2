//! Sparse linear regression and classification:
//!
//! ```text
//! minimize  mean loss(yᵢ, ⟨xᵢ, w⟩ + intercept) + weight · (r ‖w‖₁ + (1 − r)/2 ‖w‖²)
//! ```
//!
//! with the L1 ratio `r`. For the squared loss, the weight is scikit-learn's `alpha`.
//!
//! ```
//! use resolvent::ndarray::array;
//!
//! let design = array![[1.0, 0.3], [2.0, -0.2], [3.0, -0.2], [4.0, 0.3]];
//! let fitted = resolvent::fit(&design, &[3.0, 5.0, 7.0, 9.0]).weight(0.125).solve()?;
//! assert!((fitted.coefficients()[0] - 1.9).abs() < 1e-6 && fitted.coefficients()[1] == 0.0);
//! assert!((fitted.predict(&array![[2.5, 0.0]])?[0] - 6.0).abs() < 1e-6);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod fitted;
mod folds;
mod path;
mod request;
mod validation;

pub use crate::structures::regression::{Design, Loss};
pub use fitted::{Fitted, predict};
pub use folds::Fold;
pub use request::{Fit, fit};
pub use validation::HeldOut;
