//! The spectral norm of a sparse matrix, from above.

use crate::error::Result;
use crate::linear::Linear;
use crate::models::lowrank::proof::spectral_bound;
use crate::numeric::sparse::Compressed;

/// Up to this many columns, the Gram matrix and its factor take half a gigabyte at most.
const MOST_PROVED_COLUMNS: usize = 4000;
/// The natural logarithm of the chance that the bound for a wider matrix is too low.
const LOG_RISK: f64 = -20.8;

/// Whether [`norm_bound`] is certain. Otherwise it fails with a probability below 1e-9.
pub(in super::super) fn is_proved(matrix: &Compressed<f64>) -> bool {
    matrix.width <= MOST_PROVED_COLUMNS
}

pub(in super::super) fn norm_estimate(matrix: &Compressed<f64>) -> Result<f64> {
    Ok(Linear::from_rows(matrix.clone()).lanczos(20)?.sqrt())
}

/// Above the norm by about the share `margin`.
pub(super) fn norm_bound(matrix: Compressed<f64>, margin: f64) -> Result<f64> {
    if !is_proved(&matrix) {
        // After k Lanczos steps, the estimate of the square is a share ε too low with a probability
        // below 1.648 √n exp(−√ε (2k − 1)) (Kuczyński and Woźniakowski).
        let shortfall = (2.0 * margin).clamp(3e-5, 0.1);
        let reach = (1.648 * (matrix.width as f64).sqrt()).ln() - LOG_RISK;
        let steps = (0.5 * reach / shortfall.sqrt()) as usize + 2;
        return Ok((Linear::from_rows(matrix).lanczos(steps)? / (1.0 - shortfall)).sqrt());
    }
    spectral_bound(matrix.lower_gram(), matrix.lines(), margin)
}
