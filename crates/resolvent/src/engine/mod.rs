//! The inexact, relaxed Krasnosel'skiĭ–Mann iteration that every method runs on:
//!
//! ```text
//! z ← z + λₖ (T z + εₖ − z)
//! ```
//!
//! If `T` is α-averaged and has a fixed point, the iteration finds one whenever the relaxations λₖ
//! stay inside (0, 1/α) and the errors ‖εₖ‖ are summable (Liang, Fadili and Peyré, *Convergence
//! Rates with Inexact Non-expansive Operators*, §3).
//!
//! A [`Driver`] runs a [`FixedPointMap`]. A plain `T` needs only [`Operator::apply`], and a closure
//! will do:
//!
//! ```
//! use resolvent::engine::{Driver, Iteration, Status};
//!
//! let cosine = |z: &[f64], image: &mut [f64]| image[0] = z[0].cos();
//! let mut iteration = Iteration::new(cosine, vec![0.0]);
//! let summary = Driver::new().tolerance(1e-12).run(&mut iteration)?;
//! assert_eq!(summary.status(), Status::Converged);
//! assert!((iteration.point()[0] - 0.739_085_133_215).abs() < 1e-11);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod acceleration;
mod certificate;
mod driver;
mod iteration;
mod map;
mod momentum;
mod operator;
mod progress;
pub mod rates;
mod sampling;
mod schedule;
mod stopping;
mod summary;
mod team;

pub use acceleration::Acceleration;
pub use certificate::Certificate;
pub use driver::Driver;
pub use iteration::Iteration;
pub use map::{FixedPointMap, Step, StepReport};
pub(crate) use momentum::Momentum;
pub(crate) use operator::Relaxed;
pub use operator::{Criterion, Operator};
pub use progress::{CancelToken, Progress};
pub use sampling::{sampled_averagedness, sampled_quasi_averagedness};
pub use schedule::{ErrorBudget, Relaxation};
pub use stopping::StoppingRule;
pub use summary::{Status, Summary};
pub use team::{Collective, Team};
