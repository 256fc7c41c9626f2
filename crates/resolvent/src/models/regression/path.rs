//! One face for the solvers that follow a path of weights.

use crate::engine::{Driver, Summary};
use crate::error::Result;
use crate::problem::regression::{ClassSolver, PathSolver};
use crate::structures::regression::{Point, Problem};
use std::time::Instant;

pub(super) enum Path<'a> {
    Single(Box<PathSolver<'a>>),
    Multinomial(Box<ClassSolver<'a>>),
}

impl<'a> Path<'a> {
    pub fn new(
        problem: &'a Problem<'a>,
        earlier: Option<(&[f64], f64)>,
        template: Driver<'static>,
    ) -> Self {
        if problem.is_multinomial() {
            Self::Multinomial(Box::new(ClassSolver::from_start(problem, template)))
        } else {
            Self::Single(Box::new(PathSolver::from_start(problem, earlier, template)))
        }
    }

    /// From no coefficients: about the least weight that keeps them all at zero.
    pub fn greatest_weight(&self) -> f64 {
        match self {
            Self::Single(solver) => solver.greatest_weight(),
            Self::Multinomial(solver) => solver.greatest_weight(),
        }
    }

    /// Goes on from a guess, whose intercept is without the problem's offset.
    pub fn jump_to(&mut self, (coefficients, intercept): (Vec<f64>, f64)) {
        if let Self::Single(solver) = self {
            solver.jump_to(&coefficients, intercept);
        }
    }

    pub fn solve(&mut self, weight: f64, driver: Driver<'_>, start: Instant) -> Result<Summary> {
        match self {
            Self::Single(solver) => {
                solver.aim(weight);
                driver.run_since(start, &mut **solver)
            }
            Self::Multinomial(solver) => {
                solver.aim(weight);
                driver.run_since(start, &mut **solver)
            }
        }
    }

    /// The best point, or one for each class.
    pub fn points(&self) -> &[Point] {
        match self {
            Self::Single(solver) => std::slice::from_ref(&solver.best.point),
            Self::Multinomial(solver) => &solver.best.point,
        }
    }

    pub fn coefficients(&self) -> Vec<f64> {
        self.points().iter().flat_map(|point| &point.coefficients).copied().collect()
    }
}
