//! The route for more than two classes.

use super::certificate::{ClassCertifier, Correlation};
use super::{DEFAULT_TOLERANCE, LOOSEST_FORCING, greatest_weight, resolution};
use crate::engine::{Driver, Relaxation, Step, StepReport};
use crate::error::Result;
use crate::kernels::regression::WorkingSet;
use crate::kernels::regression::multinomial::{self, softmax};
use crate::problem::best::Best;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Solver, Stepped};
use crate::problem::timing::Proof;
use crate::structures::regression::{Classes, Point, Problem};
use std::time::Instant;

/// While the gap is wide, sweeps cut their residual only by this factor.
const FIRST_FORCING: f64 = 0.1;

pub(crate) type ClassSolver<'a> = Solver<Multinomial<'a>>;

pub(crate) struct Multinomial<'a> {
    problem: &'a Problem<'a>,
    weight: f64,
    classes: Classes,
    template: Driver<'static>,
    certifier: ClassCertifier<'a>,
    /// The latest steps that gained only rounding.
    idle_steps: usize,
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
            weight: 1.0,
            classes,
            template,
            certifier: ClassCertifier::new(problem),
            idle_steps: 0,
        };
        let mut solver = Self::new(route, best);
        solver.aim(1.0);
        solver
    }

    pub fn greatest_weight(&self) -> f64 {
        greatest_weight(
            self.route.problem,
            self.route.certifier.correlations().iter().flatten().copied(),
        )
    }

    pub fn aim(&mut self, weight: f64) {
        self.rewind();
        self.route.weight = weight;
        self.best.forget(0.0);
        self.route.idle_steps = 0;
        self.route.offer(&mut self.best);
    }
}

impl Multinomial<'_> {
    fn offer(&mut self, best: &mut Best<Classes>) {
        let (_, probabilities) = softmax(self.problem, &self.classes);
        self.certifier.offer(best, self.weight, &self.classes, probabilities);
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
        let choose = |(class, correlations): (&Point, &Vec<Correlation>)| {
            WorkingSet::choose(
                self.problem,
                self.weight,
                &class.coefficients,
                correlations.iter().copied(),
            )
            .features
        };
        let features: Vec<_> =
            self.classes.iter().zip(self.certifier.correlations()).map(choose).collect();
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

        self.idle_steps = if newton.is_negligible { self.idle_steps + 1 } else { 0 };
        let report = StepReport::new(newton.decrement)
            .with_scale(best.objective().sqrt())
            .with_resolution(resolution(step, self.idle_steps, best));
        Ok(Stepped::new(report, Proof::Now))
    }

    fn prove(&mut self, _: &mut Best<Classes>, _: Occasion) -> Result<Findings> {
        Ok(Findings::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Team;
    use crate::structures::regression::{Loss, Options};
    use ndarray::Array2;

    #[test]
    fn a_corrupted_kernel_cannot_reach_the_certificate() {
        // Each of three indicators marks one sample of its own class. By symmetry that class has a
        // coefficient `t` and the others none, and the loss's slope `2 / (eᵗ + 2)` is three times the weight.
        let weight = 0.1;
        let best_coefficient = f64::ln(2.0 / (3.0 * weight) - 2.0);
        let optimum = (2.0 * (-best_coefficient).exp()).ln_1p() + 3.0 * weight * best_coefficient;

        let matrix = Array2::<f64>::eye(3);
        let design = (&matrix).into();
        let options = Options {
            loss: Loss::Logistic,
            l1_ratio: 1.0,
            has_intercept: true,
            is_non_negative: false,
            standardizes: false,
        };
        let problem =
            Problem::new(&design, options, vec![0.0, 1.0, 2.0], vec![1.0; 3], Team::default())
                .unwrap();
        let faults: [fn(&mut Point); 5] = [
            |_| {},
            |point| point.predictions.fill(50.0),
            |point| point.predictions[0] = f64::NAN,
            |point| point.coefficients.fill(-0.3),
            |point| point.intercept += 2.0,
        ];

        for (index, fault) in faults.into_iter().enumerate() {
            let mut solver = ClassSolver::from_start(&problem, Driver::new());
            solver.aim(weight);
            Driver::new().max_iterations(1).run(&mut solver).unwrap();
            fault(&mut solver.route.classes[0]);
            solver.route.offer(&mut solver.best);
            let summary =
                Driver::new().tolerance(1e-9).max_iterations(40).run(&mut solver).unwrap();

            let certificate = summary.certificate().unwrap();
            assert!(certificate.objective() - certificate.gap() <= optimum, "fault {index}");
            assert!(optimum <= certificate.objective(), "fault {index}");
            assert!(index > 0 || certificate.relative_gap() <= 1e-9);
        }
    }
}
