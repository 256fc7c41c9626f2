//! When a proof is worth its cost, which is that of several steps.

// Periodic proofs thin out. The interval is at first as long as the run so far, then a constant plus
// a share of the run, and never above a limit.
const SHORTEST_INTERVAL: usize = 2;
const BASE_INTERVAL: usize = 8;
const STEPS_PER_EXTRA_WAIT: usize = 10;
const LONGEST_INTERVAL: usize = 100;

// The gap is estimated as a multiple of the relative residual, and each proof measures that multiple
// anew, with a margin. A promising estimate gets its proof unless the last is very recent. Without
// one, a proof still comes after a constant plus a share of the run.
pub(super) const FIRST_MULTIPLE: f64 = 0.1;
const MARGIN: f64 = 1.2;
const STEPS_PER_WAIT_IF_PROMISING: usize = 16;
const PATIENCE: usize = 30;
const STEPS_PER_EXTRA_PATIENCE: usize = 3;

/// What a route asks for after a step.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Proof {
    Later,
    Now,
    Periodically,
    /// When the route's relative residual promises a small gap.
    ByEstimate,
}

pub(super) struct Timing {
    pub steps: usize,
    last_proof: usize,
    multiple: f64,
    relative_residual: Option<f64>,
}

impl Timing {
    pub fn new() -> Self {
        Self { steps: 0, last_proof: 0, multiple: FIRST_MULTIPLE, relative_residual: None }
    }

    pub fn count_step(&mut self, relative_residual: Option<f64>) {
        self.steps += 1;
        self.relative_residual = relative_residual;
    }

    pub fn estimated_gap(&self) -> Option<f64> {
        self.relative_residual.map(|residual| self.multiple * residual)
    }

    pub fn is_due(&self, wish: Proof, tolerance: f64) -> bool {
        let waited = self.steps - self.last_proof;
        match wish {
            Proof::Later => false,
            Proof::Now => true,
            Proof::Periodically => {
                let early = SHORTEST_INTERVAL + self.last_proof;
                let late = BASE_INTERVAL + self.last_proof / STEPS_PER_EXTRA_WAIT;
                self.steps == 1 || waited >= early.min(late).min(LONGEST_INTERVAL)
            }
            Proof::ByEstimate => {
                let is_promising = self.estimated_gap().is_some_and(|gap| gap <= tolerance);
                (is_promising && waited > self.steps / STEPS_PER_WAIT_IF_PROMISING)
                    || waited >= PATIENCE + self.steps / STEPS_PER_EXTRA_PATIENCE
            }
        }
    }

    /// `gap` is the relative gap that the proof's own candidate left.
    pub fn count_proof(&mut self, gap: Option<f64>) {
        self.last_proof = self.steps;
        if let (Some(gap), Some(residual)) = (gap, self.relative_residual)
            && (gap / residual).is_normal()
        {
            self.multiple = MARGIN * gap.abs() / residual;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The steps after which proofs come, if the gap is ten times a residual that falls as `1 / k²`.
    fn proofs(wish: Proof, steps: usize) -> Vec<usize> {
        let mut timing = Timing::new();
        let mut proofs = Vec::new();
        for step in 1..=steps {
            let residual = (step as f64).powi(-2);
            timing.count_step(Some(residual));
            if timing.is_due(wish, 1e-4) {
                timing.count_proof(Some(10.0 * residual));
                proofs.push(step);
            }
        }
        proofs
    }

    #[test]
    fn proofs_are_few_and_come_soon_after_the_gap_closes() {
        // The gap is within the tolerance from step 317 on.
        for wish in [Proof::Periodically, Proof::ByEstimate] {
            let proofs = proofs(wish, 400);
            let last = proofs.iter().position(|&step| step >= 317).unwrap();
            assert!(last < 25 && proofs[last] < 360, "{proofs:?}");
        }
    }
}
