//! Choosing a completion's weight on held-out cells.

use super::factors::Factors;
use super::sparse;
use crate::engine::{Driver, Team};
use crate::error::{Error, Result};
use crate::numeric::random;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::distance;
use rand::Rng;
use std::time::Instant;

const HELD_OUT: f64 = 0.1;
/// The factor from one weight of the path to the next.
const FALL: f64 = 0.6;
const MOST_WEIGHTS: usize = 18;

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
    let share = HELD_OUT.max(10.0 / data.values.len() as f64).min(0.5);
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

    let mut weight =
        Some(sparse::norm_estimate(&training)?).filter(|&norm| norm > 0.0).unwrap_or(1.0);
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
        let mut solver = sparse::solver(&training, point, weight, weight, 1.0);
        solver.run(driver.for_trial().tolerance(1e-2).max_iterations(60), start)?;
        point = solver.best;
        sparse::sample(&held, &point, &mut predicted);
        let error = distance(&predicted, &held.values) / (predicted.len() as f64).sqrt();
        path.push((weight, error));
        // Until the rank has grown past the first value, the error rests on a plateau.
        setbacks = if error < 0.99 * best.0 || (point.rank() <= 1 && error <= best.0) {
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
