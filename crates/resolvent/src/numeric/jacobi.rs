//! The eigenvalues of a tiny symmetric matrix by Jacobi's rotations, on the stack. A general factorization
//! spends several times as long on its set-up, and a semidefinite program may have hundreds of such blocks.

use super::Real;

pub(crate) const LARGEST_SIDE: usize = 6;
/// The sweeps converge quadratically, in far fewer.
const MOST_SWEEPS: usize = 30;

type Square = [[f64; LARGEST_SIDE]; LARGEST_SIDE];

/// Writes the symmetric part of a matrix with `side` rows, with its negative eigenvalues set to zero.
pub(crate) fn positive_part<T: Real>(side: usize, matrix: &[T], result: &mut [T]) {
    let mut rotated = Square::default();
    let mut vectors = Square::default();
    for row in 0..side {
        vectors[row][row] = 1.0;
        for column in 0..side {
            rotated[row][column] =
                0.5 * (matrix[row * side + column] + matrix[column * side + row]).wide();
        }
    }
    let symmetric = rotated;

    for _ in 0..MOST_SWEEPS {
        let mut is_diagonal = true;
        for first in 0..side {
            for second in first + 1..side {
                let size = rotated[first][first].abs() + rotated[second][second].abs();
                if rotated[first][second].abs() > f64::EPSILON * size {
                    rotate(side, &mut rotated, &mut vectors, first, second);
                    is_diagonal = false;
                }
            }
        }
        if is_diagonal {
            break;
        }
    }

    let is_inside = (0..side).all(|index| rotated[index][index] >= 0.0);
    for row in 0..side {
        for column in 0..side {
            let part = |index: usize| {
                rotated[index][index].max(0.0) * (vectors[index][row] * vectors[index][column])
            };
            let entry = if is_inside { symmetric[row][column] } else { (0..side).map(part).sum() };
            result[row * side + column] = T::of(entry);
        }
    }
}

/// Annuls the entry in row `p` and column `q`. The vectors are rows.
fn rotate(side: usize, matrix: &mut Square, vectors: &mut Square, p: usize, q: usize) {
    let entry = matrix[p][q];
    let cotangent = 0.5 * (matrix[q][q] - matrix[p][p]) / entry;
    let tangent =
        1f64.copysign(cotangent) / (cotangent.abs() + (cotangent * cotangent + 1.0).sqrt());
    let cosine = (tangent * tangent + 1.0).sqrt().recip();
    let sine = tangent * cosine;

    let diagonal = [matrix[p][p] - tangent * entry, matrix[q][q] + tangent * entry];
    for rows in [&mut *matrix, vectors] {
        let (first, second) = (rows[p], rows[q]);
        rows[p] = std::array::from_fn(|index| cosine * first[index] - sine * second[index]);
        rows[q] = std::array::from_fn(|index| sine * first[index] + cosine * second[index]);
    }
    (matrix[p][p], matrix[q][q]) = (diagonal[0], diagonal[1]);
    (matrix[p][q], matrix[q][p]) = (0.0, 0.0);
    let (row_p, row_q) = (matrix[p], matrix[q]);
    for (index, row) in matrix.iter_mut().enumerate().take(side) {
        (row[p], row[q]) = (row_p[index], row_q[index]);
    }
}

#[cfg(test)]
mod tests {
    use super::super::dense::{Eigen, symmetric_part};
    use super::super::random;
    use super::*;
    use ndarray::Array2;

    #[test]
    fn it_agrees_with_the_general_factorization() -> crate::Result<()> {
        let mut random = random::seeded(1);
        for side in (1..=LARGEST_SIDE).cycle().take(120) {
            let values: Vec<f64> = random::gaussian(&mut random, side * side);
            let mut found = values.clone();
            positive_part(side, &values, &mut found);

            let matrix = symmetric_part(&Array2::from_shape_vec((side, side), values).unwrap());
            let expected = Eigen::of(matrix.view())?.map(|value| value.max(0.0));
            assert!(
                expected
                    .iter()
                    .zip(found)
                    .all(|(expected, found)| (expected - found).abs() < 1e-13)
            );
        }
        Ok(())
    }
}
