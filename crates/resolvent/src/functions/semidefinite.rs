//! Moving a matrix into the semidefinite cone or its polar, whatever the units of its rows.
//!
//! Eigenvalues are accurate only beside the largest, so they cannot tell whether a small corner of a matrix is
//! definite. Here an entry is accurate beside the geometric mean of the two on the diagonal that go with it.

use super::Side;
use crate::error::Result;
use crate::numeric::Real;
use crate::numeric::dense::{Cholesky, Eigen, symmetric_part};
use crate::numeric::vector::cast;
use ndarray::Array2;

/// A matrix is in the cone if it is definite once its diagonal is raised by so many units of rounding.
const DIAGONAL_UNITS: f64 = 32.0;

/// The polar holds the matrices whose symmetric part is negative semidefinite.
pub(super) fn project<T: Real>(side: Side, rows: usize, values: &mut [T]) -> Result<()> {
    let given = Array2::from_shape_vec((rows, rows), cast(values)).expect("the size is checked");
    let sign = if side == Side::Primal { 1.0 } else { -1.0 };
    let mut part = sign * symmetric_part(&given);
    let is_inside = is_semidefinite(&part, DIAGONAL_UNITS * T::PRECISION.epsilon());
    if is_inside && side == Side::Dual {
        return Ok(());
    }

    // A sum of squares of eigenvectors is semidefinite in its own scale, even if they are not accurate.
    if !is_inside {
        part = Eigen::of(part.view())?.map(|value| value.max(0.0));
    }
    if side == Side::Dual {
        part = 0.5 * (&given - &given.t()) - part;
    }
    values.iter_mut().zip(&part).for_each(|(value, &entry)| *value = T::of(entry));
    Ok(())
}

fn is_semidefinite(matrix: &Array2<f64>, shift: f64) -> bool {
    let roots = matrix.diag().mapv(f64::sqrt);
    let correlations = Array2::from_shape_fn(matrix.dim(), |(row, column)| {
        let entry = matrix[(row, column)];
        if row == column {
            1.0 + shift
        } else if entry == 0.0 {
            0.0
        } else {
            entry / roots[row] / roots[column]
        }
    });
    roots.iter().chain(&correlations).all(|value| value.is_finite())
        && Cholesky::new(correlations.view()).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_corner_is_judged_in_its_own_scale() -> Result<()> {
        for (side, sign) in [(Side::Primal, 1.0), (Side::Dual, -1.0)] {
            for (between, corner) in [(1.0, 1e-20), (0.0, 0.0), (2.0, 1e-20), (0.0, -1e-20)] {
                let given = [1e20, between, between, corner].map(|entry: f64| sign * entry);
                let mut moved = given;
                project(side, 2, &mut moved)?;
                assert_eq!(moved == given, between * between <= 1.1e20 * corner);
                assert!(sign * moved[3] >= 0.0 && moved[1].powi(2) <= 1.001 * moved[0] * moved[3]);
            }
        }
        Ok(())
    }
}
