//! Refitting the gaps of a tall table by regression on each row's observed cells.
//!
//! The nuclear norm shrinks all directions alike, which costs accuracy where there are few columns and many
//! rows. There the columns' covariance can be estimated well, by expectation–maximization, and a gap is its
//! mean given the rest of its row. This is an estimate with no certificate.

use super::levels::{Center, Levels, Treatment};
use crate::error::{Error, Result};
use crate::numeric::dense::{Cholesky, product};
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use ndarray::{Array1, Array2, ArrayViewMut1, Axis};

const ROUNDS: usize = 12;
const ROWS_PER_TASK: usize = 1024;
// A table is tall with so many rows for each column, and must have this share of its cells.
const LEAST_TALLNESS: usize = 2;
const LEAST_DENSITY: f64 = 0.4;
const MOST_OPERATIONS_PER_ROUND: f64 = 3e8;

/// `columns` has a line for each column.
pub(super) fn suits(columns: &Compressed<f64>) -> bool {
    let [rows, width] = [columns.width, columns.lines()].map(|length| length as f64);
    let density = columns.values.len() as f64 / (rows * width);
    let operations = rows * (width * width + ((1.0 - density) * width).powi(3));
    columns.width >= LEAST_TALLNESS * columns.lines()
        && columns.lines() > 1
        && density >= LEAST_DENSITY
        && operations <= MOST_OPERATIONS_PER_ROUND
}

/// The gaps' values, with NaN in the observed cells. `ridge` is added to each standardized column's variance.
pub(super) fn fill(columns: &Compressed<f64>, ridge: f64) -> Result<Array2<f64>> {
    let shape = (columns.width, columns.lines());
    let levels = Levels::of(columns, Treatment { center: Center::Columns, scales: true });
    let mut table = Array2::zeros(shape);
    let mut is_gap = Array2::from_elem(shape, true);
    for (column, row, value) in levels.taken_off(columns.clone()).cells() {
        table[[row, column]] = value;
        is_gap[[row, column]] = false;
    }

    // The gaps' own covariance, which their means lack.
    let mut doubt = Array2::from_diag(&is_gap.mapv(f64::from).sum_axis(Axis(0)));
    for _ in 0..ROUNDS {
        let means = table.mean_axis(Axis(0)).expect("there are rows");
        table -= &means;
        let covariance = (product(table.t(), table.view()) + &doubt) / shape.0 as f64;
        let precision = inverse(&(covariance + ridge * Array2::eye(shape.1)))?;

        let bands = table
            .axis_chunks_iter_mut(Axis(0), ROWS_PER_TASK)
            .zip(is_gap.axis_chunks_iter(Axis(0), ROWS_PER_TASK));
        let parts = map_tasks(bands, |(mut rows, is_gap)| {
            let mut doubt = Array2::zeros(precision.raw_dim());
            for (row, is_gap) in rows.outer_iter_mut().zip(is_gap.outer_iter()) {
                let gaps: Vec<_> = (0..shape.1).filter(|&column| is_gap[column]).collect();
                expect(row, &gaps, &precision, &mut doubt)?;
            }
            Ok(doubt)
        });
        doubt.fill(0.0);
        for part in parts.into_iter().collect::<Result<Vec<_>>>()? {
            doubt += &part;
        }
        table += &means;
    }

    for ((row, column), value) in table.indexed_iter_mut() {
        *value =
            if is_gap[[row, column]] { levels.put_back(row, column, *value) } else { f64::NAN };
    }
    Ok(table)
}

/// Sets a centred row's gaps to their conditional mean, and adds their conditional covariance to `doubt`.
fn expect(
    mut row: ArrayViewMut1<'_, f64>,
    gaps: &[usize],
    precision: &Array2<f64>,
    doubt: &mut Array2<f64>,
) -> Result<()> {
    if gaps.is_empty() {
        return Ok(());
    }
    gaps.iter().for_each(|&gap| row[gap] = 0.0);
    let slopes: Array1<_> = gaps.iter().map(|&gap| precision.row(gap).dot(&row)).collect();
    let covariance = inverse(&Array2::from_shape_fn((gaps.len(), gaps.len()), |(a, b)| {
        precision[[gaps[a], gaps[b]]]
    }))?;
    for (&gap, line) in gaps.iter().zip(covariance.outer_iter()) {
        row[gap] = -line.dot(&slopes);
        gaps.iter().zip(line).for_each(|(&other, entry)| doubt[[gap, other]] += entry);
    }
    Ok(())
}

fn inverse(matrix: &Array2<f64>) -> Result<Array2<f64>> {
    if matrix.len() == 1 {
        return Ok(matrix.recip());
    }
    let factor = Cholesky::new(matrix.view()).ok_or(Error::Factorization("Cholesky"))?;
    let mut inverse = Array2::eye(matrix.nrows());
    inverse
        .outer_iter_mut()
        .for_each(|line| factor.solve(line.into_slice().expect("it is stored by rows")));
    Ok(inverse)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_lies_on_the_line_of_the_other_rows() {
        let cells = (0..99).map(|index| {
            (
                index / 50,
                index % 50,
                [0.0, 100.0][index / 50] + (index % 50 * (1 + 2 * (index / 50))) as f64,
            )
        });
        let filled = fill(&Compressed::from_entries((2, 50), cells), 1e-9).unwrap();
        assert!((filled[[49, 1]] - 247.0).abs() < 1e-4 && filled[[49, 0]].is_nan());
    }
}
