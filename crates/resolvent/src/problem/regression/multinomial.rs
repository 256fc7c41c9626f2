//! The route for more than two classes, and its duality gap.
//!
//! A dual candidate is a probability `q` for each class and sample. Its value is their mean entropy, less the
//! penalty's conjugate at the features' correlations with `y − q`, where `y` is one for the sample's own class.

use super::certificate::{
    DUAL_ROUNDING, PRIMAL_ROUNDING, dual_norm, penalty_conjugate, unpenalized_allowance,
};
use super::{DEFAULT_TOLERANCE, LOOSEST_FORCING, PATIENCE, greatest_weight, least_scale};
use crate::engine::{Driver, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::regression::WorkingSet;
use crate::kernels::regression::multinomial::{self, Classes, penalty, softmax};
use crate::numeric::vector::dot;
use crate::problem::best::Best;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Solver, Stepped};
use crate::problem::timing::Proof;
use crate::structures::regression::{Point, Problem};
use std::time::Instant;

/// While the gap is wide, sweeps cut their residual only by this factor.
const FIRST_FORCING: f64 = 0.1;

pub(crate) type ClassSolver<'a> = Solver<Multinomial<'a>>;

pub(crate) struct Multinomial<'a> {
    problem: &'a Problem<'a>,
    /// Each class's part of the sample weights.
    shares: Vec<f64>,
    weight: f64,
    classes: Classes,
    template: Driver<'static>,
    /// For each class, those of the latest dual with the informative features.
    correlations: Vec<Vec<(usize, f64)>>,
}

impl<'a> ClassSolver<'a> {
    /// Starts from no coefficients. [`Self::aim`] follows.
    pub fn from_start(problem: &'a Problem<'a>, template: Driver<'static>) -> Self {
        let shares = problem.class_shares();
        let flat = |share: &f64| {
            Point::feasible(
                problem,
                &vec![0.0; problem.spreads.len()],
                share.max(f64::EPSILON).ln(),
            )
        };
        let classes: Classes = shares.iter().map(flat).collect();
        let best = Best::new(classes.clone(), 0.0, 1.0);
        let route = Multinomial {
            problem,
            shares,
            weight: 1.0,
            classes,
            template,
            correlations: Vec::new(),
        };
        let mut solver = Self::new(route, best);
        solver.aim(1.0);
        solver
    }

    pub fn greatest_weight(&self) -> f64 {
        let problem = self.route.problem;
        greatest_weight(
            problem,
            dual_norm(problem, self.route.correlations.iter().flatten().copied()),
        )
    }

    pub fn aim(&mut self, weight: f64) {
        self.rewind();
        self.route.weight = weight;
        self.best.forget(0.0);
        self.best.least_scale = least_scale(self.route.problem, weight);
        self.route.offer(&mut self.best);
    }
}

impl Multinomial<'_> {
    /// Evaluates the kernel's coefficients from the design, with the dual that they give.
    fn offer(&mut self, best: &mut Best<Classes>) {
        let problem = self.problem;
        let classes: Classes = self
            .classes
            .iter()
            .map(|own| Point::feasible(problem, &own.coefficients, own.intercept))
            .collect();
        let (loss, mut probabilities) = softmax(problem, &classes);
        if problem.options.has_intercept {
            self.balance(&mut probabilities);
        }

        let features = problem.informative_features();
        let mut squares = 0.0;
        self.correlations.clear();
        for (class, probabilities) in probabilities.iter().enumerate() {
            let residuals: Vec<_> = problem
                .targets
                .iter()
                .zip(probabilities)
                .map(|(&target, own)| f64::from(target == class as f64) - own)
                .collect();
            squares += residuals
                .iter()
                .zip(&problem.sample_weights)
                .map(|(own, weight)| weight * own * own)
                .sum::<f64>();
            self.correlations.push(
                features.iter().copied().zip(problem.correlate(&features, &residuals)).collect(),
            );
        }

        let correlations = || self.correlations.iter().flatten().copied();
        if self.weight == 0.0 {
            let allowance = |(own, class): (&Vec<(usize, f64)>, &Point)| {
                unpenalized_allowance(
                    problem,
                    own.iter().copied(),
                    squares.sqrt(),
                    &class.coefficients,
                )
            };
            best.offer_bound(
                self.entropy(&probabilities, 1.0)
                    - self.correlations.iter().zip(&classes).map(allowance).sum::<f64>(),
            );
        } else {
            let scale = (1.0 - DUAL_ROUNDING) * self.weight * problem.options.l1_ratio
                / dual_norm(problem, correlations());
            for scale in [scale.min(1.0), 1.0] {
                best.offer_bound(
                    self.entropy(&probabilities, scale)
                        - penalty_conjugate(problem, self.weight, correlations(), scale),
                );
            }
        }
        best.offer_point(loss + penalty(problem, self.weight, &classes), |kept| *kept = classes);
        best.forgive(
            PRIMAL_ROUNDING * best.point.iter().map(|class| class.magnitude(problem)).sum::<f64>(),
        );
    }

    /// The intercepts need each class's mean probability to be its share. The least mixture with a constant does that.
    fn balance(&self, probabilities: &mut [Vec<f64>]) {
        let means: Vec<_> =
            probabilities.iter().map(|own| dot(own, &self.problem.sample_weights)).collect();
        let kept =
            self.shares.iter().zip(&means).map(|(share, mean)| share / mean).fold(1.0, f64::min);
        for ((own, share), mean) in probabilities.iter_mut().zip(&self.shares).zip(means) {
            own.iter_mut()
                .for_each(|value| *value = kept * *value + (share - kept * mean).max(0.0));
        }
    }

    /// Of `y + scale · (q − y)`, less its rounding.
    fn entropy(&self, probabilities: &[Vec<f64>], scale: f64) -> f64 {
        let mut entropy = 0.0;
        for (class, own) in probabilities.iter().enumerate() {
            for ((probability, &target), weight) in
                own.iter().zip(&self.problem.targets).zip(&self.problem.sample_weights)
            {
                let mixed = scale * probability + (1.0 - scale) * f64::from(target == class as f64);
                if mixed > 0.0 {
                    entropy -= weight * mixed * mixed.ln();
                }
            }
        }
        entropy - DUAL_ROUNDING * (1.0 + entropy)
    }
}

impl Route for Multinomial<'_> {
    type Point = Classes;

    fn defaults(&self) -> Defaults {
        Defaults {
            proves_start: true,
            ..Defaults::new(DEFAULT_TOLERANCE, Relaxation::constant(1.0))
        }
    }

    fn averagedness(&self) -> f64 {
        crate::methods::NO_OVERRELAXATION
    }

    fn step(&mut self, step: &Step, best: &mut Best<Classes>) -> Result<Stepped> {
        let choose = |(class, correlations): (&Point, &Vec<(usize, f64)>)| {
            WorkingSet::choose(
                self.problem,
                self.weight,
                &class.coefficients,
                correlations.iter().copied(),
            )
            .features
        };
        let features: Vec<_> = self.classes.iter().zip(&self.correlations).map(choose).collect();
        let gap = best.certificate().relative_gap();
        let accuracy = gap.clamp(LOOSEST_FORCING, FIRST_FORCING);
        let start = Instant::now();
        let is_spent = || self.template.is_spent(start, &self.problem.team);
        let newton = multinomial::step(
            self.problem,
            &mut self.classes,
            self.weight,
            &features,
            accuracy,
            &is_spent,
        );
        self.offer(best);

        let may_stall = newton.is_negligible || step.index > PATIENCE;
        let report = StepReport::new(newton.decrement)
            .with_scale(best.objective().sqrt())
            .with_resolution(if may_stall { f64::INFINITY } else { 0.0 });
        Ok(Stepped::new(report, Proof::Now))
    }

    fn prove(&mut self, _: &mut Best<Classes>, _: Occasion) -> Result<Findings> {
        Ok(Findings::default())
    }
}
