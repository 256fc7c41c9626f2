//! The route for sparse regression: pick a working set, take a Newton step on it, and certify.

mod certificate;
mod multinomial;

pub(crate) use multinomial::ClassSolver;

use super::best::Best;
use super::solver::{Defaults, Findings, Occasion, Route, Solver, Stepped};
use super::timing::Proof;
use crate::engine::{Driver, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::regression::{Newton, WorkingSet};
use crate::structures::regression::{Loss, Point, Problem};
use certificate::{Certifier, Correlation};

const DEFAULT_TOLERANCE: f64 = 1e-6;

// The forcing term: the factor by which the inner sweeps cut their residual. It is loose while the
// working set still changes. After that it aims a little below the tolerance, but no further than
// the quadratic model holds.
const LOOSEST_FORCING: f64 = 1e-2;
const TIGHTEST_FORCING_IF_QUADRATIC: f64 = 1e-5;
const TIGHTEST_FORCING: f64 = 1e-3;
const AIM_BELOW_TOLERANCE: f64 = 0.1;
/// The working set has settled when it has this many features for each that wants to join.
const FEATURES_PER_VIOLATOR: usize = 50;

/// After this many Newton steps, a gap at rest counts as a stall.
const PATIENCE: usize = 500;
/// Without a penalty there is no bound until the correlations are down to rounding, which takes a few
/// steps more than the objective does.
const IDLE_STEPS_WITHOUT_BOUND: usize = 20;
/// A ridge has no weight that zeroes all coefficients, so its path starts as if with this ratio.
const LEAST_L1_RATIO: f64 = 1e-3;

/// About the least weight at which a dual with these correlations is feasible.
fn greatest_weight(problem: &Problem<'_>, correlations: impl Iterator<Item = Correlation>) -> f64 {
    let sizes = correlations.map(|(feature, own)| problem.usable_size(own) / problem.unit(feature));
    let weight = sizes.fold(0.0, f64::max) / problem.options.l1_ratio.max(LEAST_L1_RATIO);
    if weight.is_normal() { weight } else { 1.0 }
}

/// The gap below which a run may stall, after so many steps in a row that gained only rounding.
fn resolution<Point>(step: &Step, idle_steps: usize, best: &Best<Point>) -> f64 {
    let needed = if best.lower_bound() > 0.0 { 1 } else { IDLE_STEPS_WITHOUT_BOUND };
    if idle_steps >= needed || step.index > PATIENCE { f64::INFINITY } else { 0.0 }
}

pub(crate) type PathSolver<'a> = Solver<WorkingSets<'a>>;

pub(crate) struct WorkingSets<'a> {
    problem: &'a Problem<'a>,
    weight: f64,
    kernel: Newton<'a>,
    certifier: Certifier<'a>,
    /// The relative gap of the kernel's present point alone.
    gap: f64,
    /// The latest steps that gained only rounding.
    idle_steps: usize,
}

impl<'a> PathSolver<'a> {
    /// Starts from `earlier` coefficients and their intercept, or from none. [`Self::aim`] follows.
    pub fn from_start(
        problem: &'a Problem<'a>,
        earlier: Option<(&[f64], f64)>,
        template: Driver<'static>,
    ) -> Self {
        let start = if let Some((coefficients, intercept)) = earlier {
            Point::feasible(problem, coefficients, intercept - problem.offset)
        } else {
            Point::feasible(problem, &vec![0.0; problem.spreads.len()], problem.flat_intercept())
        };
        let kernel = Newton::new(problem, start.clone(), template);
        let certifier = Certifier::new(problem, kernel.residuals());
        let route =
            WorkingSets { problem, weight: 0.0, kernel, certifier, gap: 1.0, idle_steps: 0 };
        Self::new(route, Best::new(start, 0.0, 1.0))
    }

    /// From no coefficients: about the least weight that keeps them all at zero.
    pub fn greatest_weight(&self) -> f64 {
        greatest_weight(self.route.problem, self.route.certifier.correlations())
    }

    /// Replaces the present point. [`Self::aim`] follows.
    pub fn jump_to(&mut self, coefficients: &[f64], intercept: f64) {
        let route = &mut self.route;
        route.kernel.point = Point::feasible(route.problem, coefficients, intercept);
        route.kernel.point.drop_rounding(route.problem);
        route.certifier.offer_dual(route.kernel.residuals());
    }

    /// Goes on from the present point to the solution for `weight`.
    pub fn aim(&mut self, weight: f64) {
        self.rewind();
        self.route.weight = weight;
        self.route.kernel.restart();
        self.route.certifier.restart(&mut self.best, weight);
        self.route.idle_steps = 0;
        self.route.offer_point(&mut self.best);
    }
}

impl WorkingSets<'_> {
    fn offer_point(&mut self, best: &mut Best<Point>) {
        let point = &self.kernel.point;
        self.gap = self.certifier.offer_primal(best, &point.coefficients, point.intercept);
    }

    fn forcing_term(&self, set: &WorkingSet, tolerance: f64) -> f64 {
        if FEATURES_PER_VIOLATOR * set.violators > set.features.len() {
            return LOOSEST_FORCING;
        }
        let is_quadratic = self.problem.options.loss == Loss::Squared;
        let tightest = if is_quadratic { TIGHTEST_FORCING_IF_QUADRATIC } else { TIGHTEST_FORCING };
        (AIM_BELOW_TOLERANCE * tolerance / self.gap).min(LOOSEST_FORCING).max(tightest)
    }
}

impl Route for WorkingSets<'_> {
    type Point = Point;

    fn defaults(&self) -> Defaults {
        let defaults = Defaults::new(DEFAULT_TOLERANCE, Relaxation::constant(1.0));
        Defaults { team: self.problem.team.clone(), proves_start: true, ..defaults }
    }

    fn averagedness(&self) -> f64 {
        crate::methods::NO_OVERRELAXATION
    }

    /// The next working set needs the certifier's correlations, so each step ends with its offers.
    fn step(&mut self, step: &Step, best: &mut Best<Point>) -> Result<Stepped> {
        let coefficients = &self.kernel.point.coefficients;
        let set = WorkingSet::choose(
            self.problem,
            self.weight,
            coefficients,
            self.certifier.correlations(),
        );
        let accuracy = self.forcing_term(&set, step.tolerance);
        let mut newton = self.kernel.step(self.weight, &set.features, accuracy, step.relaxation)?;

        self.certifier.offer_dual(self.kernel.residuals());
        self.offer_point(best);
        if let Some(residuals) = newton.refined_residuals.take()
            && !best.is_within(step.tolerance)
        {
            self.certifier.offer_dual(residuals);
            self.offer_point(best);
        }
        if self.kernel.update_multipliers(&newton, best.objective()) {
            self.certifier.offer_dual(self.kernel.residuals());
        }

        self.idle_steps = if newton.is_negligible { self.idle_steps + 1 } else { 0 };
        let report = StepReport::new(self.problem.team.norm(newton.decrement))
            .with_scale(best.objective().sqrt())
            .with_resolution(resolution(step, self.idle_steps, best));
        Ok(Stepped::new(report, Proof::Now))
    }

    fn current_point(&mut self, _: &Best<Point>) -> Result<Vec<f64>> {
        Ok(self.kernel.point.coefficients.clone())
    }

    fn prove(&mut self, best: &mut Best<Point>, _: Occasion) -> Result<Findings> {
        let Point { coefficients, intercept, .. } = &best.point;
        self.problem
            .team
            .require_in_step(coefficients.iter().chain([intercept, &best.objective()]))?;
        Ok(Findings::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Team;
    use crate::numeric::random;
    use crate::structures::regression::Options;
    use ndarray::{Array2, aview1};
    use rand::Rng;

    const WEIGHT: f64 = 0.05;

    /// The objective, written out apart from the solver.
    fn objective(loss: Loss, matrix: &Array2<f64>, targets: &[f64], point: &Point) -> f64 {
        let scores = matrix.dot(&aview1(&point.coefficients)) + point.intercept;
        let total: f64 = targets.iter().zip(scores).map(|(&y, z)| loss.value(y, z)).sum();
        total / targets.len() as f64
            + WEIGHT * point.coefficients.iter().map(|value| value.abs()).sum::<f64>()
    }

    #[test]
    fn a_corrupted_kernel_cannot_reach_the_certificate() {
        let mut random = random::seeded(3);
        let matrix = Array2::from_shape_fn((40, 12), |_| random.random_range(-1.0..1.0));
        let targets: Vec<f64> =
            matrix.rows().into_iter().map(|row| f64::signum(row[0] - row[1] + row[2])).collect();
        let design = (&matrix).into();
        let faults: [fn(&mut Point, &[f64]); 4] = [
            |point, targets| point.predictions = targets.to_vec(),
            |point, _| point.coefficients.fill(-0.3),
            |point, _| point.intercept += 2.0,
            |point, _| point.predictions[0] = 1e9,
        ];

        for loss in [Loss::Squared, Loss::Logistic, Loss::Hinge] {
            let options = Options {
                loss,
                l1_ratio: 1.0,
                has_intercept: true,
                is_non_negative: true,
                standardizes: false,
            };
            let problem =
                Problem::new(&design, options, targets.clone(), vec![1.0; 40], Team::default())
                    .unwrap();
            let solve = |fault: fn(&mut Point, &[f64])| {
                let mut solver = PathSolver::from_start(&problem, None, Driver::new());
                solver.aim(WEIGHT);
                Driver::new().max_iterations(1).run(&mut solver).unwrap();
                fault(&mut solver.route.kernel.point, &problem.targets);
                let driver = Driver::new().tolerance(1e-9).max_iterations(60);
                let certificate = driver.run(&mut solver).unwrap().certificate().unwrap();
                (certificate, solver.best.point)
            };

            let optimum = solve(|_, _| {}).0.objective();
            for fault in faults {
                let (certificate, best) = solve(fault);
                let actual = objective(loss, &matrix, &problem.targets, &best);
                assert!(best.coefficients.iter().all(|&value| value >= 0.0));
                assert!((certificate.objective() - actual).abs() < 1e-12, "{loss:?}");
                assert!(actual - certificate.gap() <= optimum + 1e-12, "{loss:?}");
            }
        }
    }
}
