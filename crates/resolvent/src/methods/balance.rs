//! Automatic steps for methods in which any step converges.
//!
//! The bounds are least when the primal and the dual distances to a solution weigh the same. How
//! far each side has moved lately stands in for its distance. Looks are ever rarer and finite in
//! number, so the steps' changes are summable (Liang, Fadili and Peyré, §6).

use crate::engine::Team;
use crate::numeric::Real;
use crate::numeric::vector::distance;

const MOST_LOOKS: usize = 70;

#[derive(Default)]
pub(super) struct Balance<T> {
    marks: Vec<Vec<T>>,
    next: usize,
    looks: usize,
    /// The processes over which the vectors' entries, or for a ratio the terms, are spread.
    pub team: Team,
}

impl<T: Real> Balance<T> {
    pub fn is_due(&self, index: usize) -> bool {
        index > self.next && self.looks < MOST_LOOKS
    }

    /// How far each of `vectors` has moved since the last look, unless this is the first.
    pub fn look(&mut self, index: usize, vectors: Vec<Vec<T>>) -> Option<Vec<f64>> {
        let moves = self.own_moves(index, vectors)?;
        Some(moves.into_iter().map(|moved| self.team.norm(moved)).collect())
    }

    fn own_moves(&mut self, index: usize, vectors: Vec<Vec<T>>) -> Option<Vec<f64>> {
        self.next = index + 3 + self.looks.min(10) + index / 8;
        self.looks = self.looks + 1;
        let earlier = std::mem::replace(&mut self.marks, vectors);
        (self.looks > 1).then(|| {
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

/// Moves `value` halfway to `target` on a logarithmic scale, and at most tenfold. Small changes are
/// not worth a new factorization or a lost history. Says whether it moved.
pub(super) fn nudge(value: &mut f64, target: f64) -> bool {
    let factor = (target / *value).sqrt().clamp(0.1, 10.0);
    let is_worthwhile =
        !(0.7..=1.4).contains(&factor) && (1e-18..=1e18).contains(&(*value * factor));
    if is_worthwhile {
        *value *= factor;
    }
    is_worthwhile
}
