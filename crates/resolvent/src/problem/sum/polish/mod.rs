//! Taking a nearly optimal candidate to where its equations hold to rounding, for a problem with a cheap factor.
//!
//! Each repair is iterative refinement of a least change. The judge holds every equation to its own terms, however
//! small, so two things differ from the usual. An entry moves in proportion to its size. And an entry that a change
//! all but cancels becomes an exact zero, since an equation whose terms only tend to zero never holds.

mod active;
mod dual;
mod point;

pub(super) use active::ActiveSet;
pub(super) use dual::{repair_dual, repair_separator};
pub(super) use point::{
    Held, has_smooth_edge, repair_direction, repair_point, repair_without_round_off,
};

use crate::numeric::vector::{add, dot, norm};

/// The regularization of a least change whose equations have length one.
pub(super) const SHIFT: f64 = 1e-12;
/// A change below this share of the largest is noise, and leaves a zero as it is.
const NOISE: f64 = 1e-7;
/// An entry that a change cuts to this share of itself is cancelled.
const CANCELLED: f64 = 1e-4;
/// The first rounds take all misses down as far as they go. The later ones mend the equations that still fail.
const FULL_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 40;
const MOST_FACTORIZATIONS: usize = 8;

/// What an equation misses by.
#[derive(Clone, Copy)]
struct Miss {
    value: f64,
    /// In the problem's units.
    level: f64,
    fails: bool,
}

enum Next {
    Solve,
    Factorize,
    End,
}

/// Decides from round to round whether the factor still serves.
struct Rounds {
    count: usize,
    factorizations: usize,
    is_fresh: bool,
    /// The largest miss that the present round is to mend.
    level: f64,
}

impl Rounds {
    fn new() -> Self {
        Self { count: 0, factorizations: 0, is_fresh: false, level: f64::INFINITY }
    }

    fn next(&mut self, misses: &[Miss], has_new_equations: bool) -> Next {
        let has_failures = misses.iter().any(|miss| miss.fails);
        let counts = |miss: &&Miss| miss.fails || !has_failures && self.count < FULL_ROUNDS;
        let level = misses.iter().filter(counts).map(|miss| miss.level).fold(0.0, f64::max);
        let progress = level / std::mem::replace(&mut self.level, level);
        self.count += 1;

        let has_mended_failures = self.count > FULL_ROUNDS + 1;
        let is_stuck = self.is_fresh
            && progress > 0.5
            && !has_new_equations
            && (has_mended_failures || !has_failures || level > SHIFT);
        if !level.is_normal() || is_stuck || self.count > MOST_ROUNDS {
            return Next::End;
        }
        let is_slow = has_failures && progress > 0.1 && !self.is_fresh;
        self.is_fresh = self.factorizations == 0 || has_new_equations || is_slow;
        if !self.is_fresh {
            return Next::Solve;
        }
        self.factorizations += 1;
        if self.factorizations > MOST_FACTORIZATIONS { Next::End } else { Next::Factorize }
    }

    /// The rounding of a large equation would drown the misses of the small ones.
    fn to_mend(&self, miss: Miss) -> f64 {
        if self.count <= FULL_ROUNDS || miss.level <= self.level { miss.value } else { 0.0 }
    }
}

/// A change, and what it does to the equations.
struct Change {
    values: Vec<f64>,
    effect: Vec<f64>,
}

/// The mix of regularized solves whose effect is nearest to the `targets`, by the generalized conjugate residual
/// method. The regularization damps the few directions that the equations barely see, and this restores them.
fn solve_undamped(
    mut targets: Vec<f64>,
    mut solve: impl FnMut(&[f64]) -> Option<Change>,
) -> Option<Vec<f64>> {
    let goal = NOISE * norm(&targets);
    let mut total: Option<Vec<f64>> = None;
    let mut earlier: Vec<Change> = Vec::new();
    while earlier.len() < MOST_FACTORIZATIONS && norm(&targets) > goal {
        let mut change = solve(&targets)?;
        for other in &earlier {
            let overlap = dot(&change.effect, &other.effect) / dot(&other.effect, &other.effect);
            add(&mut change.values, -overlap, &other.values);
            add(&mut change.effect, -overlap, &other.effect);
        }
        let gain = dot(&change.effect, &targets);
        let length = gain / dot(&change.effect, &change.effect);
        // What it cannot cut by much is a contradiction among the equations.
        if !length.is_finite() || (total.is_some() && length * gain < 0.1 * dot(&targets, &targets))
        {
            break;
        }
        add(total.get_or_insert_with(|| vec![0.0; change.values.len()]), length, &change.values);
        add(&mut targets, -length, &change.effect);
        earlier.push(change);
    }
    total
}

/// `size` gives an entry's change in the problem's units.
fn apply_changes(values: &mut [f64], changes: &[f64], size: impl Fn(usize) -> f64) {
    let largest = (0..values.len()).map(&size).fold(0.0, f64::max);
    for (index, (value, change)) in values.iter_mut().zip(changes).enumerate() {
        let is_noise = *value == 0.0 && size(index) <= NOISE * largest;
        let is_cancelled = (*value + change).abs() <= CANCELLED * value.abs();
        *value = if is_noise || is_cancelled { 0.0 } else { *value + change };
    }
}
