//! Choosing a completion's weight on held-out cells.

use crate::engine::{Driver, Team};
use crate::error::{Error, Result};
use crate::kernels::low_rank::Factors;
use crate::kernels::low_rank::sample;
use crate::numeric::random;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::distance;
use crate::problem::Affine;
use crate::problem::low_rank::{SparseStart, norm_estimate, solve_sparse};
use rand::Rng;
use std::time::Instant;

// This share of the entries is held out, but at least so many and at most half.
const HELD_OUT: f64 = 0.1;
const FEWEST_HELD_OUT: f64 = 10.0;
/// The factor from one weight of the path to the next.
const FALL: f64 = 0.6;
const MOST_WEIGHTS: usize = 18;
/// The path ends after two weights that do not cut the error by this factor.
const CLEAR_GAIN: f64 = 0.99;
// A rough solution predicts as well as an exact one.
const TRIAL_TOLERANCE: f64 = 1e-2;
const TRIAL_ITERATIONS: usize = 60;

pub(super) struct Selection {
    pub weight: f64,
    pub point: Factors,
    /// Each weight tried, with the root mean square error on the held-out cells.
    pub path: Vec<(f64, f64)>,
}

/// Walks down from the least weight that gives zero, while the held-out error clearly falls.
pub(super) fn select(
    data: &Compressed<f64>,
    driver: &Driver<'_>,
    start: Instant,
) -> Result<Selection> {
    let shape = (data.lines(), data.width);
    let mut random = random::seeded(1);
    // A row or a column keeps its first entry, or it could not be predicted at all.
    let mut is_seen = vec![false; data.width];
    let cells = || {
        (0..data.lines())
            .flat_map(|line| data.entries(line).map(move |(column, value)| (line, column, value)))
    };
    let can_spare = cells().enumerate().map(|(index, (line, column, _))| {
        std::mem::replace(&mut is_seen[column], true) && index > data.starts[line]
    });
    let share = HELD_OUT.max(FEWEST_HELD_OUT / data.values.len() as f64).min(0.5);
    let is_held: Vec<bool> =
        can_spare.map(|can_spare| can_spare && random.random_bool(share)).collect();
    let [training, held] = [false, true].map(|side| {
        Compressed::from_entries(
            shape,
            cells()
                .zip(&is_held)
                .filter(move |(_, is_held)| **is_held == side)
                .map(|(cell, _)| cell),
        )
    });
    if held.values.is_empty() {
        return Err(Error::parameter(
            "weight",
            "there are too few entries to choose one on held-out cells, so it must be given",
        ));
    }

    let norm = norm_estimate(&training)?;
    let mut weight = if norm > 0.0 { norm } else { 1.0 };
    let mut point = Factors::zero(shape);
    let mut predicted = vec![0.0; held.values.len()];
    let mut path = Vec::new();
    let mut best = (f64::INFINITY, weight, point.clone());
    let mut setbacks = 0;
    while setbacks < 2
        && path.len() < MOST_WEIGHTS
        && (path.is_empty() || !driver.is_spent(start, &Team::default()))
    {
        weight *= FALL;
        let trial = driver.for_trial().tolerance(TRIAL_TOLERANCE).max_iterations(TRIAL_ITERATIONS);
        point = solve_sparse(
            &training,
            weight,
            SparseStart { point, weight },
            Affine::default(),
            trial,
            start,
        )?
        .0;
        sample(&held, &point, &mut predicted);
        let error = distance(&predicted, &held.values) / (predicted.len() as f64).sqrt();
        path.push((weight, error));

        // Until the rank has grown past the first value, the error rests on a plateau.
        setbacks = if error < CLEAR_GAIN * best.0 || (point.rank() <= 1 && error <= best.0) {
            0
        } else {
            setbacks + 1
        };
        if error < best.0 {
            best = (error, weight, point.clone());
        }
    }
    // The norm of noise, which the weight must hold off, grows as the root of the entries' number.
    Ok(Selection {
        weight: best.1 * (data.values.len() as f64 / training.values.len() as f64).sqrt(),
        point: best.2,
        path,
    })
}
