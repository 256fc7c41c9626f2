//! Step sizes that a user picks.

use crate::error::{Result, require_positive};
use std::sync::Arc;

/// A step size γ for each iteration. A number converts into a constant one.
#[derive(Clone)]
pub struct StepSize(Arc<dyn Fn(usize) -> f64 + Send + Sync>);

impl StepSize {
    /// A step that varies with the iteration's index k. Each is checked against the method's
    /// condition. Convergence also needs a positive limit γ with `Σ λₖ |γₖ − γ| < ∞`, which no run
    /// can check (Liang, Fadili and Peyré, Theorem 6.4).
    pub fn schedule(step: impl Fn(usize) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(step))
    }

    /// Sets `step` for iteration `index`, and says whether it changed.
    pub(super) fn update(&self, index: usize, step: &mut f64) -> Result<bool> {
        let next = require_positive("step size", self.0(index))?;
        Ok(std::mem::replace(step, next) != next)
    }
}

impl From<f64> for StepSize {
    fn from(step: f64) -> Self {
        Self::schedule(move |_| step)
    }
}
