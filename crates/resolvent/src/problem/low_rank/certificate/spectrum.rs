//! Spectral norms, from above.

use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::dense::{Cholesky, greatest_eigenvalue};
use crate::numeric::sparse::Compressed;
use ndarray::Array2;

/// Up to this many columns, the Gram matrix and its factor take half a gigabyte at most.
const MOST_PROVED_COLUMNS: usize = 4000;
/// The chance that the bound for a wider matrix is too low.
const RISK: f64 = 1e-9;
// After k Lanczos steps, the estimate of the squared norm is a share ε too low with a probability
// below 1.648 √n exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski). The share stays within limits.
const LANCZOS_FACTOR: f64 = 1.648;
const LEAST_SHORTFALL: f64 = 3e-5;
const GREATEST_SHORTFALL: f64 = 0.1;

/// Up to this side, all eigenvalues of a Gram matrix cost less than an estimate and a factor.
const LARGEST_EIGEN_SIDE: usize = 500;
// A level that fails is raised by this factor on its excess, at most so many times.
const LEAST_EXCESS: f64 = 1e-12;
const EXCESS_GROWTH: f64 = 8.0;
const MOST_LEVELS: i32 = 20;

/// The chance that a bound on the norm of a matrix of this shape is too low.
pub(crate) fn gap_risk(matrix: &Compressed<f64>) -> f64 {
    if matrix.width <= MOST_PROVED_COLUMNS { 0.0 } else { RISK }
}

pub(crate) fn norm_estimate(matrix: &Compressed<f64>) -> Result<f64> {
    Ok(Linear::from_rows(matrix.clone()).lanczos(20)?.sqrt())
}

/// Above the norm by about the share `margin`.
pub(super) fn of_sparse(matrix: Compressed<f64>, margin: f64) -> Result<f64> {
    if gap_risk(&matrix) == 0.0 {
        return of_gram(matrix.lower_gram(), matrix.lines(), margin);
    }
    let shortfall = (2.0 * margin).clamp(LEAST_SHORTFALL, GREATEST_SHORTFALL);
    let exponent = (LANCZOS_FACTOR * (matrix.width as f64).sqrt() / RISK).ln();
    let steps = (0.5 * exponent / shortfall.sqrt()) as usize + 2;
    Ok((Linear::from_rows(matrix).lanczos(steps)? / (1.0 - shortfall) + f64::MIN_POSITIVE).sqrt())
}

/// An upper bound on `‖G‖₂` from the lower triangle of `GᵀG`, each entry a sum of `terms` products
/// at a time. For a large matrix it is about `margin` above the norm.
pub(super) fn of_gram(mut gram: Array2<f64>, terms: usize, margin: f64) -> Result<f64> {
    let side = gram.nrows();
    let trace = gram.diag().sum();
    if !trace.is_finite() {
        return Ok(f64::INFINITY);
    }
    // The last term covers products that underflowed.
    let rounding = f64::EPSILON * (terms + side + 64) as f64 * trace + f64::MIN_POSITIVE;
    if side <= LARGEST_EIGEN_SIDE || trace == 0.0 {
        return Ok((greatest_eigenvalue(gram.view())? + rounding).sqrt());
    }

    for row in 0..side {
        for column in 0..row {
            gram[[column, row]] = gram[[row, column]];
        }
    }
    let estimate = Linear::dense(&gram)?.lanczos(60)?.sqrt();

    // A Cholesky factor of `tI − GᵀG` proves that t is above every eigenvalue, and is far cheaper.
    gram.mapv_inplace(|entry| -entry);
    let diagonal = gram.diag().to_owned();
    for attempt in 0..MOST_LEVELS {
        let level = estimate * (1.0 + margin.max(LEAST_EXCESS) * EXCESS_GROWTH.powi(attempt));
        gram.diag_mut().assign(&(&diagonal + level));
        if Cholesky::new(gram.view()).is_some() {
            return Ok((level * (1.0 + f64::EPSILON * (side * side) as f64) + rounding).sqrt());
        }
    }
    Ok(f64::INFINITY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_bounds_a_diagonal_matrix_closely() {
        for side in [3, LARGEST_EIGEN_SIDE + 1, MOST_PROVED_COLUMNS + 1] {
            let entries = (0..side).map(|index| {
                (index, index, if index == 1 { -2.0 } else { index as f64 / side as f64 })
            });
            let bound = of_sparse(Compressed::from_entries((side, side), entries), 1e-2).unwrap();
            assert!((2.0..2.03).contains(&bound), "{side}: {bound}");
        }
    }
}
