//! The penalty's part of the dual, at correlations that are known only to their rounding.
//!
//! A correlation counts as larger by its rounding, which keeps the bound true for the given design. But
//! the dual of a feature with next to no penalty would have to meet an equation, which no computed
//! correlation does. That one counts as smaller by its rounding. The bound is then true for a design
//! whose column differs by as little, in the root mean square and as a share of its spread.

use super::ROUNDING;
use crate::structures::regression::Problem;

/// A penalty is next to none below this multiple of the rounding. Scaling the dual down by the ratio of
/// the two would cost about its square.
const RESOLVED: f64 = 1e4;

/// A feature, and its correlation with a dual's residuals.
pub(in super::super) type Correlation = (usize, f64);

pub(super) struct PenaltyDual<'a> {
    problem: &'a Problem<'a>,
    weight: f64,
    /// That of a correlation, over the size of its feature.
    rounding: f64,
}

impl<'a> PenaltyDual<'a> {
    /// `size` is the residuals' root mean square.
    pub fn new(problem: &'a Problem<'a>, weight: f64, size: f64) -> Self {
        // The errors of a sum grow about as the root of its length.
        let samples = problem.team.total(problem.targets.len() as f64);
        Self { problem, weight, rounding: (4.0 * ROUNDING + f64::EPSILON * samples.sqrt()) * size }
    }

    fn rounding_of(&self, feature: usize) -> f64 {
        let problem = self.problem;
        let unshifted = problem.centres[feature] - problem.shifts[feature];
        self.rounding * (problem.spreads[feature] + unshifted.abs())
    }

    fn is_resolved(&self, feature: usize) -> bool {
        self.weight * self.problem.unit(feature) >= RESOLVED * self.rounding_of(feature)
    }

    /// What the penalty must hold.
    pub fn size(&self, (feature, correlation): Correlation) -> f64 {
        let own =
            if self.problem.options.is_non_negative { correlation } else { correlation.abs() };
        let rounding = self.rounding_of(feature);
        let size = if self.is_resolved(feature) { own + rounding } else { own - rounding };
        if size.is_nan() { f64::INFINITY } else { size.max(0.0) }
    }

    /// The largest multiple of the dual, up to one, that the L1 part of the penalty holds by itself.
    pub fn feasible_scale(&self, correlations: impl Iterator<Item = Correlation>) -> f64 {
        let mut scale = 1.0;
        for correlation in correlations {
            let [l1, _] = self.problem.penalties(self.weight, correlation.0);
            let [held, size] = [(1.0 - ROUNDING) * l1, self.size(correlation)];
            if scale * size > held {
                scale = held / size;
            }
        }
        scale
    }

    /// At `scale` times the dual.
    pub fn conjugate(&self, correlations: impl Iterator<Item = Correlation>, scale: f64) -> f64 {
        let mut total = 0.0;
        for correlation in correlations {
            let [l1, l2] = self.problem.penalties(self.weight, correlation.0);
            let excess = scale * self.size(correlation) - l1;
            if excess > 0.0 {
                total += excess / (2.0 * l2) * excess;
            }
        }
        total
    }

    /// What the changed columns would change in the objective at these coefficients. The bound gives that
    /// up too, so that it stays below the objective on the given design.
    pub fn charge(
        &self,
        correlations: impl Iterator<Item = Correlation>,
        coefficients: &[f64],
    ) -> f64 {
        let changed = correlations.filter(|&(feature, _)| !self.is_resolved(feature));
        let charge = |(feature, own): Correlation| {
            own.abs().min(self.rounding_of(feature)) * coefficients[feature].abs()
        };
        changed.map(charge).sum()
    }
}
