//! Choosing a completion's offsets, scales and weight on held-out cells.

use super::levels::{Center, Levels, Treatment};
use super::refit;
use super::working::Working;
use crate::engine::{Driver, Team};
use crate::error::{Error, Result};
use crate::kernels::low_rank::sample;
use crate::numeric::random;
use crate::numeric::sparse::Compressed;
use crate::problem::Affine;
use crate::problem::low_rank::{SparseStart, norm_estimate, solve_sparse};
use crate::structures::low_rank::Factors;
use rand::Rng;
use std::collections::HashSet;
use std::time::Instant;

// This share of the entries is held out, or more to have so many, but at most the greatest share.
const HELD_OUT: f64 = 0.1;
const WANTED_HELD_OUT: f64 = 300.0;
const GREATEST_HELD_OUT: f64 = 0.2;
const FEWEST_HELD_OUT: f64 = 10.0;

// The factor from one weight of the path to the next: the faster one after a weight that cut the error well.
const SLOW_FALL: f64 = 0.75;
const FAST_FALL: f64 = 0.55;
const GOOD_GAIN: f64 = 0.95;
/// The least weight, as a share of the first.
const DEPTH: f64 = 1e-4;
// The path ends when the error has turned up by this factor, or after two weights that do not cut it by that.
const CLEAR_TURN: f64 = 1.002;
const CLEAR_GAIN: f64 = 0.997;
// A rough solution predicts as well as an exact one.
const TRIAL_TOLERANCE: f64 = 1e-2;
const TRIAL_ITERATIONS: usize = 60;

/// A later treatment must cut the error by this factor to be worth its parameters.
const WORTHWHILE: f64 = 0.98;
/// The low-rank model must do so beside a refit.
const WORTH_KEEPING: f64 = 0.93;
const RIDGES: [f64; 3] = [0.003, 0.03, 0.2];
/// Columns whose deviations differ by this factor may have different units.
const UNLIKE_DEVIATIONS: f64 = 3.0;
/// That can be told only with so many entries in a column, on average.
const FEWEST_FOR_A_DEVIATION: usize = 10;
// Ratings have at most so many different values, in at least so many entries.
const MOST_GRADES: usize = 25;
const FEWEST_RATINGS: usize = 200;
/// Below this share of its cells, a matrix whose means matter is not tried without them, which would be slow.
const SPARSE: f64 = 0.1;

/// What the user has settled.
#[derive(Clone, Copy, Default)]
pub(super) struct Wishes {
    pub center: Option<Center>,
    pub scales: Option<bool>,
    pub may_refit: bool,
    pub clips: bool,
}

pub(super) struct Selection {
    pub treatment: Treatment,
    pub weight: f64,
    pub point: Factors,
    /// Each weight tried with that treatment, and the root mean square error on the held-out cells.
    pub path: Vec<(f64, f64)>,
    /// That of the result, and that of the columns' means.
    pub error: f64,
    pub error_of_means: f64,
    pub ridge: Option<f64>,
    pub clips: bool,
    /// The result's error in the units in which treatments are compared.
    score: f64,
}

/// All has a line for each column.
struct Split {
    training: Compressed<f64>,
    held: Compressed<f64>,
    /// The training entries' means and deviations.
    standard: Levels,
    has_units: bool,
    range: (f64, f64),
}

pub(super) fn range_of(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
        (low.min(value), high.max(value))
    })
}

fn are_ratings(values: &[f64]) -> bool {
    let mut grades = HashSet::new();
    values.len() >= FEWEST_RATINGS
        && values.iter().all(|value| {
            grades.insert(value.to_bits());
            grades.len() <= MOST_GRADES
        })
}

pub(super) fn select(
    columns: &Compressed<f64>,
    wishes: Wishes,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<Selection> {
    let is_ratings = are_ratings(&columns.values);
    let split = Split::of(columns, wishes, is_ratings)?;
    let mut best: Option<Selection> = None;
    for treatment in split.treatments(wishes, is_ratings) {
        let own = split.walk(treatment, wishes.clips || is_ratings, driver, start)?;
        if best.as_ref().is_none_or(|best| own.score < WORTHWHILE * best.score) {
            best = Some(own);
        }
        if driver.is_spent(start, &Team::default()) {
            break;
        }
    }
    let mut best = best.expect("there is a treatment");

    let mut bar = best.score / WORTH_KEEPING;
    for ridge in RIDGES {
        if wishes.may_refit && refit::suits(columns) && !driver.is_spent(start, &Team::default()) {
            let filled = refit::fill(&split.training, ridge)?;
            let error = |in_deviations| {
                split.error(in_deviations, best.clips, |_, row, column| filled[[row, column]])
            };
            if error(split.has_units) < bar {
                bar = error(split.has_units);
                best.error = error(best.treatment.scales);
                best.ridge = Some(ridge);
            }
        }
    }

    // The norm of noise, which the weight must hold off, grows as the root of the entries' number.
    best.weight *= (columns.values.len() as f64 / split.training.values.len() as f64).sqrt();
    Ok(best)
}

impl Split {
    fn of(columns: &Compressed<f64>, wishes: Wishes, is_ratings: bool) -> Result<Self> {
        let count = columns.values.len() as f64;
        let share = (WANTED_HELD_OUT / count)
            .clamp(HELD_OUT, GREATEST_HELD_OUT)
            .max(FEWEST_HELD_OUT / count)
            .min(0.5);
        // A row or a column keeps its first entry, or it could not be predicted at all.
        let mut random = random::seeded(1);
        let mut is_row_seen = vec![false; columns.width];
        let mut is_held = Vec::new();
        let mut is_column_seen = vec![false; columns.lines()];
        for _ in columns.cells() {
            is_held.push(random.random_bool(share));
        }
        for ((column, row, _), _) in columns.cells().zip(&is_held).filter(|(_, is_held)| !**is_held)
        {
            is_row_seen[row] = true;
            is_column_seen[column] = true;
        }
        for ((column, row, _), is_held) in columns.cells().zip(&mut is_held) {
            *is_held &= std::mem::replace(&mut is_row_seen[row], true)
                & std::mem::replace(&mut is_column_seen[column], true);
        }

        let [training, held] = [false, true].map(|side| {
            let cells = columns.cells().zip(&is_held).filter(move |(_, is_held)| **is_held == side);
            Compressed::from_entries((columns.lines(), columns.width), cells.map(|(cell, _)| cell))
        });
        if held.values.is_empty() {
            return Err(Error::parameter(
                "weight",
                "there are too few entries to choose one on held-out cells, so it must be given",
            ));
        }

        let standard = Levels::of(&training, Treatment { center: Center::Columns, scales: true });
        let deviations: Vec<_> = (0..training.lines())
            .filter(|&column| training.entries(column).count() > 1)
            .map(|column| standard.columns[column].1)
            .filter(|&own| own > 0.0)
            .collect();
        let (least, greatest) = range_of(&deviations);
        let can_tell = training.values.len() >= FEWEST_FOR_A_DEVIATION * training.lines()
            && density(&training) >= SPARSE
            && !is_ratings;
        let has_units = wishes.scales.unwrap_or(can_tell && greatest > UNLIKE_DEVIATIONS * least);
        Ok(Self { range: range_of(&training.values), training, held, standard, has_units })
    }

    /// Those worth a path, the simplest first. Offsets count only if they predict by themselves.
    fn treatments(&self, wishes: Wishes, is_ratings: bool) -> Vec<Treatment> {
        let alone = |center, scales| {
            let levels = Levels::of(&self.training, Treatment { center, scales });
            self.error(self.has_units, false, |_, row, column| levels.put_back(row, column, 0.0))
        };
        let mut centers = Vec::new();
        if let Some(center) = wishes.center {
            centers.push(center);
        } else if is_ratings {
            centers.push(Center::Both);
        } else {
            let [plain, by_columns] =
                [Center::None, Center::Columns].map(|center| alone(center, false));
            let by_both = alone(Center::Both, self.has_units);
            let means_matter = by_columns.min(by_both) < WORTHWHILE * plain;
            if !means_matter || density(&self.training) >= SPARSE {
                centers.push(Center::None);
            }
            if by_columns < WORTHWHILE * plain || self.has_units {
                centers.push(Center::Columns);
            }
            if by_both < WORTHWHILE * by_columns.min(plain) || centers.is_empty() {
                centers.push(Center::Both);
            }
        }

        let mut treatments = Vec::new();
        if wishes.scales != Some(true) {
            let kept = if self.has_units { 1 } else { centers.len() };
            treatments
                .extend(centers[..kept].iter().map(|&center| Treatment { center, scales: false }));
        }
        if self.has_units {
            let is_apt = |center: &&Center| **center != Center::None || wishes.center.is_some();
            treatments.extend(
                centers.iter().filter(is_apt).map(|&center| Treatment { center, scales: true }),
            );
        }
        if treatments.is_empty() {
            treatments.push(Treatment { center: Center::Columns, scales: true });
        }
        treatments
    }

    /// The root mean square on the held-out cells, of which `predict` gets the index, the row and the column.
    fn error(
        &self,
        in_deviations: bool,
        clips: bool,
        predict: impl Fn(usize, usize, usize) -> f64,
    ) -> f64 {
        let mut squares = 0.0;
        for (index, (column, row, value)) in self.held.cells().enumerate() {
            let predicted = predict(index, row, column);
            let predicted =
                if clips { predicted.clamp(self.range.0, self.range.1) } else { predicted };
            let unit = if in_deviations { self.standard.columns[column].1 } else { 1.0 };
            if unit > 0.0 {
                squares += ((predicted - value) / unit).powi(2);
            }
        }
        (squares / self.held.values.len() as f64).sqrt()
    }

    /// Walks down from the least weight that gives zero, while the held-out error clearly falls.
    fn walk(
        &self,
        treatment: Treatment,
        clips: bool,
        driver: &Driver<'_>,
        start: Instant,
    ) -> Result<Selection> {
        let working = Working::new(self.training.clone(), treatment)?;
        let norm = norm_estimate(&working.data)?;
        let first_weight = if norm > 0.0 { norm } else { 1.0 };
        let mut weight = first_weight;
        let mut point = Factors::zero((working.data.lines(), working.data.width));
        let mut best = Selection {
            treatment,
            weight,
            point: working.in_user_terms(&point),
            path: Vec::new(),
            error: f64::INFINITY,
            error_of_means: self
                .error(treatment.scales, false, |_, _, column| self.standard.columns[column].0),
            ridge: None,
            clips,
            score: f64::INFINITY,
        };

        let mut sampled = vec![0.0; self.held.values.len()];
        let mut setbacks = 0;
        loop {
            let factors = working.in_user_terms(&point);
            sample(&self.held, &factors.clone().transposed(), &mut sampled);
            let [error, score] = [treatment.scales, self.has_units].map(|in_deviations| {
                self.error(in_deviations, clips, |index, row, column| {
                    working.levels.put_back(row, column, sampled[index])
                })
            });
            best.path.push((working.unit * weight, error));

            // Until the rank has grown past the first value, the error rests on a plateau.
            let is_gain =
                error < CLEAR_GAIN * best.error || (point.rank() <= 1 && error <= best.error);
            setbacks = if is_gain { 0 } else { setbacks + 1 };
            let has_ended =
                setbacks == 2 || error > CLEAR_TURN * best.error || weight < DEPTH * first_weight;
            let fall = if error < GOOD_GAIN * best.error && best.error.is_finite() {
                FAST_FALL
            } else {
                SLOW_FALL
            };
            if error < best.error {
                best = Selection {
                    weight: working.unit * weight,
                    point: factors,
                    error,
                    score,
                    ..best
                };
            }
            if has_ended || (best.path.len() > 1 && driver.is_spent(start, &Team::default())) {
                return Ok(best);
            }

            weight *= fall;
            let trial =
                driver.for_trial().tolerance(TRIAL_TOLERANCE).max_iterations(TRIAL_ITERATIONS);
            point = solve_sparse(
                &working.data,
                weight,
                SparseStart { point, weight },
                Affine::default(),
                trial,
                start,
            )?
            .0;
        }
    }
}

fn density(columns: &Compressed<f64>) -> f64 {
    columns.values.len() as f64 / (columns.lines() as f64 * columns.width as f64)
}
