//! Which features the next Newton step may move.

use crate::structures::regression::Problem;

// The set holds the features in use, and those closest to joining them: twice as many as violate
// their optimality condition, and some spares. It at most doubles in a step. But each step reads
// the whole design, so growth by a small fraction of the features is always allowed.
const SPARES: usize = 10;
const FEATURES_PER_EXTRA_SPARE: usize = 20;
const FEATURES_PER_FREE_ADDITION: usize = 40;
const FEWEST_FREE_ADDITIONS: usize = 100;
const MOST_FREE_ADDITIONS: usize = 400;

/// The most features in a step across processes, which sum their Gram matrix.
const MOST_SHARED: usize = 2000;

pub(crate) struct WorkingSet {
    /// In rising order.
    pub features: Vec<usize>,
    /// How many features are zero and should not be.
    pub violators: usize,
}

struct Candidate {
    feature: usize,
    /// How far it is from its optimality condition, per unit of spread. Negative for a zero
    /// coefficient that has room to spare.
    violation: f64,
}

impl WorkingSet {
    pub fn choose(
        problem: &Problem<'_>,
        weight: f64,
        coefficients: &[f64],
        correlations: impl ExactSizeIterator<Item = (usize, f64)>,
    ) -> Self {
        let count = correlations.len();
        let mut chosen = Vec::new();
        let mut unused = Vec::new();
        for (feature, correlation) in correlations {
            let [l1, l2] = problem.penalties(weight, feature);
            let coefficient = coefficients[feature];
            let (list, miss) = if coefficient == 0.0 {
                (&mut unused, problem.usable_size(correlation) - l1)
            } else {
                (&mut chosen, (correlation - l1.copysign(coefficient) - l2 * coefficient).abs())
            };
            list.push(Candidate { feature, violation: miss / problem.spreads[feature] });
        }

        let violators = unused.iter().filter(|candidate| candidate.violation > 0.0).count();
        let wanted = 2 * violators + SPARES + chosen.len() / FEATURES_PER_EXTRA_SPARE;
        let free =
            (count / FEATURES_PER_FREE_ADDITION).clamp(FEWEST_FREE_ADDITIONS, MOST_FREE_ADDITIONS);
        keep_worst(&mut unused, wanted.min(chosen.len().max(free)));
        chosen.append(&mut unused);
        if problem.team.is_shared() {
            keep_worst(&mut chosen, MOST_SHARED);
        }

        let mut features: Vec<_> = chosen.iter().map(|candidate| candidate.feature).collect();
        features.sort_unstable();
        Self { features, violators }
    }
}

fn keep_worst(candidates: &mut Vec<Candidate>, count: usize) {
    if count < candidates.len() {
        candidates.select_nth_unstable_by(count, |a, b| b.violation.total_cmp(&a.violation));
        candidates.truncate(count);
    }
}
