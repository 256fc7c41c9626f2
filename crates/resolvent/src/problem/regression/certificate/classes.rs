//! The duality gap for more than two classes.
//!
//! A dual candidate is a probability `q` for each class and sample. Its value is their mean entropy, less the
//! penalty's conjugate at the features' correlations with `y − q`, where `y` is one for the sample's own class.

use super::penalty::{Correlation, PenaltyDual};
use super::{NEAR_ROUNDING, ROUNDING, magnitude, mean, penalty_value};
use crate::problem::best::Best;
use crate::structures::regression::{Classes, Point, Problem};

/// The rounding of one class's entropy, where a probability near zero is off by that of one.
const ENTROPY_ROUNDING: f64 = 64.0 * f64::EPSILON;

pub(in super::super) struct ClassCertifier<'a> {
    problem: &'a Problem<'a>,
    /// Each class's part of the sample weights.
    shares: Vec<f64>,
    /// For each class, those of the latest dual with the informative features.
    correlations: Vec<Vec<Correlation>>,
}

impl<'a> ClassCertifier<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let share = |class| mean(problem, |sample| indicator(problem, class, sample));
        Self {
            problem,
            shares: (0..problem.classes).map(share).collect(),
            correlations: Vec::new(),
        }
    }

    pub fn correlations(&self) -> &[Vec<Correlation>] {
        &self.correlations
    }

    /// Evaluates the coefficients and the intercepts of `classes`, and a dual with a row for each class.
    pub fn offer(
        &mut self,
        best: &mut Best<Classes>,
        weight: f64,
        classes: &[Point],
        mut probabilities: Vec<Vec<f64>>,
    ) {
        let problem = self.problem;
        // Only differences count. The intercepts are returned with a mean of zero, which under large means
        // of the features would give all predictions a large common part.
        let level = classes.iter().map(|own| own.intercept).sum::<f64>() / classes.len() as f64;
        let feasible = |own: &Point| {
            Point::feasible_above(problem, &own.coefficients, own.intercept - level, -level)
        };
        let classes: Classes = classes.iter().map(feasible).collect();
        best.offer_point(self.objective(weight, &classes), |kept| *kept = classes);

        self.normalize(&mut probabilities);
        if problem.options.has_intercept {
            self.balance(&mut probabilities);
        }
        self.correlate(&probabilities);

        // The residuals are differences of numbers up to one, and are rounded as those are.
        let penalty = PenaltyDual::new(problem, weight, 1.0);
        let all = || self.correlations.iter().flatten().copied();
        let charge = |(own, class): (&Vec<Correlation>, &Point)| {
            penalty.charge(own.iter().copied(), &class.coefficients)
        };
        let charge: f64 = self.correlations.iter().zip(&best.point).map(charge).sum();
        for scale in [penalty.feasible_scale(all()), 1.0] {
            best.offer_bound(
                self.entropy(&probabilities, scale)
                    - penalty.conjugate(all(), scale)
                    - scale * charge,
            );
        }

        // The loss is at least the residual of each sample's own class.
        let is_free = best.point.iter().all(|own| penalty_value(problem, weight, own) == 0.0);
        if is_free && best.objective() <= NEAR_ROUNDING && best.lower_bound() <= 0.0 {
            best.offer_zero_optimum();
        }
    }

    /// With its rounding added.
    fn objective(&self, weight: f64, classes: &[Point]) -> f64 {
        let problem = self.problem;
        let loss = mean(problem, |sample| {
            let score = |class: usize| classes[class].predictions[sample];
            let top =
                (0..classes.len()).max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(0);
            let others = (0..classes.len()).filter(|&class| class != top);
            let odds: f64 = others.map(|class| (score(class) - score(top)).exp()).sum();
            odds.ln_1p() + (score(top) - score(problem.targets[sample] as usize))
        });

        let size = |own: &Point| {
            magnitude(problem, own) + mean(problem, |sample| own.predictions[sample].powi(2)).sqrt()
        };
        let error = ROUNDING * classes.iter().map(size).sum::<f64>();
        let penalty: f64 = classes.iter().map(|own| penalty_value(problem, weight, own)).sum();
        (loss + penalty) * (1.0 + ROUNDING) + loss.sqrt().min(1.0) * error
    }

    /// Makes each sample's column a distribution.
    fn normalize(&self, probabilities: &mut [Vec<f64>]) {
        for sample in 0..self.problem.targets.len() {
            let total: f64 = probabilities.iter().map(|own| own[sample].max(0.0)).sum();
            for (class, own) in probabilities.iter_mut().enumerate() {
                own[sample] = if total.is_normal() {
                    own[sample].max(0.0) / total
                } else {
                    indicator(self.problem, class, sample)
                };
            }
        }
    }

    /// The intercepts need each class's mean probability to be its share. The least mixture with a constant does that.
    fn balance(&self, probabilities: &mut [Vec<f64>]) {
        let means: Vec<_> =
            probabilities.iter().map(|own| mean(self.problem, |sample| own[sample])).collect();
        let kept =
            self.shares.iter().zip(&means).map(|(share, mean)| share / mean).fold(1.0, f64::min);
        for ((own, share), mean) in probabilities.iter_mut().zip(&self.shares).zip(means) {
            own.iter_mut()
                .for_each(|value| *value = kept * *value + (share - kept * mean).max(0.0));
        }
    }

    fn correlate(&mut self, probabilities: &[Vec<f64>]) {
        let problem = self.problem;
        let features = problem.informative_features();
        self.correlations.clear();
        for (class, own) in probabilities.iter().enumerate() {
            let residual = |(sample, own): (usize, &f64)| indicator(problem, class, sample) - own;
            let residuals: Vec<_> = own.iter().enumerate().map(residual).collect();
            let correlations = problem.correlate(&features, &residuals);
            self.correlations.push(features.iter().copied().zip(correlations).collect());
        }
    }

    /// Of `y + scale · (q − y)`, less its rounding.
    fn entropy(&self, probabilities: &[Vec<f64>], scale: f64) -> f64 {
        let of_class = |(class, own): (usize, &Vec<f64>)| {
            let entropy = mean(self.problem, |sample| {
                let mixed =
                    scale * own[sample] + (1.0 - scale) * indicator(self.problem, class, sample);
                if mixed > 0.0 { -mixed * mixed.ln() } else { 0.0 }
            });
            entropy - ENTROPY_ROUNDING
        };
        probabilities.iter().enumerate().map(of_class).sum()
    }
}

/// `y`.
fn indicator(problem: &Problem<'_>, class: usize, sample: usize) -> f64 {
    f64::from(problem.targets[sample] == class as f64)
}
