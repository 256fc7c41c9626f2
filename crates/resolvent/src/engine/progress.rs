//! Watching and cancelling a run.

use super::{Certificate, Criterion};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The state of a run after a step: what observers see, and one row of the trace.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The number of steps taken.
    pub iteration: usize,
    /// The time since the solve began.
    pub seconds: f64,
    /// `‖T z + ε − z‖` before the step, in the map's own norm.
    pub residual: f64,
    /// The relaxation of the step.
    pub relaxation: f64,
    /// The error that the step was allowed.
    pub allowed_error: f64,
    /// A bound on the error that it made.
    pub error: f64,
    /// The certificate, if one was computed after this step.
    pub certificate: Option<Certificate>,
    /// The map's estimate of the relative gap, if it gave one. It is no bound.
    pub estimated_gap: Option<f64>,
    /// Its estimate of the objective's relative error, if it gave one.
    pub estimated_error: Option<f64>,
    /// The relative violation of the optimality conditions, if it was computed in this step.
    pub stationarity: Option<f64>,
    /// The norm of the residuals' average, with [diagnostics](super::Driver::diagnostics).
    pub ergodic_residual: Option<f64>,
    /// The method's termination criteria, with diagnostics.
    pub criterion: Option<Criterion>,
    /// With diagnostics, if the step is one of a plain iteration, to which the bounds apply.
    pub(super) stretch: Option<Stretch>,
    /// The tolerance that the run aims for.
    pub tolerance: f64,
}

/// The steps since the map last changed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub steps: usize,
    /// From their first iterate to the latest, in the map's norm.
    pub distance: f64,
    pub averagedness: f64,
}

/// Stops a run from another thread or a signal handler. Clones share one flag.
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<AtomicBool>);

impl CancelToken {
    /// A token that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the run after its current step, as [`Status::Interrupted`](super::Status::Interrupted).
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Self::cancel`] was called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
