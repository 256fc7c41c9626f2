//! Setting up a completion and running it.

use super::Completion;
use super::selection::select;
use crate::engine::{Driver, Team};
use crate::error::{
    Error, Result, require_finite, require_length, require_positive, require_values,
};
use crate::kernels::low_rank::Factors;
use crate::kernels::low_rank::{Matrix, Model, working_scale};
use crate::numeric::parallel::with_threads;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{dot, scale};
use crate::numeric::{Precision, Real};
use crate::problem::low_rank::{SparseStart, gap_risk, norm_estimate, solve_dense, solve_sparse};
use crate::problem::{Affine, Algorithm};
use ndarray::{Array2, AsArray, Ix2, aview1};
use std::time::Instant;

/// The most entries that a method which needs the whole matrix takes on.
const MOST_DENSE: usize = 500_000_000;

/// A column whose deviation is below this share of its mean is constant but for rounding.
const LEAST_DEVIATION: f64 = 1e-14;

/// Fills the entries of a matrix that are NaN.
pub fn complete<'a, 'e, T: Real>(matrix: impl AsArray<'a, T, Ix2>) -> Complete<'e> {
    let matrix = matrix.into();
    let checked = require_values(
        "matrix",
        &matrix,
        "every value must be finite, or NaN for a missing one",
        |value| !value.is_infinite(),
    );
    let cells = (0..matrix.nrows()).flat_map(|row| {
        (0..matrix.ncols()).map(move |column| (row, column, matrix[[row, column]].wide()))
    });
    Complete::new(
        checked.and_then(|()| by_columns(matrix.dim(), cells.filter(|cell| !cell.2.is_nan()))),
    )
}

/// Fills a matrix of `shape` of which `values[k]` is seen in row `rows[k]` and column `columns[k]`.
pub fn complete_entries<'e, T: Real>(
    shape: (usize, usize),
    rows: &[usize],
    columns: &[usize],
    values: &[T],
) -> Complete<'e> {
    let gather = || {
        require_length("the list of rows", rows.len(), values.len()).and(require_length(
            "the list of columns",
            columns.len(),
            values.len(),
        ))?;
        require_finite("list of values", &aview1(values))?;
        let cells = rows
            .iter()
            .zip(columns)
            .zip(values)
            .map(|((&row, &column), value)| (row, column, value.wide()));
        match cells.clone().find(|&(row, column, _)| row >= shape.0 || column >= shape.1) {
            Some((row, column, _)) => Err(Error::Shape(format!(
                "the entry ({row}, {column}) is outside a matrix of shape {shape:?}"
            ))),
            None => by_columns(shape, cells),
        }
    };
    Complete::new(gather())
}

fn by_columns(
    shape: (usize, usize),
    cells: impl Iterator<Item = (usize, usize, f64)> + Clone,
) -> Result<Compressed<f64>> {
    if shape.0.min(shape.1) == 0 || shape.0.max(shape.1) > u32::MAX as usize {
        return Err(Error::Shape(format!(
            "a matrix of shape {shape:?} is empty or absurdly large"
        )));
    }
    let columns = Compressed::from_entries(shape, cells).transposed();
    for column in 0..columns.lines() {
        if let Some(pair) = columns.indices[columns.starts[column]..columns.starts[column + 1]]
            .windows(2)
            .find(|pair| pair[0] == pair[1])
        {
            return Err(Error::parameter(
                "entries",
                format!("({}, {column}) is given twice", pair[0]),
            ));
        }
    }
    Ok(columns)
}

/// A completion that is ready to [`solve`](Self::solve). Every option has a default.
#[must_use]
pub struct Complete<'e> {
    /// By columns.
    data: Result<Compressed<f64>>,
    weight: Option<f64>,
    is_non_negative: bool,
    standardizes: bool,
    method: Algorithm,
    precision: Option<Precision>,
    earlier: Option<&'e Completion>,
}

impl<'e> Complete<'e> {
    fn new(data: Result<Compressed<f64>>) -> Self {
        Self {
            data,
            weight: None,
            is_non_negative: false,
            standardizes: false,
            method: Algorithm::Auto,
            precision: None,
            earlier: None,
        }
    }

    /// Sets the weight of `‖X‖∗`. The default is the one that best predicts a held-out tenth of the
    /// entries, along a warm-started path without the sign constraint.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = Some(weight);
        self
    }

    /// Requires `X ≥ 0`. That needs memory for the whole matrix.
    pub fn non_negative(mut self) -> Self {
        self.is_non_negative = true;
        self
    }

    /// Solves for columns with a mean of 0 and a deviation of 1, for columns in different units. The
    /// weight, the objective and the errors are in those units, and the result is in the data's.
    /// Under a sign constraint the columns are only scaled.
    pub fn standardize(mut self) -> Self {
        self.standardizes = true;
        self
    }

    /// Picks the method: for comparison, GFB or Condat–Vũ, which need the whole matrix in memory.
    pub fn method(mut self, method: Algorithm) -> Self {
        self.method = method;
        self
    }

    /// Fixes the precision of sweeps over the whole matrix. Those over the entries are in `f64`.
    pub fn precision(mut self, precision: Precision) -> Self {
        self.precision = Some(precision);
        self
    }

    /// With a given weight, starts from the result for a similar matrix of the same shape.
    pub fn start_from(mut self, earlier: &'e Completion) -> Self {
        self.earlier = Some(earlier);
        self
    }

    /// Solves to a relative gap of 1e-4.
    ///
    /// # Errors
    /// If there are no entries, one is infinite, repeated or out of place, or the weight is not
    /// positive.
    pub fn solve(self) -> Result<Completion> {
        self.solve_with(Driver::new())
    }

    /// Solves with the tolerance, limits and observers of `driver`.
    ///
    /// # Errors
    /// As for [`Self::solve`] and [`Driver::run`].
    pub fn solve_with(self, driver: Driver<'_>) -> Result<Completion> {
        let start = Instant::now();
        let mut columns = self.data?;
        let shape = (columns.width, columns.lines());
        let is_sparse = !self.is_non_negative
            && matches!(self.method, Algorithm::Auto | Algorithm::Accelerated);
        if !is_sparse && shape.0.saturating_mul(shape.1) > MOST_DENSE {
            return Err(Error::Unsupported(format!(
                "a sign constraint or another method needs the whole matrix, and {shape:?} is too large for that"
            )));
        }

        let mut is_row_seen = vec![false; shape.0];
        columns.indices.iter().for_each(|&row| is_row_seen[row as usize] = true);
        let is_seen =
            [is_row_seen, columns.starts.windows(2).map(|ends| ends[0] < ends[1]).collect()];
        let units = standardize(&mut columns, self.standardizes, !self.is_non_negative);
        let unit = working_scale(columns.values.len(), dot(&columns.values, &columns.values))?;
        scale(&mut columns.values, unit.recip());
        let is_transposed = shape.0 < shape.1;
        let data = if is_transposed { columns } else { { columns }.transposed() };
        let oriented =
            |factors: Factors| if is_transposed { factors.transposed() } else { factors };

        with_threads(driver.thread_limit()?, data.values.len(), || {
            let (weight, first, path) = match (self.weight, self.earlier) {
                (Some(weight), earlier) => {
                    let first = earlier.map(|earlier| {
                        earlier.factors.require_shape(shape).map(|()| {
                            oriented(earlier.factors.plus(unit.recip(), 0.0, &earlier.factors))
                        })
                    });
                    (require_positive("weight", weight)? / unit, first.transpose()?, Vec::new())
                }
                (None, _) => select(&data, &driver, start)
                    .map(|selection| (selection.weight, Some(selection.point), selection.path))?,
            };

            let (mut factors, summary, method, precision) = if is_sparse {
                let first = match first {
                    Some(point) => SparseStart { point, weight },
                    None => SparseStart {
                        point: Factors::zero((data.lines(), data.width)),
                        weight: 0.5 * norm_estimate(&data)?,
                    },
                };
                let (factors, summary) =
                    solve_sparse(&data, weight, first, Affine::times(unit * unit), driver, start)?;
                (factors, summary, Algorithm::Accelerated, Precision::F64)
            } else {
                let mut whole = Array2::from_elem((data.lines(), data.width), f64::NAN);
                (0..data.lines()).for_each(|row| {
                    data.entries(row)
                        .for_each(|(column, value)| whole[[row, column]] = unit * value)
                });
                // It has the same values, and so the same working units.
                let matrix = Matrix::new(whole.view(), Team::default())?;
                let model = Model {
                    width: f64::INFINITY,
                    rank_weight: weight,
                    is_non_negative: self.is_non_negative,
                    is_exact: false,
                };
                let solved = solve_dense(
                    model,
                    &matrix,
                    first,
                    (self.method, self.precision),
                    driver,
                    start,
                )?;
                (solved.low_rank, solved.summary, solved.method, solved.precision)
            };

            factors.left *= unit;
            Ok(Completion {
                factors: oriented(factors),
                units,
                is_seen,
                is_non_negative: self.is_non_negative,
                gap_risk: if is_sparse { gap_risk(&data) } else { 0.0 },
                weight: unit * weight,
                path: path
                    .into_iter()
                    .map(|(weight, error)| (unit * weight, unit * error))
                    .collect(),
                summary,
                method,
                precision,
            })
        })
    }
}

/// Returns what was taken off each column, and what it was then divided by.
fn standardize(columns: &mut Compressed<f64>, scales: bool, centres: bool) -> Vec<(f64, f64)> {
    let unit = |ends: &[usize]| {
        let values = &mut columns.values[ends[0]..ends[1]];
        if !scales || values.is_empty() {
            return (0.0, 1.0);
        }
        let mean = if centres { values.iter().sum::<f64>() / values.len() as f64 } else { 0.0 };
        let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>()
            / values.len() as f64)
            .sqrt();
        let deviation = if deviation > LEAST_DEVIATION * mean.abs() { deviation } else { 0.0 };
        values.iter_mut().for_each(|value| {
            *value = if deviation > 0.0 { (*value - mean) / deviation } else { 0.0 }
        });
        (mean, deviation)
    };
    columns.starts.windows(2).map(unit).collect()
}
