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

mod certificate;
mod columns;
mod coordinates;
mod design;
mod fitted;
mod loss;
mod newton;
mod problem;
mod request;
mod solver;
mod validation;
mod working_set;

pub use design::Design;
pub use fitted::{Fitted, predict};
pub use loss::Loss;
pub use request::{Fit, fit};
