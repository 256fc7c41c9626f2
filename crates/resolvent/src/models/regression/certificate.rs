//! The duality gap, and the features that it proves to be zero.

use super::Loss;
use super::problem::Problem;
use crate::numeric::vector::dot;

/// A dual point, before it is scaled into the feasible set.
pub(super) struct Dual {
    /// Each sample's pull, about minus the loss's slope. With their shares they sum to zero.
    pulls: Vec<f64>,
    /// For each feature that is still in play.
    pub correlations: Vec<f64>,
}

impl Dual {
    pub fn new(problem: &Problem<'_>, features: &[usize], mut pulls: Vec<f64>) -> Self {
        let total = problem.team.total(dot(&pulls, &problem.shares));
        match problem.options.loss {
            _ if !problem.options.has_intercept || total == 0.0 => {}
            Loss::Squared => pulls.iter_mut().for_each(|pull| *pull -= total),
            // Weakening the heavier class keeps every pull in its range.
            _ => {
                let heavier: f64 = pulls
                    .iter()
                    .zip(&problem.shares)
                    .filter(|(pull, _)| **pull * total > 0.0)
                    .map(|(pull, share)| pull * share)
                    .sum();
                let heavier = problem.team.total(heavier);
                pulls
                    .iter_mut()
                    .filter(|pull| **pull * total > 0.0)
                    .for_each(|pull| *pull *= 1.0 - total / heavier);
            }
        }
        let weighted: Vec<_> =
            pulls.iter().zip(&problem.shares).map(|(pull, share)| pull * share).collect();
        let (mut correlations, rest) = (
            problem.design.correlate(features, &weighted),
            problem.team.total(weighted.iter().sum()),
        );
        problem.team.sum(&mut correlations);
        correlations
            .iter_mut()
            .zip(features)
            .for_each(|(correlation, &feature)| *correlation -= rest * problem.centres[feature]);
        Self { pulls, correlations }
    }

    /// The least weight at which this point is feasible for an L1 ratio of one.
    pub fn reach(&self, problem: &Problem<'_>, features: &[usize]) -> f64 {
        let size = |(&feature, &correlation): (&usize, &f64)| {
            problem.pull(correlation) / problem.unit(feature)
        };
        features.iter().zip(&self.correlations).map(size).fold(0.0, f64::max)
    }

    /// A lower bound on the optimum, and the scale of the point that gives it.
    pub fn bound(&self, problem: &Problem<'_>, features: &[usize], weight: f64) -> (f64, f64) {
        let at = |scale: f64| {
            let terms = self.pulls.iter().zip(&problem.targets).zip(&problem.shares).map(
                |((&pull, &target), share)| {
                    share * problem.options.loss.dual_value(target, scale * pull)
                },
            );
            let [value, size] = problem.team.totals(
                terms.fold([0.0; 2], |[value, size], term| [value + term, size + term.abs()]),
            );
            let conjugate = |(&feature, &correlation): (&usize, &f64)| match problem
                .penalties(weight, feature)
            {
                [l1, _] if scale * problem.pull(correlation) <= l1 => 0.0,
                [l1, l2] => (scale * problem.pull(correlation) - l1).powi(2) / (2.0 * l2),
            };
            (
                value
                    - 1e-14 * size
                    - features.iter().zip(&self.correlations).map(conjugate).sum::<f64>(),
                scale,
            )
        };
        let feasible = at(((1.0 - 1e-14) * weight * problem.options.l1_ratio
            / self.reach(problem, features))
        .min(1.0));
        Some(feasible.1)
            .filter(|&scale| scale < 1.0 && problem.options.l1_ratio < 1.0)
            .map(|_| at(1.0))
            .filter(|whole| whole.0 > feasible.0)
            .unwrap_or(feasible)
    }
}

/// Whether a feature is zero in every solution (gap-safe screening; Ndiaye, Fercoq, Gramfort and
/// Salmon). The dual is strongly concave, so its solution is near any point with a small `gap`.
pub(super) fn is_screened(
    problem: &Problem<'_>,
    weight: f64,
    feature: usize,
    correlation: f64,
    gap: f64,
) -> bool {
    let radius = (2.0 * problem.options.loss.smoothness() * gap).sqrt();
    problem.pull(correlation) + radius * problem.spreads[feature]
        < problem.penalties(weight, feature)[0]
}
