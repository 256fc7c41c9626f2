//! The duality gap, and the features that it proves to be zero.
//!
//! The certifier sees the problem and the candidates that it is offered, and trusts nothing about
//! them. It makes each one feasible and evaluates it from the design, so a fault in the kernel can
//! leave the gap open but cannot close it.

mod classes;
mod penalty;

pub(super) use classes::ClassCertifier;
pub(super) use penalty::Correlation;

use crate::functions::{Hinge, Logistic, Scalar};
use crate::numeric::scalar::accurate_sum;
use crate::problem::best::Best;
use crate::structures::regression::{Loss, Point, Problem};
use penalty::PenaltyDual;

/// Covers the rounding of a prediction or of one sample's term, relative to what cancels in it. The sums
/// over the samples are compensated.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// Residuals within this share of the targets are near their rounding.
const NEAR_ROUNDING: f64 = 1e-12;
/// Screening takes the relative gap to be at least this.
const LEAST_SCREENED_GAP: f64 = 1e-13;

/// For one weight at a time.
pub(super) struct Certifier<'a> {
    problem: &'a Problem<'a>,
    weight: f64,
    /// Those not yet proved to be zero, in rising order.
    features: Vec<usize>,
    /// The latest dual candidate, before it is scaled into the feasible set.
    residuals: Vec<f64>,
    /// Its correlation with each of `features`.
    correlations: Vec<f64>,
}

/// A lower bound on the optimum, and the multiple of the residuals that gives it.
struct DualValue {
    bound: f64,
    scale: f64,
}

impl<'a> Certifier<'a> {
    /// [`Self::restart`] follows, to give the weight.
    pub fn new(problem: &'a Problem<'a>, residuals: Vec<f64>) -> Self {
        let mut certifier = Self {
            problem,
            weight: 0.0,
            features: problem.informative_features(),
            residuals: Vec::new(),
            correlations: Vec::new(),
        };
        certifier.offer_dual(residuals);
        certifier
    }

    /// Forgets the bounds and the screening, which hold for one weight only.
    pub fn restart(&mut self, best: &mut Best<Point>, weight: f64) {
        self.weight = weight;
        best.forget(0.0);

        let features = self.problem.informative_features();
        if features.len() != self.features.len() {
            self.features = features;
            self.correlate();
        }
    }

    /// Takes one generalized residual for each sample: about minus the loss's slope.
    pub fn offer_dual(&mut self, mut residuals: Vec<f64>) {
        let problem = self.problem;
        for (residual, &target) in residuals.iter_mut().zip(&problem.targets) {
            *residual = nearest_dual(problem.options.loss, target, *residual);
        }
        if problem.options.has_intercept {
            balance(problem, &mut residuals);
        }
        self.residuals = residuals;
        self.correlate();
    }

    /// Evaluates a point beside the latest dual, and screens. Returns this pair's relative gap.
    pub fn offer_primal(
        &mut self,
        best: &mut Best<Point>,
        coefficients: &[f64],
        intercept: f64,
    ) -> f64 {
        // On a path, each weight starts from the last one's solution, whose predictions are known.
        let point = if coefficients == best.point.coefficients && intercept == best.point.intercept
        {
            best.point.clone()
        } else {
            Point::feasible(self.problem, coefficients, intercept)
        };
        let objective = self.objective(&point);
        best.offer_point(objective, |kept| *kept = point);

        // The screened problem has the same optimum, so its bounds are the whole one's.
        let penalty =
            PenaltyDual::new(self.problem, self.weight, self.root_mean_square(&self.residuals));
        let dual = self.dual_value(&penalty, &best.point.coefficients);
        best.offer_bound(dual.bound);
        if best.lower_bound() <= 0.0 && self.is_exact(&best.point, best.objective()) {
            best.offer_zero_optimum();
        }
        if dual.bound.is_finite() && self.weight > 0.0 {
            self.screen(best.objective(), coefficients, &penalty, &dual);
        }
        (objective - dual.bound) / objective
    }

    /// Each feature that is still in play, with its correlation with the latest dual.
    pub fn correlations(&self) -> impl ExactSizeIterator<Item = Correlation> {
        self.features.iter().copied().zip(self.correlations.iter().copied())
    }

    fn correlate(&mut self) {
        self.correlations = self.problem.correlate(&self.features, &self.residuals);
    }

    fn root_mean_square(&self, values: &[f64]) -> f64 {
        mean(self.problem, |sample| values[sample] * values[sample]).sqrt()
    }

    /// With its rounding added.
    fn objective(&self, point: &Point) -> f64 {
        let problem = self.problem;
        let loss = problem.options.loss;
        let value =
            mean(problem, |sample| loss.value(problem.targets[sample], point.predictions[sample]));
        let error =
            ROUNDING * (magnitude(problem, point) + self.root_mean_square(&point.predictions));
        let slope = match loss {
            Loss::Squared => (2.0 * value).sqrt() + error,
            Loss::Logistic => value.sqrt().min(1.0),
            Loss::Hinge => 1.0,
        };
        (value + penalty_value(problem, self.weight, point)) * (1.0 + ROUNDING) + slope * error
    }

    /// Whether the point pays no penalty, and its residuals are near the rounding of the targets.
    fn is_exact(&self, point: &Point, objective: f64) -> bool {
        let problem = self.problem;
        if penalty_value(problem, self.weight, point) > 0.0 {
            return false;
        }
        // A classifier's loss is at least its residual.
        if problem.options.loss != Loss::Squared {
            return objective <= NEAR_ROUNDING;
        }

        // The residuals' mean is the intercept's rounding, of which the optimum has none.
        let residual = |sample: usize| problem.targets[sample] - point.predictions[sample];
        let level = if problem.options.has_intercept { mean(problem, residual) } else { 0.0 };
        let spread = mean(problem, |sample| (residual(sample) - level).powi(2)).sqrt();
        let allowed = NEAR_ROUNDING * self.root_mean_square(&problem.targets)
            + f64::EPSILON * problem.offset.abs();
        let means =
            point.support().map(|(feature, value)| (value * problem.centres[feature]).abs());
        spread <= allowed && level.abs() <= allowed + ROUNDING * means.sum::<f64>()
    }

    /// The lasso's dual must be scaled into its feasible set. The elastic net's is feasible at any
    /// scale, so it takes the better of the two.
    fn dual_value(&self, penalty: &PenaltyDual<'_>, coefficients: &[f64]) -> DualValue {
        let charge = penalty.charge(self.correlations(), coefficients);
        let at = |scale: f64| DualValue {
            bound: self.loss_value(scale)
                - penalty.conjugate(self.correlations(), scale)
                - scale * charge,
            scale,
        };

        let scaled = at(penalty.feasible_scale(self.correlations()));
        if scaled.scale < 1.0 && self.problem.options.l1_ratio < 1.0 {
            let unscaled = at(1.0);
            if unscaled.bound > scaled.bound {
                return unscaled;
            }
        }
        scaled
    }

    /// Minus the loss's conjugate, less its rounding.
    fn loss_value(&self, scale: f64) -> f64 {
        mean(self.problem, |sample| {
            let [target, residual] = [self.problem.targets[sample], scale * self.residuals[sample]];
            let (value, size) = match self.problem.options.loss {
                Loss::Squared => (
                    residual * (target - 0.5 * residual),
                    (residual * target).abs() + residual * residual,
                ),
                Loss::Logistic => (-Logistic::conjugate(-residual, [target, 0.0]), residual.abs()),
                Loss::Hinge => (-Hinge::conjugate(-residual, [target, 0.0]), 0.0),
            };
            value - ROUNDING * size.max(value.abs())
        })
    }

    /// Drops the features that are zero in every solution, once they are zero in `coefficients`
    /// too (gap-safe screening; Ndiaye, Fercoq, Gramfort and Salmon). The dual is strongly concave,
    /// so its solution lies within `radius` of the latest dual.
    fn screen(
        &mut self,
        objective: f64,
        coefficients: &[f64],
        penalty: &PenaltyDual<'_>,
        dual: &DualValue,
    ) {
        let problem = self.problem;
        let smoothness = match problem.options.loss {
            Loss::Squared => 1.0,
            Loss::Logistic => Logistic::curvatures([1.0, 0.0]).1,
            Loss::Hinge => f64::INFINITY,
        };
        let gap = (objective - dual.bound).max(0.0) + LEAST_SCREENED_GAP * objective;
        let radius = (2.0 * smoothness * gap).sqrt();

        let is_screened = |(feature, own): Correlation| {
            let [l1, _] = problem.penalties(self.weight, feature);
            dual.scale * penalty.size((feature, own)) + radius * problem.spreads[feature] < l1
        };
        (self.features, self.correlations) = self
            .correlations()
            .filter(|&own| coefficients[own.0] != 0.0 || !is_screened(own))
            .unzip();
    }
}

/// Over the samples of all processes, under their weights.
fn mean(problem: &Problem<'_>, term: impl Fn(usize) -> f64) -> f64 {
    let terms =
        problem.sample_weights.iter().enumerate().map(|(sample, weight)| weight * term(sample));
    problem.team.total(accurate_sum(terms))
}

fn penalty_value(problem: &Problem<'_>, weight: f64, point: &Point) -> f64 {
    accurate_sum(point.support().map(|(feature, value)| problem.penalty(weight, feature, value)))
}

/// At least the root mean square of what the features add up in a prediction.
fn magnitude(problem: &Problem<'_>, point: &Point) -> f64 {
    let size = |(feature, value): (usize, f64)| {
        let unshifted = problem.centres[feature] - problem.shifts[feature];
        value.abs() * (problem.spreads[feature] + unshifted.abs())
    };
    point.support().map(size).sum()
}

/// The nearest residual at which the loss's conjugate is finite.
fn nearest_dual(loss: Loss, target: f64, residual: f64) -> f64 {
    if !residual.is_finite() {
        return 0.0;
    }
    match loss {
        Loss::Squared => residual,
        Loss::Logistic | Loss::Hinge => target * (target * residual).clamp(0.0, 1.0),
    }
}

/// Makes the weighted residuals sum to zero, which is the intercept's constraint in the dual.
fn balance(problem: &Problem<'_>, residuals: &mut [f64]) {
    let total = mean(problem, |sample| residuals[sample]);
    if total == 0.0 {
        return;
    }
    if problem.options.loss == Loss::Squared {
        residuals.iter_mut().for_each(|residual| *residual -= total);
        // A mean that was most of them has left its rounding behind.
        let rest = mean(problem, |sample| residuals[sample]);
        residuals.iter_mut().for_each(|residual| *residual -= rest);
        return;
    }

    // Weakening the heavier class keeps every residual in its range.
    let is_heavier = |residual: f64| residual * total > 0.0;
    let [heavier, lighter] = [true, false].map(|wanted| {
        mean(
            problem,
            |sample| if is_heavier(residuals[sample]) == wanted { residuals[sample] } else { 0.0 },
        )
    });
    let factor = (-lighter / heavier).min(1.0);
    for residual in residuals.iter_mut().filter(|residual| is_heavier(**residual)) {
        *residual *= factor;
    }
}
