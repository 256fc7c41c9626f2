//! A quadratic with an elastic net, from its Gram matrix: a few sweeps, and then an active-set method.
//!
//! Sweeps crawl along the valleys that correlated columns make. With the signs held, the minimum is one
//! linear solve away. The method goes towards it until a coefficient reaches zero, drops that, and at the
//! minimum admits the worst violator (Lawson and Hanson). Each such change updates a Cholesky factor.

use super::columns::row;
use crate::numeric::vector::{sum, update, vectorized};
use crate::structures::regression::Problem;
use ndarray::Array2;

/// This share of its diagonal keeps the factor of dependent columns definite. The step then runs along
/// their null space until one of them drops out.
const JITTER: f64 = 1e-14;
// A violation counts above this share of the penalty, and this share of what cancels in a correlation.
const TIE: f64 = 1e-14;
const ROUNDING: f64 = 1e-15;
const CHANGES_PER_FEATURE: usize = 10;
// So many sweeps cost about as much as a factor, and come first.
const FEWEST_SWEEPS: usize = 8;
const FEATURES_PER_SWEEP: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Penalty {
    pub l1: f64,
    pub l2: f64,
    pub is_non_negative: bool,
}

impl Penalty {
    pub fn of(problem: &Problem<'_>, weight: f64, feature: usize) -> Self {
        let [l1, l2] = problem.penalties(weight, feature);
        Self { l1, l2, is_non_negative: problem.options.is_non_negative }
    }

    /// The minimizer of `diagonal / 2 · w² − free · w`, plus this penalty.
    #[inline(always)]
    pub fn shrink(self, free: f64, diagonal: f64) -> f64 {
        if free.abs() <= (1.0 + TIE) * self.l1
            || diagonal <= 0.0
            || (self.is_non_negative && free < 0.0)
        {
            return 0.0;
        }
        (free - self.l1.copysign(free)) / (diagonal + self.l2)
    }

    fn has_kink(self) -> bool {
        self.l1 > 0.0 || self.is_non_negative
    }
}

pub(crate) struct GramModel<'a> {
    pub gram: &'a Array2<f64>,
    pub penalties: &'a [Penalty],
    pub coefficients: &'a mut [f64],
    /// Minus the quadratic's gradient at the coefficients.
    pub correlations: &'a mut [f64],
}

/// The Cholesky factor for the features in use. It can serve several models of one Gram matrix.
#[derive(Default)]
pub(crate) struct ActiveSet {
    members: Vec<Member>,
    rows: Vec<Vec<f64>>,
}

#[derive(Clone, Copy)]
struct Member {
    feature: usize,
    sign: f64,
    /// That which is in the factor.
    l2: f64,
}

impl GramModel<'_> {
    /// Sweeps until no change is above `accuracy` in the matrix's norm, or else solves exactly.
    pub fn minimize(&mut self, set: &mut ActiveSet, accuracy: f64, is_spent: &dyn Fn() -> bool) {
        let used = self.coefficients.iter().filter(|&&value| value != 0.0).count();
        for _ in 0..FEWEST_SWEEPS + used / FEATURES_PER_SWEEP {
            if self.sweep() <= accuracy {
                return;
            }
        }
        self.solve(set, is_spent);
    }

    /// Returns the largest change.
    fn sweep(&mut self) -> f64 {
        let mut largest = 0.0_f64;
        for feature in 0..self.coefficients.len() {
            let diagonal = self.gram[[feature, feature]];
            let before = self.coefficients[feature];
            let next = self.penalties[feature]
                .shrink(self.correlations[feature] + diagonal * before, diagonal);
            self.set(feature, next);
            largest = largest.max((next - before).abs() * diagonal.sqrt());
        }
        largest
    }

    fn set(&mut self, feature: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.coefficients[feature], value);
        if change != 0.0 {
            let column = row(self.gram, feature);
            vectorized!(update(self.correlations, [column], |own, [entry]| own - change * entry));
        }
    }

    /// The active-set method.
    pub fn solve(&mut self, set: &mut ActiveSet, is_spent: &dyn Fn() -> bool) {
        set.follow(self);
        // Rounding can turn a newcomer back at once, and then would for ever.
        let mut is_barred = vec![false; self.coefficients.len()];
        for _ in 0..CHANGES_PER_FEATURE * (self.coefficients.len() + 1) {
            let direction = set.direction(self);
            let (length, blocking) = self.longest_step(set, &direction);
            for (member, change) in set.members.iter().zip(direction) {
                self.set(member.feature, self.coefficients[member.feature] + length * change);
            }

            if let Some(place) = blocking {
                let feature = set.members[place].feature;
                self.set(feature, 0.0);
                is_barred[feature] |= length == 0.0;
                set.remove(place);
            } else if let Some(feature) = self.worst_violator(set, &is_barred) {
                set.admit(self, feature, self.correlations[feature].signum());
            } else {
                return;
            }
            if is_spent() {
                return;
            }
        }
    }

    /// At most one, with the member whose sign ends it.
    fn longest_step(&self, set: &ActiveSet, direction: &[f64]) -> (f64, Option<usize>) {
        let mut longest = (1.0, None);
        for (place, (member, &change)) in set.members.iter().zip(direction).enumerate() {
            let length = (-self.coefficients[member.feature] / change).max(0.0);
            let is_blocking =
                self.penalties[member.feature].has_kink() && change * member.sign < 0.0;
            if is_blocking && length < longest.0 {
                longest = (length, Some(place));
            }
        }
        longest
    }

    fn worst_violator(&self, set: &ActiveSet, is_barred: &[bool]) -> Option<usize> {
        let spread = |feature: usize| self.gram[[feature, feature]].sqrt();
        let mut is_out = is_barred.to_vec();
        let mut magnitude = 0.0;
        for member in &set.members {
            is_out[member.feature] = true;
            magnitude += self.coefficients[member.feature].abs() * spread(member.feature);
        }

        let mut worst = (ROUNDING * magnitude, None);
        for feature in
            (0..is_out.len()).filter(|&feature| !is_out[feature] && spread(feature) > 0.0)
        {
            let Penalty { l1, is_non_negative, .. } = self.penalties[feature];
            let correlation = self.correlations[feature];
            let size = if is_non_negative { correlation } else { correlation.abs() };
            let violation = (size - (1.0 + TIE) * l1) / spread(feature);
            if violation > worst.0 {
                worst = (violation, Some(feature));
            }
        }
        worst.1
    }
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    vectorized!(sum([a, &b[..a.len()]], |[a, b]| a * b))
}

impl ActiveSet {
    /// Makes the members those of the model's coefficients.
    fn follow(&mut self, model: &GramModel<'_>) {
        if self.members.iter().any(|member| member.l2 != model.penalties[member.feature].l2) {
            *self = Self::default();
        }
        let mut is_member = vec![false; model.coefficients.len()];
        for place in (0..self.members.len()).rev() {
            let feature = self.members[place].feature;
            self.members[place].sign = model.coefficients[feature].signum();
            is_member[feature] = true;
            if model.coefficients[feature] == 0.0 {
                self.remove(place);
            }
        }
        for (feature, &value) in model.coefficients.iter().enumerate() {
            if value != 0.0 && !is_member[feature] && model.gram[[feature, feature]] > 0.0 {
                self.admit(model, feature, value.signum());
            }
        }
    }

    fn admit(&mut self, model: &GramModel<'_>, feature: usize, sign: f64) {
        let l2 = model.penalties[feature].l2;
        let column = row(model.gram, feature);
        let mut line: Vec<_> = self.members.iter().map(|member| column[member.feature]).collect();
        self.substitute(&mut line);

        let diagonal = column[feature] + l2;
        line.push(((diagonal - inner(&line, &line)).abs() + JITTER * diagonal).sqrt());
        self.rows.push(line);
        self.members.push(Member { feature, sign, l2 });
    }

    /// Givens rotations make the later rows triangular again.
    fn remove(&mut self, place: usize) {
        self.members.remove(place);
        self.rows.remove(place);
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        for line in &mut self.rows[place..] {
            for (column, &(cosine, sine)) in (place..).zip(&rotations) {
                let [left, right] = [line[column], line[column + 1]];
                line[column] = cosine * left + sine * right;
                line[column + 1] = cosine * right - sine * left;
            }
            let excess = line.pop().expect("it has an entry too many");
            let diagonal = line.last_mut().expect("and its diagonal");
            let size = diagonal.hypot(excess);
            rotations.push((*diagonal / size, excess / size));
            *diagonal = size;
        }
    }

    /// Solves with the lower factor.
    fn substitute(&self, values: &mut [f64]) {
        for (place, line) in self.rows.iter().enumerate() {
            values[place] = (values[place] - inner(&values[..place], line)) / line[place];
        }
    }

    /// Newton's, with the signs held.
    fn direction(&self, model: &GramModel<'_>) -> Vec<f64> {
        let slope = |member: &Member| {
            let Penalty { l1, l2, .. } = model.penalties[member.feature];
            model.correlations[member.feature]
                - l1 * member.sign
                - l2 * model.coefficients[member.feature]
        };
        let mut values: Vec<_> = self.members.iter().map(slope).collect();
        self.substitute(&mut values);
        for (place, line) in self.rows.iter().enumerate().rev() {
            values[place] /= line[place];
            let value = values[place];
            vectorized!(
                update(&mut values[..place], [&line[..place]], |own, [entry]| own - value * entry)
            );
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_meets_the_optimality_conditions_for_nearly_dependent_columns() {
        let bump = |(sample, feature)| (-(sample as f64 - feature as f64).powi(2) / 32.0).exp();
        let design = Array2::from_shape_fn((60, 60), bump);
        let gram = design.t().dot(&design);
        let at_zero = design.t().dot(&(&design.column(20) - &design.column(27) + 0.1));

        for is_non_negative in [false, true] {
            let mut set = ActiveSet::default();
            let mut coefficients = vec![0.0; 60];
            let mut correlations = at_zero.to_vec();
            for (l1, l2) in [(1.0, 0.0), (1e-4, 0.0), (1e-2, 1e-3)] {
                let penalties = [Penalty { l1, l2, is_non_negative }; 60];
                GramModel {
                    gram: &gram,
                    penalties: &penalties,
                    coefficients: &mut coefficients,
                    correlations: &mut correlations,
                }
                .minimize(&mut set, 0.0, &|| false);

                let slopes = &at_zero - gram.dot(&ndarray::aview1(&coefficients));
                for (&value, slope) in coefficients.iter().zip(slopes) {
                    assert!((penalties[0].shrink(value + slope, 1.0) - value).abs() < 1e-9);
                }
            }
        }
    }
}
