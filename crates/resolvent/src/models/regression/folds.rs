//! Dealing the samples into folds, and fitting each fold's training samples roughly.

use super::Loss;
use super::path::Path;
use crate::engine::Driver;
use crate::error::{Error, Result};
use crate::kernels::regression::{GramPath, Moments};
use crate::numeric::random;
use crate::structures::regression::{Point, Problem};
use rand::seq::SliceRandom;
use std::time::Instant;

const FOLDS: usize = 5;
/// A fit of many classes is costly, so only as many folds are used as hold out this many samples.
const ENOUGH_HELD_OUT: usize = 5000;
// A rough solution predicts as well as an exact one.
const TRIAL_TOLERANCE: f64 = 1e-3;
const TRIAL_ITERATIONS: usize = 200;

/// The samples to fit, and those to judge the fit on, by their indices.
#[derive(Clone, Debug)]
pub struct Fold {
    training: Vec<usize>,
    held_out: Vec<usize>,
}

impl Fold {
    /// A sample that is listed twice counts twice.
    pub fn new(training: Vec<usize>, held_out: Vec<usize>) -> Self {
        Self { training, held_out }
    }

    pub(super) fn check(&self, samples: usize) -> Result<()> {
        let is_valid =
            |own: &[usize]| !own.is_empty() && own.iter().all(|&sample| sample < samples);
        if is_valid(&self.training) && is_valid(&self.held_out) {
            return Ok(());
        }
        Err(Error::parameter(
            "folds",
            format!("both parts of each need some of the {samples} samples"),
        ))
    }

    fn is_partition(&self, samples: usize) -> bool {
        let mut counts = vec![0_usize; samples];
        self.training.iter().chain(&self.held_out).for_each(|&sample| counts[sample] += 1);
        counts.iter().all(|&count| count == 1)
    }

    /// The whole design with no weight on some samples, so that nothing is copied.
    pub(super) fn problem<'a>(&self, whole: &Problem<'a>) -> Result<Problem<'a>> {
        let mut weights = vec![0.0; whole.targets.len()];
        self.training.iter().for_each(|&sample| weights[sample] += whole.sample_weights[sample]);
        Problem::new(
            whole.design,
            whole.options,
            whole.targets.clone(),
            weights,
            whole.team.clone(),
        )
    }
}

/// Sums over a fold's held-out samples, each times its weight.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub weight: f64,
    pub loss: f64,
    /// Of the samples whose class is predicted.
    pub hits: f64,
}

pub(super) enum Trial<'a> {
    Gram { path: Box<GramPath<'a>>, held_out: Moments },
    Samples { path: Path<'a>, problem: &'a Problem<'a>, held_out: &'a [usize] },
}

impl<'a> Trial<'a> {
    /// Also returns the moments of all samples.
    pub fn from_moments(whole: &'a Problem<'a>, folds: &[Fold]) -> (Vec<Self>, Moments) {
        let samples = whole.targets.len();
        let parts: Vec<_> = folds.iter().map(|fold| Moments::of(whole, &fold.held_out)).collect();
        let mut counts = vec![0_usize; samples];
        folds.iter().flat_map(|fold| &fold.held_out).for_each(|&sample| counts[sample] += 1);
        let all = if counts.iter().all(|&count| count <= 1) {
            let rest: Vec<_> = (0..samples).filter(|&sample| counts[sample] == 0).collect();
            parts.iter().fold(Moments::of(whole, &rest), |all, part| all.plus(1.0, part))
        } else {
            Moments::of(whole, &(0..samples).collect::<Vec<_>>())
        };

        let trial = |(fold, held_out): (&Fold, Moments)| {
            let training = if fold.is_partition(samples) {
                all.plus(-1.0, &held_out)
            } else {
                Moments::of(whole, &fold.training)
            };
            Self::Gram { path: Box::new(GramPath::new(whole, &training)), held_out }
        };
        (folds.iter().zip(parts).map(trial).collect(), all)
    }

    pub fn from_samples(problem: &'a Problem<'a>, fold: &'a Fold, driver: &Driver<'_>) -> Self {
        Self::Samples {
            path: Path::new(problem, None, driver.for_trial()),
            problem,
            held_out: &fold.held_out,
        }
    }

    pub fn at(
        &mut self,
        whole: &Problem<'_>,
        weight: f64,
        tolerance: Option<f64>,
        driver: &Driver<'_>,
        start: Instant,
    ) -> Result<Tally> {
        match self {
            Self::Gram { path, held_out } => {
                path.aim(weight, &|| {
                    !whole.team.is_shared() && driver.is_spent(start, &whole.team)
                });
                Ok(Tally { weight: held_out.weight(), loss: path.loss_on(held_out), hits: 0.0 })
            }
            Self::Samples { path, problem, held_out } => {
                let rough = driver.for_trial().tolerance(tolerance.unwrap_or(TRIAL_TOLERANCE));
                path.solve(weight, rough.max_iterations(TRIAL_ITERATIONS), start)?;
                let mut sums = [0.0; 3];
                for &sample in *held_out {
                    let (loss, is_hit) = judge(problem, path.points(), sample);
                    for (sum, term) in sums.iter_mut().zip([1.0, loss, f64::from(is_hit)]) {
                        *sum += whole.sample_weights[sample] * term;
                    }
                }
                let [weight, loss, hits] = whole.team.totals(sums);
                Ok(Tally { weight, loss, hits })
            }
        }
    }

    pub fn coefficients(&self) -> Vec<f64> {
        match self {
            Self::Gram { path, .. } => path.solution().0,
            Self::Samples { path, .. } => path.coefficients(),
        }
    }
}

/// A sample's loss, and whether its class is predicted.
fn judge(problem: &Problem<'_>, points: &[Point], sample: usize) -> (f64, bool) {
    let target = problem.targets[sample];
    if let [point] = points {
        let score = point.predictions[sample];
        return (problem.options.loss.value(target, score), (score > 0.0) == (target > 0.0));
    }
    let scores = || points.iter().map(|point| point.predictions[sample]);
    let top = scores().fold(f64::NEG_INFINITY, f64::max);
    let loss = scores().map(|score| (score - top).exp()).sum::<f64>().ln() + top
        - points[target as usize].predictions[sample];
    (loss, scores().position(|score| score == top) == Some(target as usize))
}

/// Every run of as many samples of one class as there are folds is dealt in a random order, which keeps the
/// classes' proportions and ignores how the samples are spread over processes.
pub(super) fn deal(whole: &Problem<'_>, seed: u64) -> Result<Vec<Fold>> {
    let classes = if whole.options.loss == Loss::Squared { 1 } else { whole.classes };
    let mut members = vec![Vec::new(); classes];
    for sample in (0..whole.targets.len()).filter(|&sample| whole.sample_weights[sample] > 0.0) {
        members[(whole.targets[sample] as usize).min(classes - 1)].push(sample);
    }
    let places: Vec<_> = members.iter().map(|own| whole.team.place(own.len())).collect();
    let sizes = places.iter().map(|&(_, total)| total);
    // Among many classes, a rare one may be missing from some folds' held-out samples.
    let size = if whole.is_multinomial() { sizes.max() } else { sizes.min() };
    let count = FOLDS.min(size.unwrap_or(0));
    if count < 2 {
        return Err(Error::parameter(
            "weight",
            "cross-validation needs two samples, and two of each class; with fewer it must be given",
        ));
    }

    let mut fold_of = vec![None; whole.targets.len()];
    let mut order = Vec::new();
    for (class, (members, (first, total))) in members.iter().zip(places).enumerate() {
        for (&sample, place) in members.iter().zip(first..) {
            if place == first || place % count == 0 {
                let mut random = random::seeded(seed);
                random.set_stream((classes.max(2) * (place / count) + class) as u64);
                order = (0..count).collect();
                order.shuffle(&mut random);
            }
            fold_of[sample] = (total > 1).then_some(order[place % count]);
        }
    }

    let fold = |fold: usize| {
        let (held_out, training) =
            (0..fold_of.len()).partition(|&sample| fold_of[sample] == Some(fold));
        Fold { training, held_out }
    };
    let needed = if whole.is_multinomial() {
        (ENOUGH_HELD_OUT * count).div_ceil(fold_of.len())
    } else {
        count
    };
    Ok((0..count.min(needed)).map(fold).collect())
}
