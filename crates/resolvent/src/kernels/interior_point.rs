//! Clarabel's interior-point method, one step at a time.
//!
//! Clarabel runs a whole solve in one call, and shows only the last iterate. So it runs on a thread of its own,
//! and reports each step from there.

use crate::error::{Error, Result};
pub(crate) use resolvent_conic::{Claim, Columns, Cone, Outcome, Program, Progress};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::thread::JoinHandle;

pub(crate) struct InteriorPoint {
    program: Arc<Program>,
    /// Each step, and whether it is the last.
    reports: Receiver<(Progress, bool)>,
    is_cancelled: Arc<AtomicBool>,
    worker: Option<JoinHandle<Option<Outcome>>>,
    /// Those that have been reported.
    steps: usize,
}

pub(crate) struct Advance {
    /// `None` if Clarabel could not take the step.
    pub progress: Option<Progress>,
    pub is_last: bool,
}

impl InteriorPoint {
    /// It steps until `stops` says so, or Clarabel gets no further.
    pub fn start(
        program: Program,
        mut stops: impl FnMut(Progress) -> bool + Send + Sync + 'static,
    ) -> Result<Self> {
        let program = Arc::new(program);
        let is_cancelled = Arc::new(AtomicBool::new(false));
        let (sender, reports) = channel();

        let (shared, flag) = (program.clone(), is_cancelled.clone());
        let report = move |progress: Progress| {
            let is_last = stops(progress) || flag.load(Ordering::Relaxed);
            let is_heard = progress.steps == 0 || sender.send((progress, is_last)).is_ok();
            is_last || !is_heard
        };
        let worker = std::thread::Builder::new()
            .spawn(move || shared.solve(Box::new(report)))
            .map_err(|error| Error::Threads(error.to_string()))?;
        Ok(Self { program, reports, is_cancelled, worker: Some(worker), steps: 0 })
    }

    /// Waits for the next step.
    pub fn step(&mut self) -> Advance {
        match self.reports.recv() {
            Ok((progress, is_last)) => {
                self.steps = progress.steps;
                Advance { progress: Some(progress), is_last }
            }
            Err(_) => Advance { progress: None, is_last: true },
        }
    }

    /// The iterate of the latest reported step, which is found by taking all steps again.
    pub fn replay(&self) -> Option<Outcome> {
        let steps = self.steps;
        self.program.solve(Box::new(move |progress| progress.steps >= steps))
    }

    /// Ends the run after the step under way. `None` if Clarabel has failed.
    pub fn finish(&mut self) -> Option<Outcome> {
        self.is_cancelled.store(true, Ordering::Relaxed);
        self.worker.take()?.join().ok().flatten()
    }
}

impl Drop for InteriorPoint {
    fn drop(&mut self) {
        self.finish();
    }
}
