//! The routes for `loss(k ∗ x, y) + weight · TV(x)`. They share one certifier. Only ADMM takes slopes, and the
//! differentiable regularizers have a route of their own.

mod admm;
mod certificate;
mod descent;
mod extremes;
#[cfg(test)]
mod faults;
mod general;
mod pdhg;
mod penalty;
mod rounding;
mod smooth;

pub(crate) use general::is_general;
pub(crate) use penalty::Rise;
pub(crate) use smooth::rough_solution;

use super::Algorithm;
use super::best::{Affine, Best};
use super::solver::{Route, Solver};
use crate::engine::{Driver, Summary};
use crate::error::Result;
use crate::kernels::total_variation::Start;
use crate::numeric::Precision;
use crate::structures::total_variation::{Problem, Stored};
use certificate::{Certifier, Point};
use std::time::Instant;

pub(crate) const DEFAULT_TOLERANCE: f64 = 1e-4;

/// How to solve. What is `None` is chosen.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    pub method: Algorithm,
    /// Whether [`Algorithm::Auto`] means PDHG with a step for each sample.
    pub has_dark_field: bool,
    /// ADMM's, on the differences and in the data's units.
    pub penalty: Option<f64>,
    pub precision: Option<Precision>,
    /// What the certificate is of.
    pub objective: Affine,
    /// Where an earlier run's penalty stood.
    pub rise: Option<Rise>,
}

impl Settings {
    fn working_penalty(&self, problem: &Problem<'_>) -> Option<f64> {
        let unit = problem.weight_unit() / problem.scale * problem.lattice.finest_spacing;
        self.penalty.map(|penalty| penalty / unit)
    }
}

pub(crate) struct Ending {
    pub summary: Summary,
    pub method: Algorithm,
    pub precision: Precision,
    /// The solution on the whole grid, in the data's units.
    pub scene: Stored,
    /// For a warm start, if the route has any.
    pub multipliers: Vec<f32>,
    pub rise: Option<Rise>,
}

pub(crate) fn solve(
    problem: &Problem<'_>,
    settings: Settings,
    first: Start,
    driver: &mut Driver<'_>,
    start: Instant,
) -> Result<Ending> {
    let (mut certifier, mut best) = Certifier::new(problem)?;
    best.report_as(settings.objective);
    let tolerance = driver.chosen_tolerance().unwrap_or(DEFAULT_TOLERANCE);
    if problem.is_smooth() {
        let route = smooth::Smoothed::new(problem, certifier, settings, first, tolerance);
        let method = route.method;
        let (ending, route) = run(route, best, method, driver, start)?;
        return Ok(Ending {
            precision: route.precision,
            multipliers: route.into_multipliers(),
            ..ending
        });
    }

    extremes::offer(problem, &mut certifier, &mut best);
    if is_general(settings.method, problem.loss)? {
        let route = general::General::new(problem, certifier, settings, &first.x, tolerance)?;
        let (ending, route) = run(route, best, settings.method, driver, start)?;
        return Ok(Ending { precision: route.precision(), ..ending });
    }

    if settings.has_dark_field {
        let route = pdhg::DarkField::new(problem, certifier, &first);
        let (ending, route) = run(route, best, Algorithm::Pdhg, driver, start)?;
        return Ok(Ending { multipliers: route.into_multipliers(), ..ending });
    }

    let route = admm::FourierAdmm::new(problem, certifier, settings, first, tolerance);
    let (ending, route) = run(route, best, Algorithm::Admm, driver, start)?;
    if problem.has_slopes {
        // A warm start is for total variation, which has no use for these multipliers.
        return Ok(Ending { precision: route.precision, ..ending });
    }
    let rise = Some(route.schedule.rise);
    Ok(Ending { precision: route.precision, rise, multipliers: route.into_multipliers(), ..ending })
}

fn run<R: Route<Point = Point>>(
    route: R,
    best: Best<Point>,
    method: Algorithm,
    driver: &mut Driver<'_>,
    start: Instant,
) -> Result<(Ending, R)> {
    let mut solver = Solver::new(route, best);
    let summary = driver.run_one(start, &mut solver)?;

    let scene = solver.best.point.scene;
    let precision = Precision::F64;
    let ending = Ending { summary, method, precision, scene, multipliers: Vec::new(), rise: None };
    Ok((ending, solver.route))
}
