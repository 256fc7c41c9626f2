//! Choosing the weight by cross-validation.

use super::Loss;
use super::problem::Problem;
use super::solver::Solver;
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::numeric::random;
use rand::seq::SliceRandom;
use std::time::Instant;

const FOLDS: usize = 5;
/// The path has this many weights in each decade.
const DENSITY: f64 = 8.0;
const MOST_WEIGHTS: i32 = 41;
/// The path ends after this many weights without a clear gain.
const PATIENCE: usize = 6;

/// Each weight tried, from `greatest` down, with the mean loss on the held-out samples.
pub(super) fn cross_validate(
    whole: &Problem<'_>,
    greatest: f64,
    seed: u64,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<Vec<(f64, f64)>> {
    let mut order: Vec<_> =
        (0..whole.shares.len()).filter(|&sample| whole.shares[sample] > 0.0).collect();
    order.shuffle(&mut random::seeded(seed));
    let mut count = FOLDS.min(order.len());
    if whole.options.loss != Loss::Squared {
        // Dealing out one class after the other keeps their proportions in every fold.
        order.sort_by_key(|&sample| whole.targets[sample] > 0.0);
        let negatives = order.partition_point(|&sample| whole.targets[sample] < 0.0);
        count = count.min(negatives).min(order.len() - negatives);
    }
    if count < 2 {
        return Err(Error::parameter(
            "weight",
            "cross-validation needs two samples, and two of each class; with fewer it must be given",
        ));
    }
    let held_out = |fold: usize| order.iter().copied().skip(fold).step_by(count);
    // A fold is the whole design with no weight on some samples, so nothing is copied.
    let fold = |fold: usize| {
        let mut shares = whole.shares.clone();
        held_out(fold).for_each(|sample| shares[sample] = 0.0);
        Problem::new(whole.design, whole.options, whole.targets.clone(), shares)
    };
    let problems = (0..count).map(fold).collect::<Result<Vec<_>>>()?;
    let mut solvers: Vec<_> =
        problems.iter().map(|problem| Solver::new(problem, None, driver.for_trial())).collect();

    let (mut curve, mut record) = (Vec::new(), (f64::INFINITY, 0));
    for weight in (0..MOST_WEIGHTS).map(|index| greatest * 10f64.powf(-f64::from(index) / DENSITY))
    {
        let mut error = 0.0;
        for (fold, (solver, problem)) in solvers.iter_mut().zip(&problems).enumerate() {
            solver.aim(weight);
            driver.for_trial().tolerance(1e-3).max_iterations(200).run_since(start, solver)?;
            error += held_out(fold)
                .map(|sample| {
                    whole.shares[sample]
                        * whole
                            .options
                            .loss
                            .value(problem.targets[sample], solver.best.predictions[sample])
                })
                .sum::<f64>();
        }
        curve.push((weight, error));
        if error < 0.999 * record.0 {
            record = (error, curve.len());
        }
        if curve.len() >= record.1 + PATIENCE || driver.is_spent(start) {
            break;
        }
    }
    Ok(curve)
}
