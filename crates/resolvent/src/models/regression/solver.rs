//! The map that the driver runs: screen, pick a working set, and take a proximal Newton step on it.

use super::Loss;
use super::certificate::{Dual, is_screened};
use super::coordinates::descend;
use super::loss::Rounding;
use super::problem::Problem;
use crate::engine::{
    Certificate, Driver, FixedPointMap, Relaxation, Step, StepReport, StoppingRule, Team,
};
use crate::error::Result;
use crate::numeric::vector::{add, dot};

/// The most features in a step across processes, which sum their Gram matrix.
const MOST_SHARED: usize = 2000;

/// Coefficients and what follows from them.
#[derive(Clone)]
pub(super) struct Point {
    pub coefficients: Vec<f64>,
    /// Without the problem's offset.
    pub intercept: f64,
    pub predictions: Vec<f64>,
}

pub(super) struct Solver<'a> {
    problem: &'a Problem<'a>,
    /// For the inner sweeps.
    template: Driver<'static>,
    weight: f64,
    point: Point,
    rounding: Rounding,
    /// Those not yet proved to be zero, and their correlations.
    features: Vec<usize>,
    dual: Dual,
    pub best: Point,
    objective: f64,
    lower_bound: f64,
    /// The relative gap of the present point alone.
    gap: f64,
    /// That of the last step's sweeps.
    effort: f64,
}

impl<'a> Solver<'a> {
    /// Starts from `earlier` coefficients and their intercept, or from none. [`Self::aim`] follows.
    pub fn new(
        problem: &'a Problem<'a>,
        earlier: Option<(&[f64], f64)>,
        template: Driver<'static>,
    ) -> Self {
        let (samples, features) = problem.design.shape();
        let (mut coefficients, mut intercept) = (vec![0.0; features], problem.flat_intercept());
        if let Some((earlier, earlier_intercept)) = earlier {
            let allowed = |(&coefficient, &spread): (&f64, &f64)| {
                if spread == 0.0 || (coefficient < 0.0 && problem.options.is_non_negative) {
                    0.0
                } else {
                    coefficient
                }
            };
            coefficients = earlier.iter().zip(&problem.spreads).map(allowed).collect();
            intercept = if problem.options.has_intercept {
                earlier_intercept - problem.offset
            } else {
                0.0
            };
        }
        let point = Point {
            predictions: super::fitted::scores(problem.design, &coefficients, intercept),
            coefficients,
            intercept,
        };
        let rounding = Rounding {
            multipliers: vec![0.5; if problem.options.loss == Loss::Hinge { samples } else { 0 }],
            sharpness: 1.0,
        };
        let dual = Dual::new(problem, &[], vec![0.0; samples]);
        let mut solver = Self {
            problem,
            // Each process repeats the sweeps for itself, so no clock may cut them short.
            template: if problem.team.is_shared() { Driver::new() } else { template },
            weight: 0.0,
            best: point.clone(),
            point,
            rounding,
            features: Vec::new(),
            dual,
            objective: 0.0,
            lower_bound: 0.0,
            gap: 1.0,
            effort: 3.0,
        };
        solver.reopen();
        solver
    }

    fn reopen(&mut self) {
        let features: Vec<_> = (0..self.problem.spreads.len())
            .filter(|&feature| self.problem.spreads[feature] > 0.0)
            .collect();
        if features.len() != self.features.len() || features.is_empty() {
            self.features = features;
            self.correlate();
        }
    }

    /// From no coefficients: about the least weight that keeps them all at zero.
    pub fn greatest_weight(&self) -> f64 {
        let weight =
            self.dual.reach(self.problem, &self.features) / self.problem.options.l1_ratio.max(1e-3);
        if weight.is_normal() { weight } else { 1.0 }
    }

    /// Goes on from the present point to the solution for `weight`.
    pub fn aim(&mut self, weight: f64) {
        (self.weight, self.objective, self.lower_bound, self.rounding.sharpness) =
            (weight, f64::INFINITY, 0.0, 1.0);
        self.reopen();
        self.assess();
    }

    /// For each sample, the smooth loss's value, pull and curvature.
    fn smooth<'p>(&'p self, predictions: &'p [f64]) -> impl Iterator<Item = [f64; 3]> + 'p {
        let samples = self.problem.targets.iter().zip(predictions).enumerate();
        samples.map(|(sample, (&target, &prediction))| {
            self.problem.options.loss.smooth(target, prediction, &self.rounding, sample)
        })
    }

    fn correlate(&mut self) {
        self.dual = Dual::new(
            self.problem,
            &self.features,
            self.smooth(&self.point.predictions).map(|[_, pull, _]| pull).collect(),
        );
    }

    fn assess(&mut self) {
        let (problem, point) = (self.problem, &self.point);
        let losses = problem.targets.iter().zip(&point.predictions).zip(&problem.shares).map(
            |((&target, &prediction), share)| {
                share * problem.options.loss.value(target, prediction)
            },
        );
        let objective = problem.team.total(losses.sum())
            + self
                .features
                .iter()
                .map(|&feature| problem.penalty(self.weight, feature, point.coefficients[feature]))
                .sum::<f64>();
        if objective <= self.objective {
            self.objective = objective;
            self.best.clone_from(point);
        }
        let (bound, scale) = self.dual.bound(problem, &self.features, self.weight);
        (self.lower_bound, self.gap) =
            (self.lower_bound.max(bound), (objective - bound) / objective);
        // The screened problem has the same optimum, so its bounds are the whole one's.
        let gap = (self.objective - bound).max(0.0) + 1e-13 * objective;
        let stays = |&(feature, correlation): &(usize, f64)| {
            point.coefficients[feature] != 0.0
                || !is_screened(problem, self.weight, feature, scale * correlation, gap)
        };
        (self.features, self.dual.correlations) = self
            .features
            .iter()
            .copied()
            .zip(self.dual.correlations.iter().copied())
            .filter(stays)
            .unzip();
    }

    /// The features in use and those closest to joining them, and how many want to.
    fn working_set(&self) -> (Vec<usize>, usize) {
        let (problem, mut chosen, mut others) = (self.problem, Vec::new(), Vec::new());
        for (&feature, &correlation) in self.features.iter().zip(&self.dual.correlations) {
            let room = (problem.penalties(self.weight, feature)[0] - problem.pull(correlation))
                / problem.spreads[feature];
            if self.point.coefficients[feature] == 0.0 {
                others.push((room, feature))
            } else {
                chosen.push(feature)
            }
        }
        let violators = others.iter().filter(|(room, _)| *room < 0.0).count();
        // Each step reads the whole design, so a few more features cost little beside it.
        let least = (self.features.len() / 40).clamp(100, 400);
        let added = (2 * violators + 10 + chosen.len() / 20).min(chosen.len().max(least));
        if added < others.len() {
            others.select_nth_unstable_by(added, |a, b| a.0.total_cmp(&b.0));
        }
        chosen.extend(others.iter().take(added).map(|&(_, feature)| feature));
        if problem.team.is_shared() && chosen.len() > MOST_SHARED {
            chosen = self.furthest_from_optimal(&chosen);
        }
        chosen.sort_unstable();
        (chosen, violators)
    }

    fn furthest_from_optimal(&self, candidates: &[usize]) -> Vec<usize> {
        let violation = |&feature: &usize| {
            let correlation =
                self.dual.correlations[self.features.partition_point(|&other| other < feature)];
            let [l1, l2] = self.problem.penalties(self.weight, feature);
            let miss = match self.point.coefficients[feature] {
                0.0 => self.problem.pull(correlation) - l1,
                coefficient => (correlation - l1.copysign(coefficient) - l2 * coefficient).abs(),
            };
            (miss / self.problem.spreads[feature], feature)
        };
        let mut ranked: Vec<_> = candidates.iter().map(violation).collect();
        ranked.select_nth_unstable_by(MOST_SHARED, |a, b| b.0.total_cmp(&a.0));
        ranked[..MOST_SHARED].iter().map(|&(_, feature)| feature).collect()
    }

    /// Takes the rounded hinge's slopes as its new multipliers, once a step gains little beside that.
    fn sharpen(&mut self, gain: f64) {
        let next: Vec<_> =
            self.smooth(&self.point.predictions).map(|[_, pull, _]| pull.abs()).collect();
        let moved: f64 = next
            .iter()
            .zip(&self.rounding.multipliers)
            .zip(&self.problem.shares)
            .map(|((next, before), share)| share * (next - before).powi(2))
            .sum();
        if gain
            <= 0.03 * self.problem.team.total(moved) / self.rounding.sharpness
                + 1e-15 * self.objective
        {
            self.rounding =
                Rounding { multipliers: next, sharpness: (2.0 * self.rounding.sharpness).min(1e3) };
            self.correlate();
        }
    }
}

impl FixedPointMap for Solver<'_> {
    fn step(&mut self, step: &Step) -> Result<StepReport> {
        let (problem, (features, violators)) = (self.problem, self.working_set());
        let shared = self
            .smooth(&self.point.predictions)
            .zip(&problem.shares)
            .map(|(terms, share)| terms.map(|term| share * term));
        let (losses, (pulls, curvatures)): (Vec<_>, (Vec<_>, Vec<_>)) =
            shared.map(|[loss, pull, curvature]| (loss, (pull, curvature))).unzip();
        let start: Vec<_> =
            features.iter().map(|&feature| self.point.coefficients[feature]).collect();
        // Accuracy is wasted while the set of features, or the model of the loss, still changes.
        let least = if problem.options.loss == Loss::Squared { 1e-5 } else { 1e-3 };
        let accuracy = if 50 * violators > features.len() {
            1e-2
        } else {
            (0.1 * step.tolerance / self.gap).min(1e-2).max(least)
        };
        let direction = descend(
            problem,
            self.weight,
            &features,
            &start,
            [&pulls, &curvatures],
            [accuracy, self.effort],
            self.template.for_trial(),
        )?;
        self.effort = direction.effort;

        let penalty = |length: f64| {
            features
                .iter()
                .zip(&start)
                .zip(&direction.coefficients)
                .map(|((&feature, start), change)| {
                    problem.penalty(self.weight, feature, start + length * change)
                })
                .sum::<f64>()
        };
        let [loss, gain] =
            problem.team.totals([losses.iter().sum(), dot(&pulls, &direction.predictions)]);
        let (before, promised) = (loss + penalty(0.0), gain + penalty(0.0) - penalty(1.0));
        let at = |length: f64| {
            let mut predictions = self.point.predictions.clone();
            add(&mut predictions, length, &direction.predictions);
            let losses = self.smooth(&predictions).zip(&problem.shares);
            let value = losses.map(|([loss, ..], share)| share * loss).sum::<f64>();
            (length, problem.team.total(value) + penalty(length), predictions)
        };
        let mut found = (0..40).map(|halvings| at(step.relaxation * 0.5_f64.powi(halvings))).find(
            |(length, after, _)| {
                *after <= before - 0.01 * length * promised.max(0.0) + 1e-14 * before.abs()
            },
        );
        // The sweeps only creep along a flat edge of the hinge, so go on while no sign changes.
        let keeps_signs = |length: f64| {
            let mut moves = start.iter().zip(&direction.coefficients);
            moves.all(|(start, change)| start * (start + length * change) >= 0.0)
        };
        while problem.options.loss == Loss::Hinge
            && let Some((length @ 1.0..1e6, value, _)) = found
            && keeps_signs(2.0 * length)
            && let further = at(2.0 * length)
            && further.1 < value
        {
            found = Some(further);
        }
        if let Some((length, _, predictions)) = found {
            features
                .iter()
                .zip(&direction.coefficients)
                .for_each(|(&feature, change)| self.point.coefficients[feature] += length * change);
            (self.point.intercept, self.point.predictions) =
                (self.point.intercept + length * direction.intercept, predictions);
        }
        self.correlate();
        self.assess();
        if problem.options.loss == Loss::Hinge {
            self.sharpen(promised);
        }
        let residual = direction
            .predictions
            .iter()
            .zip(&curvatures)
            .map(|(change, curvature)| curvature * change * change)
            .sum::<f64>()
            .sqrt();
        // A step that promises only rounding shows that the gap cannot close much further.
        let is_spent = promised <= 1e-13 * before.abs() || step.index > 500;
        Ok(StepReport::new(problem.team.norm(residual))
            .with_scale(self.objective.sqrt())
            .with_resolution(if is_spent { f64::INFINITY } else { 0.0 }))
    }

    fn averagedness(&self) -> f64 {
        crate::methods::NO_OVERRELAXATION
    }

    fn default_relaxation(&self) -> Relaxation {
        Relaxation::constant(1.0)
    }

    fn default_stopping_rule(&self) -> StoppingRule {
        StoppingRule::RelativeGap
    }

    fn team(&self) -> Team {
        self.problem.team.clone()
    }

    fn wants_certificate(&self, _: f64) -> bool {
        true
    }

    fn certify(&mut self, _: f64) -> Result<Option<Certificate>> {
        self.problem.team.require_in_step(
            self.best.coefficients.iter().chain([&self.best.intercept, &self.objective]),
        )?;
        Ok(Some(Certificate::new(self.objective, self.lower_bound)))
    }
}
