//! The duality gap, and the features that it proves to be zero.
//!
//! The certifier sees the problem and the candidates that it is offered, and trusts nothing about
//! them. It makes each one feasible and evaluates it from the design, so a fault in the kernel can
//! leave the gap open but cannot close it.

use crate::numeric::vector::dot;
use crate::problem::best::Best;
use crate::structures::regression::{Loss, Point, Problem};

/// The relative rounding error that is allowed for in the sums of the dual objective.
pub(super) const DUAL_ROUNDING: f64 = 1e-14;
/// That in a prediction or the objective.
pub(super) const PRIMAL_ROUNDING: f64 = 1e-13;
/// Without a penalty, the dual's correlations must vanish. They count as zero below this cosine, so the dual is
/// exactly feasible for features that differ from the given ones by that share of their spread.
const ORTHOGONAL: f64 = 1e-11;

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
            *residual = problem.options.loss.nearest_dual(target, *residual);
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
        let objective = point.objective(self.problem, self.weight);
        best.offer_point(objective, |kept| *kept = point);

        // The screened problem has the same optimum, so its bounds are the whole one's.
        let dual = if self.weight == 0.0 {
            self.unpenalized_value(coefficients)
        } else {
            self.dual_value()
        };
        best.offer_bound(dual.bound);
        best.forgive(self.objective_rounding(best));
        if dual.bound.is_finite() && self.weight > 0.0 {
            self.screen(best.objective(), coefficients, &dual);
        }
        (objective - dual.bound) / objective
    }

    /// Each feature that is still in play, with its correlation with the latest dual.
    pub fn correlations(&self) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.features.iter().copied().zip(self.correlations.iter().copied())
    }

    /// The least weight at which the latest dual is feasible for an L1 ratio of one.
    pub fn dual_norm(&self) -> f64 {
        dual_norm(self.problem, self.correlations())
    }

    fn correlate(&mut self) {
        self.correlations = self.problem.correlate(&self.features, &self.residuals);
    }

    fn unpenalized_value(&self, coefficients: &[f64]) -> DualValue {
        let problem = self.problem;
        let squares = self
            .residuals
            .iter()
            .zip(&problem.sample_weights)
            .map(|(own, weight)| weight * own * own);
        let size = problem.team.total(squares.sum()).sqrt();
        DualValue {
            bound: self.loss_value(1.0)
                - unpenalized_allowance(problem, self.correlations(), size, coefficients),
            scale: 1.0,
        }
    }

    /// The lasso's dual must be scaled into its feasible set. The elastic net's is feasible at any
    /// scale, so it takes the better of the two.
    fn dual_value(&self) -> DualValue {
        let l1_ratio = self.problem.options.l1_ratio;
        let scale = ((1.0 - DUAL_ROUNDING) * self.weight * l1_ratio / self.dual_norm()).min(1.0);
        let scaled = self.dual_value_at(scale);
        if scale < 1.0 && l1_ratio < 1.0 {
            let unscaled = self.dual_value_at(1.0);
            if unscaled.bound > scaled.bound {
                return unscaled;
            }
        }
        scaled
    }

    fn dual_value_at(&self, scale: f64) -> DualValue {
        DualValue {
            bound: self.loss_value(scale)
                - penalty_conjugate(self.problem, self.weight, self.correlations(), scale),
            scale,
        }
    }

    /// The loss's part of the dual objective, less its rounding.
    fn loss_value(&self, scale: f64) -> f64 {
        let problem = self.problem;
        let mut value = 0.0;
        let mut magnitude = 0.0;
        for (sample, residual) in self.residuals.iter().enumerate() {
            let term = problem.sample_weights[sample]
                * problem.options.loss.dual_value(problem.targets[sample], scale * residual);
            value += term;
            magnitude += term.abs();
        }
        let [value, magnitude] = problem.team.totals([value, magnitude]);
        value - DUAL_ROUNDING * magnitude
    }

    /// How far rounding may move the best objective. That can be much of it: features with large
    /// means cancel against the intercept, and a close fit against the targets.
    fn objective_rounding(&self, best: &Best<Point>) -> f64 {
        let problem = self.problem;
        let magnitude = best.point.magnitude(problem);
        let slope = match problem.options.loss {
            Loss::Squared => (2.0 * best.objective()).sqrt() + PRIMAL_ROUNDING * magnitude,
            Loss::Logistic | Loss::Hinge => 1.0,
        };
        PRIMAL_ROUNDING * magnitude * slope
    }

    /// Drops the features that are zero in every solution, once they are zero in `coefficients`
    /// too (gap-safe screening; Ndiaye, Fercoq, Gramfort and Salmon). The dual is strongly concave,
    /// so its solution lies within `radius` of the latest dual.
    fn screen(&mut self, objective: f64, coefficients: &[f64], dual: &DualValue) {
        let problem = self.problem;
        let gap = (objective - dual.bound).max(0.0) + PRIMAL_ROUNDING * objective;
        let radius = (2.0 * problem.options.loss.smoothness() * gap).sqrt();

        let is_screened = |feature: usize, correlation: f64| {
            let [l1, _] = problem.penalties(self.weight, feature);
            problem.usable_size(dual.scale * correlation) + radius * problem.spreads[feature] < l1
        };
        (self.features, self.correlations) = self
            .correlations()
            .filter(|&(feature, correlation)| {
                coefficients[feature] != 0.0 || !is_screened(feature, correlation)
            })
            .unzip();
    }
}

/// The least weight at which a dual with these correlations is feasible for an L1 ratio of one.
pub(super) fn dual_norm(
    problem: &Problem<'_>,
    correlations: impl Iterator<Item = (usize, f64)>,
) -> f64 {
    correlations
        .map(|(feature, own)| problem.usable_size(own) / problem.unit(feature))
        .fold(0.0, f64::max)
}

pub(super) fn penalty_conjugate(
    problem: &Problem<'_>,
    weight: f64,
    correlations: impl Iterator<Item = (usize, f64)>,
    scale: f64,
) -> f64 {
    let mut total = 0.0;
    for (feature, correlation) in correlations {
        let [l1, l2] = problem.penalties(weight, feature);
        let excess = scale * problem.usable_size(correlation) - l1;
        if excess > 0.0 {
            total += excess * excess / (2.0 * l2);
        }
    }
    total
}

/// What the bound gives up for correlations that are only rounding, and infinity for others. `size` is the
/// residuals' root mean square.
pub(super) fn unpenalized_allowance(
    problem: &Problem<'_>,
    correlations: impl Iterator<Item = (usize, f64)>,
    size: f64,
    coefficients: &[f64],
) -> f64 {
    let mut total = 0.0;
    for (feature, correlation) in correlations {
        if problem.usable_size(correlation) > ORTHOGONAL * size * problem.spreads[feature] {
            return f64::INFINITY;
        }
        total += (correlation * coefficients[feature]).abs();
    }
    total
}

/// Makes the weighted residuals sum to zero, which is the intercept's constraint in the dual.
fn balance(problem: &Problem<'_>, residuals: &mut [f64]) {
    let total = problem.team.total(dot(residuals, &problem.sample_weights));
    if total == 0.0 {
        return;
    }
    if problem.options.loss == Loss::Squared {
        residuals.iter_mut().for_each(|residual| *residual -= total);
        return;
    }

    // Weakening the heavier class keeps every residual in its range.
    let is_heavier = |residual: f64| residual * total > 0.0;
    let mut heavier = 0.0;
    for (&residual, sample_weight) in residuals.iter().zip(&problem.sample_weights) {
        if is_heavier(residual) {
            heavier += residual * sample_weight;
        }
    }
    let factor = 1.0 - total / problem.team.total(heavier);
    for residual in residuals.iter_mut().filter(|residual| is_heavier(**residual)) {
        *residual *= factor;
    }
}
