//! What a solve leaves for the next one with the same maps.

use crate::linear::KeptSystem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// It only saves work: each part is checked against the new problem before it is used.
#[derive(Clone, Default)]
pub(crate) struct Memory {
    /// ADMM's linear system, with its factor.
    pub system: KeptSystem,
    plan: Arc<Mutex<Kept>>,
}

#[derive(Default)]
pub(crate) struct Kept {
    /// Of the maps' entries.
    pub fingerprint: u64,
    /// The units of the columns and of the rows, up to their level.
    pub equilibration: Option<(Vec<f64>, Vec<f64>)>,
}

impl Memory {
    /// A memory that has taken over this one's parts. So a problem that is solved twice gives the same result.
    pub fn inherited(&self) -> Self {
        Self {
            system: self.system.moved(),
            plan: Arc::new(Mutex::new(std::mem::take(&mut self.plan()))),
        }
    }

    pub fn plan(&self) -> MutexGuard<'_, Kept> {
        self.plan.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
