//! When the costly parts of a proof are worth a try.

/// A repair that fell short is tried again once the residual has fallen to this share, or the run is twice as long.
const CUT: f64 = 0.3;
/// A run has waited long once it is twice as long as at its last progress, and this many steps more.
const PATIENCE: usize = 100;

#[derive(Default)]
pub(super) struct Pace {
    /// The error when it last halved, and the step then.
    milestone: Option<(f64, usize)>,
    /// The residual at the last repair, and the step then.
    last_repair: Option<(f64, usize)>,
    last_search: usize,
}

impl Pace {
    pub fn note_error(&mut self, error: f64, steps: usize) {
        if 2.0 * error < self.milestone.map_or(f64::INFINITY, |(error, _)| error) {
            self.milestone = Some((error, steps));
        }
    }

    /// Since the last progress.
    pub fn has_waited(&self, steps: usize, since: usize) -> bool {
        let last_progress = self.milestone.map_or(0, |(_, step)| step).max(since);
        steps >= 2 * last_progress + PATIENCE
    }

    pub fn is_repair_due(&self, residual: f64, steps: usize) -> bool {
        self.last_repair.is_none_or(|(last, step)| residual < CUT * last || steps >= 2 * step)
    }

    pub fn note_repair(&mut self, residual: f64, steps: usize) {
        self.last_repair = Some((residual, steps));
    }

    /// A search for a ray comes each time the run has grown by half. Counts the search if it is due.
    pub fn is_search_due(&mut self, steps: usize) -> bool {
        let is_due = steps >= self.last_search + self.last_search / 2;
        if is_due {
            self.last_search = steps;
        }
        is_due
    }
}
