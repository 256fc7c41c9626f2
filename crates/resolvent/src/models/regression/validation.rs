//! Choosing the weight by cross-validation.

use super::Loss;
use super::folds::{Fold, Tally, Trial};
use crate::engine::{Driver, Status};
use crate::error::Result;
use crate::kernels::regression::Moments;
use crate::numeric::vector::add;
use crate::structures::regression::Problem;
use std::time::Instant;

// The path has this many weights in each decade, for at most so many decades.
const DENSITY: usize = 8;
const MOST_DECADES: usize = 10;
// It ends after so many weights that do not cut the loss by this factor, if the loss has turned up by that
// one. A loss that only rests may fall again when weak features join, so that waits for so many decades.
const PATIENCE: usize = 6;
const CLEAR_GAIN: f64 = 0.999;
const CLEAR_TURN: f64 = 1.005;
const RESTING_DECADES: usize = 4;
/// A search that is stopped before it has judged any model takes this share of the greatest weight.
const UNJUDGED_SHARE: f64 = 0.03;
/// A model is no better than the trivial one if it keeps this share of its loss.
const NO_GAIN: f64 = 0.99;

/// How well the chosen weight predicted held-out samples. It is an estimate, and a little hopeful, since the
/// same samples chose the weight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct HeldOut {
    /// R² for the squared loss, and else the accuracy.
    pub score: f64,
    /// That of the mean, or of the most frequent class.
    pub trivial_score: f64,
    /// Whether the model is clearly the better of the two.
    pub is_useful: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    /// Each weight tried, with the mean loss on the held-out samples.
    pub curve: Vec<(f64, f64)>,
    /// At each, the folds' mean coefficients that are not zero, times their features' spreads.
    pub path: Vec<Vec<(usize, f64)>>,
    pub held_out: Option<HeldOut>,
}

pub(super) struct Choice {
    pub weight: f64,
    pub search: Search,
    /// What ended the search early.
    pub limit: Option<Status>,
    pub moments: Option<Moments>,
}

/// Hands a trial for each fold to `work`.
fn with_trials<R>(
    whole: &Problem<'_>,
    folds: &[Fold],
    driver: &Driver<'_>,
    work: impl FnOnce(&mut [Trial<'_>], Option<Moments>) -> Result<R>,
) -> Result<R> {
    if Moments::pay_for(whole) {
        let (mut trials, all) = Trial::from_moments(whole, folds);
        return work(&mut trials, Some(all));
    }
    let problems = folds.iter().map(|fold| fold.problem(whole)).collect::<Result<Vec<_>>>()?;
    let mut trials: Vec<_> = problems
        .iter()
        .zip(folds)
        .map(|(problem, fold)| Trial::from_samples(problem, fold, driver))
        .collect();
    work(&mut trials, None)
}

/// For each weight and each fold, the mean loss on its held-out samples.
pub(super) fn losses(
    whole: &Problem<'_>,
    weights: &[f64],
    folds: &[Fold],
    driver: &Driver<'_>,
) -> Result<Vec<Vec<f64>>> {
    let start = Instant::now();
    with_trials(whole, folds, driver, |trials, _| {
        let mut losses = vec![Vec::new(); weights.len()];
        for trial in trials {
            for (losses, &weight) in losses.iter_mut().zip(weights) {
                let tally = trial.at(whole, weight, driver.chosen_tolerance(), driver, start)?;
                losses.push(tally.loss / tally.weight);
            }
        }
        Ok(losses)
    })
}

/// Walks down from the `greatest` weight until the held-out loss has turned.
pub(super) fn choose(
    whole: &Problem<'_>,
    folds: &[Fold],
    greatest: f64,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<Choice> {
    with_trials(whole, folds, driver, |trials, moments| {
        let mut search = Search::default();
        let mut best = (greatest, Tally { loss: f64::INFINITY, ..Tally::default() });
        let mut last_gain = (f64::INFINITY, 0);
        let mut limit = None;
        for index in 0..=MOST_DECADES * DENSITY {
            let weight = greatest * 10f64.powf(-(index as f64) / DENSITY as f64);
            let (tally, coefficients) = pooled(whole, trials, weight, driver, start)?;
            // Trials that were cut short say nothing of their weight.
            limit = driver.limit_since(start, &whole.team);
            if limit.is_some() {
                break;
            }

            search.curve.push((weight, tally.loss));
            let effects = coefficients
                .iter()
                .zip(whole.spreads.iter().cycle())
                .map(|(value, spread)| value * spread);
            search.path.push(effects.enumerate().filter(|&(_, value)| value != 0.0).collect());
            if tally.loss < best.1.loss {
                best = (weight, tally);
            }
            if tally.loss < CLEAR_GAIN * last_gain.0 {
                last_gain = (tally.loss, index);
            }
            let may_end =
                tally.loss > CLEAR_TURN * best.1.loss || index >= RESTING_DECADES * DENSITY;
            if may_end && index >= last_gain.1 + PATIENCE {
                break;
            }
        }

        if search.curve.len() < 2 {
            return Ok(Choice {
                weight: UNJUDGED_SHARE * greatest,
                search: Search::default(),
                limit,
                moments,
            });
        }
        search.held_out = Some(held_out(whole, best.1, search.curve[0].1));
        Ok(Choice { weight: best.0, search, limit, moments })
    })
}

/// The means over all held-out samples, and the folds' mean coefficients.
fn pooled(
    whole: &Problem<'_>,
    trials: &mut [Trial<'_>],
    weight: f64,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<(Tally, Vec<f64>)> {
    let share = (trials.len() as f64).recip();
    let mut total = Tally::default();
    let mut coefficients = Vec::new();
    for trial in trials {
        let tally = trial.at(whole, weight, None, driver, start)?;
        total = Tally {
            weight: total.weight + tally.weight,
            loss: total.loss + tally.loss,
            hits: total.hits + tally.hits,
        };
        let own = trial.coefficients();
        coefficients.resize(own.len(), 0.0);
        add(&mut coefficients, share, &own);
    }
    Ok((
        Tally { weight: 1.0, loss: total.loss / total.weight, hits: total.hits / total.weight },
        coefficients,
    ))
}

fn held_out(whole: &Problem<'_>, best: Tally, first_loss: f64) -> HeldOut {
    let (score, trivial_score) = if whole.options.loss == Loss::Squared {
        let trivial_loss = whole.trivial_loss();
        (if trivial_loss > 0.0 { 1.0 - best.loss / trivial_loss } else { 0.0 }, 0.0)
    } else {
        (best.hits, whole.class_shares().into_iter().fold(0.0, f64::max))
    };
    let is_useful = best.loss < NO_GAIN * first_loss && score > trivial_score + f64::EPSILON.sqrt();
    HeldOut { score, trivial_score, is_useful }
}
