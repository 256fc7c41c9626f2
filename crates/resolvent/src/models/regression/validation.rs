//! Choosing the weight by cross-validation.

use super::Loss;
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::kernels::regression::Problem;
use crate::numeric::random;
use crate::problem::regression::PathSolver;
use rand::seq::SliceRandom;
use std::time::Instant;

const FOLDS: usize = 5;
/// The path has this many weights in each decade.
const DENSITY: f64 = 8.0;
const MOST_WEIGHTS: i32 = 41;
// A rough solution predicts as well as an exact one.
const TRIAL_TOLERANCE: f64 = 1e-3;
const TRIAL_ITERATIONS: usize = 200;
// The path ends after so many weights that do not cut the loss by this factor.
const CLEAR_GAIN: f64 = 0.999;
const PATIENCE: usize = 6;

/// Each weight tried, from `greatest` down, with the mean loss on the held-out samples.
pub(super) fn cross_validate(
    whole: &Problem<'_>,
    greatest: f64,
    seed: u64,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<Vec<(f64, f64)>> {
    let folds = deal(whole, seed)?;
    let count = folds.len();
    let held_out = |fold: usize| folds[fold].iter().copied();
    // A fold is the whole design with no weight on some samples, so nothing is copied.
    let fold = |fold: usize| {
        let mut sample_weights = whole.sample_weights.clone();
        held_out(fold).for_each(|sample| sample_weights[sample] = 0.0);
        Problem::new(
            whole.design,
            whole.options,
            whole.targets.clone(),
            sample_weights,
            whole.team.clone(),
        )
    };
    let problems = (0..count).map(fold).collect::<Result<Vec<_>>>()?;
    let mut solvers: Vec<_> = problems
        .iter()
        .map(|problem| PathSolver::from_start(problem, None, driver.for_trial()))
        .collect();

    let mut curve = Vec::new();
    let mut record = (f64::INFINITY, 0);
    for weight in (0..MOST_WEIGHTS).map(|index| greatest * 10f64.powf(-f64::from(index) / DENSITY))
    {
        let mut error = 0.0;
        for (fold, (solver, problem)) in solvers.iter_mut().zip(&problems).enumerate() {
            solver.aim(weight);
            driver
                .for_trial()
                .tolerance(TRIAL_TOLERANCE)
                .max_iterations(TRIAL_ITERATIONS)
                .run_since(start, solver)?;
            error += held_out(fold)
                .map(|sample| {
                    whole.sample_weights[sample]
                        * whole
                            .options
                            .loss
                            .value(problem.targets[sample], solver.best.point.predictions[sample])
                })
                .sum::<f64>();
        }

        let error = whole.team.total(error);
        curve.push((weight, error));
        if error < CLEAR_GAIN * record.0 {
            record = (error, curve.len());
        }
        if curve.len() >= record.1 + PATIENCE || driver.is_spent(start, &whole.team) {
            break;
        }
    }
    Ok(curve)
}

/// This process's samples in each fold. Every run of as many samples of one class as there are folds
/// is dealt in a random order, which keeps the classes' proportions and ignores how the samples are
/// spread over processes.
fn deal(whole: &Problem<'_>, seed: u64) -> Result<Vec<Vec<usize>>> {
    let is_classifier = whole.options.loss != Loss::Squared;
    let members = |is_positive: bool| {
        (0..whole.sample_weights.len()).filter(move |&sample| {
            whole.sample_weights[sample] > 0.0
                && (is_classifier && whole.targets[sample] > 0.0) == is_positive
        })
    };
    let classes = &[false, true][..1 + usize::from(is_classifier)];
    let places: Vec<_> =
        classes.iter().map(|&class| whole.team.place(members(class).count())).collect();
    let count = places.iter().fold(FOLDS, |count, &(_, total)| count.min(total));
    if count < 2 {
        return Err(Error::parameter(
            "weight",
            "cross-validation needs two samples, and two of each class; with fewer it must be given",
        ));
    }

    let mut folds = vec![Vec::new(); count];
    let mut order = Vec::new();
    for (&class, (first, _)) in classes.iter().zip(places) {
        for (sample, place) in members(class).zip(first..) {
            if place == first || place % count == 0 {
                let mut random = random::seeded(seed);
                random.set_stream((2 * (place / count) + usize::from(class)) as u64);
                order = (0..count).collect();
                order.shuffle(&mut random);
            }
            folds[order[place % count]].push(sample);
        }
    }
    Ok(folds)
}
