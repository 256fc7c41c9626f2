//! The best point and the best lower bound of a run.

use crate::engine::Certificate;

/// `factor · objective + offset`, with neither negative.
#[derive(Clone, Copy)]
pub(crate) struct Affine {
    pub factor: f64,
    pub offset: f64,
}

impl Affine {
    pub fn times(factor: f64) -> Self {
        Self { factor, offset: 0.0 }
    }

    pub fn plus(self, constant: f64) -> Self {
        Self { offset: self.offset + constant, ..self }
    }
}

impl Default for Affine {
    fn default() -> Self {
        Self::times(1.0)
    }
}

/// Only certifiers make offers, and they evaluate each from the problem's own data. Kernels lie in a
/// lower layer and cannot name this type.
pub(crate) struct Best<Point> {
    pub point: Point,
    objective: f64,
    lower_bound: f64,
    /// The objective in the data's units over that in working units, in which all offers are.
    pub unit: f64,
    /// A constant that the objective has besides, in the data's units.
    offset: f64,
    /// Whether the certifier has found the optimum to be zero to within rounding, at the best point.
    is_zero: bool,
}

impl<Point> Best<Point> {
    /// `point` only holds the place. `lower_bound` is what is known without any work.
    pub fn new(point: Point, lower_bound: f64, unit: f64) -> Self {
        Self { point, objective: f64::INFINITY, lower_bound, unit, offset: 0.0, is_zero: false }
    }

    /// Makes the certificate one of `affine` of the objective.
    pub fn report_as(&mut self, affine: Affine) {
        self.unit *= affine.factor;
        self.offset = affine.offset;
    }

    pub fn objective(&self) -> f64 {
        self.objective
    }

    pub fn lower_bound(&self) -> f64 {
        self.lower_bound
    }

    /// Lets `write` replace the point if `objective` is no worse.
    pub(super) fn offer_point(&mut self, objective: f64, write: impl FnOnce(&mut Point)) {
        if objective <= self.objective && objective < f64::INFINITY {
            self.objective = objective;
            self.is_zero = false;
            write(&mut self.point);
        }
    }

    pub(super) fn offer_bound(&mut self, bound: f64) {
        if bound.is_finite() && bound > self.lower_bound {
            self.lower_bound = bound;
        }
    }

    /// Takes note that the best point's residuals are rounding, and that the optimum is not below zero.
    pub(super) fn offer_zero_optimum(&mut self) {
        self.is_zero = true;
    }

    /// Replaces the point by one that is better in the certifier's eyes, though its objective may be higher.
    pub(super) fn replace_point(&mut self, objective: f64, write: impl FnOnce(&mut Point)) {
        self.objective = f64::INFINITY;
        self.offer_point(objective, write);
    }

    /// Replaces the bound by that of the same dual, judged at the best point.
    pub(super) fn revise_bound(&mut self, bound: f64) {
        self.lower_bound = bound;
    }

    /// Forgets both values, for a problem that has changed.
    pub(super) fn forget(&mut self, lower_bound: f64) {
        self.objective = f64::INFINITY;
        self.is_zero = false;
        self.lower_bound = lower_bound;
    }

    pub fn certificate(&self) -> Certificate {
        Certificate::new(
            self.unit * self.objective + self.offset,
            self.unit * self.lower_bound + self.offset,
        )
        .with_zero_optimum(self.is_zero && self.offset == 0.0)
    }

    pub fn is_within(&self, tolerance: f64) -> bool {
        self.certificate().rule_met(tolerance, 0.0).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_better_finite_offers_are_kept() {
        let mut best = Best::new("none", 0.0, 4.0);
        for (objective, name) in
            [(3.0, "first"), (f64::NAN, "broken"), (2.0, "best"), (5.0, "late")]
        {
            best.offer_point(objective, |point| *point = name);
        }
        for bound in [1.5, f64::INFINITY, f64::NAN, 1.0] {
            best.offer_bound(bound);
        }
        assert_eq!(
            (best.point, best.certificate().objective(), best.certificate().gap()),
            ("best", 8.0, 2.0)
        );
    }
}
