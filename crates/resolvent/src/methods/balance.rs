//! Automatic steps for methods in which any step converges.
//!
//! The bounds are least when the primal and the dual distances to a solution weigh the same. How
//! far each side has moved lately stands in for its distance. Looks are ever rarer and finite in
//! number, so the steps' changes are summable (Liang, Fadili and Peyré, §6).

use crate::engine::Team;
use crate::numeric::Real;
use crate::numeric::vector::distance;

// The wait between two looks grows by one with each, within limits, and by a share of the run.
const SHORTEST_WAIT: usize = 3;
const LONGEST_WAIT: usize = 13;
const STEPS_PER_EXTRA_WAIT: usize = 8;
const MOST_LOOKS: usize = 70;

// A step changes by a factor between these, or its inverse. A smaller change is not worth a new
// factorization or a lost history.
pub(crate) const LEAST_FACTOR: f64 = 1.4;
const GREATEST_FACTOR: f64 = 10.0;
/// Steps stay within this and its inverse, whose squares `f32` still holds.
const LONGEST_STEP: f64 = 1e18;

/// When a step may change.
#[derive(Default)]
pub(crate) struct Looks {
    next: usize,
    count: usize,
}

impl Looks {
    pub fn is_due(&self, index: usize) -> bool {
        index > self.next && self.count < MOST_LOOKS
    }

    /// Counts a look in step `index`, and returns how many there have been.
    pub fn count(&mut self, index: usize) -> usize {
        self.next =
            index + (SHORTEST_WAIT + self.count).min(LONGEST_WAIT) + index / STEPS_PER_EXTRA_WAIT;
        self.count += 1;
        self.count
    }
}

#[derive(Default)]
pub(super) struct Balance<T> {
    marks: Vec<Vec<T>>,
    looks: Looks,
    /// The processes over which the vectors' entries, or for a ratio the terms, are spread.
    pub team: Team,
}

impl<T: Real> Balance<T> {
    pub fn is_due(&self, index: usize) -> bool {
        self.looks.is_due(index)
    }

    /// How far each of `vectors` has moved since the last look, unless this is the first.
    pub fn look(&mut self, index: usize, vectors: Vec<Vec<T>>) -> Option<Vec<f64>> {
        let moves = self.own_moves(index, vectors)?;
        Some(moves.into_iter().map(|moved| self.team.norm(moved)).collect())
    }

    fn own_moves(&mut self, index: usize, vectors: Vec<Vec<T>>) -> Option<Vec<f64>> {
        let earlier = std::mem::replace(&mut self.marks, vectors);
        (self.looks.count(index) > 1).then(|| {
            earlier.iter().zip(&self.marks).map(|(then, now)| distance(then, now)).collect()
        })
    }

    /// The ratio of the points' movement to the duals', over all terms with their weights.
    pub fn ratio(
        &mut self,
        index: usize,
        pairs: Vec<(Vec<T>, Vec<T>)>,
        weights: &[f64],
    ) -> Option<f64> {
        let moves = self.own_moves(index, pairs.into_iter().flat_map(<[_; 2]>::from).collect())?;
        let total = |side: usize, power: i32| {
            moves
                .chunks(2)
                .zip(weights)
                .map(|(moves, weight)| moves[side].powi(2) * weight.powi(power))
                .sum::<f64>()
        };
        let [points, duals] = self.team.totals([total(0, 1), total(1, -1)]);
        Some((points / duals).sqrt())
    }
}

/// Moves `value` halfway to `target` on a logarithmic scale, if that is worth it. Says whether it moved.
pub(crate) fn nudge(value: &mut f64, target: f64) -> bool {
    let factor = (target / *value).sqrt().clamp(GREATEST_FACTOR.recip(), GREATEST_FACTOR);
    let is_slight = (LEAST_FACTOR.recip()..=LEAST_FACTOR).contains(&factor);
    if is_slight || !(LONGEST_STEP.recip()..=LONGEST_STEP).contains(&(*value * factor)) {
        return false;
    }
    *value *= factor;
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_moves_halfway_but_not_by_little_by_much_or_to_nan() {
        for (target, expected) in [(9.0, 3.0), (1.5, 1.0), (1e-9, 0.1), (f64::NAN, 1.0)] {
            let mut step = 1.0;
            assert_eq!(nudge(&mut step, target), expected != 1.0);
            assert_eq!(step, expected);
        }
    }
}
