//! When the costly parts of a proof are worth a try.

// After a repair that fell short, the next waits until the residual has fallen by the root of what the gap lacked,
// within these limits, or until the run is twice as long.
const CUTS: (f64, f64) = (0.05, 0.7);
/// A run has waited long once it is twice as long as at its last progress, and this many steps more.
const PATIENCE: usize = 100;
/// A search for a ray, or a proof after a wide gap, comes when the run has grown by this factor.
const GROWTH: f64 = 1.4;
/// The cones' penalties get a look when the run has grown by this factor, and by this many steps more.
const BALANCE_GROWTH: f64 = 1.125;
const BALANCE_WAIT: f64 = 30.0;

#[derive(Default)]
pub(super) struct Pace {
    /// The error when it last halved, and the step then.
    milestone: Option<(f64, usize)>,
    /// The residual below which the next repair is due, and the step of the last.
    next_repair: Option<(f64, usize)>,
    last_search: usize,
    last_balance: usize,
    pub last_proof: usize,
}

impl Pace {
    pub fn note_error(&mut self, error: f64, steps: usize) {
        if error < 0.5 * self.milestone.map_or(f64::INFINITY, |(error, _)| error) {
            self.milestone = Some((error, steps));
        }
    }

    /// With `patience` times the usual, since the last progress and since the step `since`.
    pub fn has_waited(&self, steps: usize, since: usize, patience: usize) -> bool {
        let last_progress = self.milestone.map_or(0, |(_, step)| step).max(since);
        steps >= 2 * last_progress + patience * PATIENCE
    }

    pub fn is_repair_due(&self, residual: f64, steps: usize) -> bool {
        self.next_repair.is_none_or(|(due, step)| residual < due || steps >= 2 * step)
    }

    /// `shortfall` is the gap that the repair left, over the allowed one.
    pub fn note_repair(&mut self, residual: f64, shortfall: f64, steps: usize) {
        let cut = shortfall.recip().sqrt().max(CUTS.0).min(CUTS.1);
        self.next_repair = Some((cut * residual, steps));
    }

    /// Counts the search if it is.
    pub fn is_search_due(&mut self, steps: usize) -> bool {
        let is_due = steps as f64 >= GROWTH * self.last_search as f64;
        if is_due {
            self.last_search = steps;
        }
        is_due
    }

    /// Likewise, for a look at the cones' penalties.
    pub fn is_balance_due(&mut self, steps: usize) -> bool {
        let is_due = steps as f64 >= BALANCE_GROWTH * self.last_balance as f64 + BALANCE_WAIT;
        if is_due {
            self.last_balance = steps;
        }
        is_due
    }

    pub fn has_grown_since_proof(&self, steps: usize) -> bool {
        steps as f64 >= GROWTH * (self.last_proof + PATIENCE / 10) as f64
    }
}
