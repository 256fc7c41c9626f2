//! Setting up a completion and running it.

use super::Completion;
use super::completion::Choices;
use super::levels::{Center, Levels, Treatment};
use super::refit;
use super::selection::{Selection, Wishes, range_of, select};
use super::working::Working;
use crate::engine::{Driver, Summary, Team};
use crate::error::{
    Error, Result, require_finite, require_length, require_positive, require_values,
};
use crate::numeric::parallel::with_threads;
use crate::numeric::sparse::Compressed;
use crate::numeric::{Precision, Real};
use crate::problem::low_rank::{SparseStart, gap_risk, norm_estimate, solve_dense, solve_sparse};
use crate::problem::{Affine, Algorithm};
use crate::structures::low_rank::{Factors, Matrix, Model, working_scale};
use ndarray::{Array2, AsArray, Ix2, aview1};
use std::time::Instant;

/// The most entries that a method which needs the whole matrix takes on.
const MOST_DENSE: usize = 500_000_000;

// The memory for each row and column, for each entry, and for each cell if the whole matrix is needed.
const BYTES_PER_LINE: f64 = 400.0;
const BYTES_PER_ENTRY: f64 = 90.0;
const BYTES_PER_CELL: f64 = 40.0;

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
    let bytes = BYTES_PER_LINE * (shape.0 as f64 + shape.1 as f64)
        + BYTES_PER_ENTRY * cells.clone().count() as f64;
    crate::memory::require(
        bytes,
        "number the rows and the columns without gaps, or take fewer entries",
    )?;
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
    wishes: Wishes,
    ridge: Option<f64>,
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
            wishes: Wishes { may_refit: true, ..Wishes::default() },
            ridge: None,
            method: Algorithm::Auto,
            precision: None,
            earlier: None,
        }
    }

    /// Sets the weight of `‖X‖∗`. The default is the one that best predicts a held-out tenth of the
    /// entries, along a warm-started path without the sign constraint. Then [offsets](Self::center),
    /// [scales](Self::standardize), [clipping](Self::clip) and a [refit](Self::refit) are chosen too.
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
        self.wishes.scales = Some(true);
        self
    }

    /// Leaves the columns' scales alone, without a weight too.
    pub fn without_standardizing(mut self) -> Self {
        self.wishes.scales = Some(false);
        self
    }

    /// Takes these offsets off the matrix first, and adds them to the result.
    pub fn center(mut self, center: Center) -> Self {
        self.wishes.center = Some(center);
        self
    }

    /// Keeps the result within the range of the observed values.
    pub fn clip(mut self) -> Self {
        self.wishes.clips = true;
        self
    }

    /// For a table with many more rows than columns: fills each gap by regression on the rest of its row, in
    /// place of `X`. `ridge` is added to each standardized column's variance. The gap is for `X` alone.
    pub fn refit(mut self, ridge: f64) -> Self {
        self.ridge = Some(ridge);
        self.without_choosing_refit()
    }

    /// Lets no [refit](Self::refit) be chosen.
    #[doc(hidden)]
    pub fn without_choosing_refit(mut self) -> Self {
        self.wishes.may_refit = false;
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
    pub fn solve_with(mut self, driver: Driver<'_>) -> Result<Completion> {
        let start = Instant::now();
        let columns = std::mem::replace(&mut self.data, Ok(Compressed::empty(0)))?;
        let shape = (columns.width, columns.lines());
        let wishes = self.checked_wishes(&columns)?;
        let mut is_row_seen = vec![false; shape.0];
        columns.indices.iter().for_each(|&row| is_row_seen[row as usize] = true);
        let is_seen =
            [is_row_seen, columns.starts.windows(2).map(|ends| ends[0] < ends[1]).collect()];

        with_threads(driver.thread_limit()?, columns.values.len(), move || {
            let selection = self
                .weight
                .is_none()
                .then(|| select(&columns, wishes, &driver, start))
                .transpose()?;
            let choices = self.choices(&columns, wishes, selection.as_ref())?;
            let refitted = choices.ridge.map(|ridge| refit::fill(&columns, ridge)).transpose()?;
            let has_baseline = selection.is_some() || choices.treatment.center == Center::Both;
            let baseline = has_baseline
                .then(|| Levels::of(&columns, Treatment { center: Center::Both, scales: false }));

            let working = Working::new(columns, choices.treatment)?;
            let earlier = self.earlier.map(|earlier| &earlier.factors);
            let first = selection.as_ref().map(|selection| &selection.point).or(earlier);
            let first = first
                .map(|first| first.require_shape(shape).map(|()| working.in_working_terms(first)))
                .transpose()?;
            let (factors, summary, method, precision) =
                self.run(&working, choices.weight / working.unit, first, driver, start)?;

            Ok(Completion {
                factors: working.in_user_terms(&factors),
                gap_risk: if self.is_sparse() { gap_risk(&working.data) } else { 0.0 },
                levels: working.levels,
                baseline,
                refitted,
                is_seen,
                is_non_negative: self.is_non_negative,
                choices,
                errors: selection
                    .as_ref()
                    .map(|selection| [selection.error, selection.error_of_means]),
                path: selection.map_or_else(Vec::new, |selection| selection.path),
                summary,
                method,
                precision,
            })
        })
    }

    fn is_sparse(&self) -> bool {
        !self.is_non_negative && matches!(self.method, Algorithm::Auto | Algorithm::Accelerated)
    }

    fn checked_wishes(&self, columns: &Compressed<f64>) -> Result<Wishes> {
        let shape = (columns.width, columns.lines());
        if !self.is_sparse() && shape.0.saturating_mul(shape.1) > MOST_DENSE {
            return Err(Error::Unsupported(format!(
                "a sign constraint or another method needs the whole matrix, and {shape:?} is too large for that"
            )));
        }
        if !self.is_sparse() {
            crate::memory::require(
                BYTES_PER_CELL * shape.0 as f64 * shape.1 as f64,
                "do without the sign constraint and the other methods",
            )?;
        }
        if self.ridge.is_some() && !refit::suits(columns) {
            return Err(Error::parameter(
                "refit",
                "it needs a table with few gaps and columns, and at least twice as many rows",
            ));
        }
        // It also refuses a matrix with no entries.
        working_scale(
            columns.values.len(),
            crate::numeric::vector::dot(&columns.values, &columns.values),
        )?;

        if !self.is_non_negative {
            return Ok(self.wishes);
        }
        if self.wishes.center.is_some_and(|center| center != Center::None) {
            return Err(Error::parameter("centring", "a sign constraint allows no offsets"));
        }
        Ok(Wishes { center: Some(Center::None), may_refit: false, ..self.wishes })
    }

    fn choices(
        &self,
        columns: &Compressed<f64>,
        wishes: Wishes,
        selection: Option<&Selection>,
    ) -> Result<Choices> {
        let range = |clips: bool| clips.then(|| range_of(&columns.values));
        let ridge = self.ridge.map(|ridge| require_positive("refit", ridge)).transpose()?;
        if let Some(own) = selection {
            return Ok(Choices {
                weight: own.weight,
                treatment: own.treatment,
                range: range(own.clips),
                ridge: ridge.or(own.ridge),
            });
        }
        let scales = wishes.scales == Some(true);
        let center = wishes.center.unwrap_or(if scales { Center::Columns } else { Center::None });
        let weight = require_positive("weight", self.weight.unwrap_or(f64::NAN))?;
        Ok(Choices {
            weight,
            treatment: Treatment { center, scales },
            range: range(wishes.clips),
            ridge,
        })
    }

    /// All but the summary is in working terms.
    fn run(
        &self,
        working: &Working,
        weight: f64,
        first: Option<Factors>,
        driver: Driver<'_>,
        start: Instant,
    ) -> Result<(Factors, Summary, Algorithm, Precision)> {
        let Working { data, unit, .. } = working;
        let shape = (data.lines(), data.width);
        if self.is_sparse() {
            let first = match first {
                Some(point) => SparseStart { point, weight },
                None => {
                    SparseStart { point: Factors::zero(shape), weight: 0.5 * norm_estimate(data)? }
                }
            };
            let (factors, summary) =
                solve_sparse(data, weight, first, Affine::times(unit * unit), driver, start)?;
            return Ok((factors, summary, Algorithm::Accelerated, Precision::F64));
        }

        let mut whole = Array2::from_elem(shape, f64::NAN);
        data.cells().for_each(|(row, column, value)| whole[[row, column]] = unit * value);
        // It has the same values, and so the same working units.
        let matrix = Matrix::new(whole.view(), Team::default())?;
        let model = Model {
            width: f64::INFINITY,
            rank_weight: weight,
            is_non_negative: self.is_non_negative,
            is_exact: false,
        };
        let solved =
            solve_dense(model, &matrix, first, (self.method, self.precision), driver, start)?;
        Ok((solved.low_rank, solved.summary, solved.method, solved.precision))
    }
}
