//! The result of a completion.

use super::levels::{Center, Levels, Treatment};
use crate::engine::{Certificate, Summary, Team};
use crate::numeric::Precision;
use crate::numeric::dense::product;
use crate::problem::Algorithm;
use crate::structures::low_rank::Factors;
use ndarray::Array2;
use std::fmt;

/// The model, given or chosen.
#[derive(Clone, Copy)]
pub(super) struct Choices {
    pub weight: f64,
    pub treatment: Treatment,
    pub range: Option<(f64, f64)>,
    pub ridge: Option<f64>,
}

/// A low-rank matrix `X`, with how it was found and how good it is.
#[derive(Clone)]
pub struct Completion {
    pub(super) factors: Factors,
    pub(super) levels: Levels,
    pub(super) baseline: Option<Levels>,
    /// With NaN in the observed cells.
    pub(super) refitted: Option<Array2<f64>>,
    /// Whether each row, and each column, has an entry.
    pub(super) is_seen: [Vec<bool>; 2],
    pub(super) is_non_negative: bool,
    pub(super) gap_risk: f64,
    pub(super) choices: Choices,
    /// On held-out cells: that of the model, and that of the columns' means.
    pub(super) errors: Option<[f64; 2]>,
    pub(super) path: Vec<(f64, f64)>,
    pub(super) summary: Summary,
    pub(super) method: Algorithm,
    pub(super) precision: Precision,
}

impl Completion {
    /// One entry of `X`. It is NaN if the row or the column has no observed entry, or does not exist.
    pub fn predict(&self, row: usize, column: usize) -> f64 {
        let exists = row < self.is_seen[0].len() && column < self.is_seen[1].len();
        if exists {
            self.in_data_units(
                row,
                column,
                self.factors.left.row(row).dot(&self.factors.right.row(column)),
            )
        } else {
            f64::NAN
        }
    }

    /// All of `X`, as [`Self::predict`] gives it. It need not equal the data where that is observed.
    pub fn to_dense(&self) -> Array2<f64> {
        let mut whole = product(self.factors.left.view(), self.factors.right.t());
        whole
            .indexed_iter_mut()
            .for_each(|((row, column), value)| *value = self.in_data_units(row, column, *value));
        whole
    }

    fn in_data_units(&self, row: usize, column: usize, value: f64) -> f64 {
        if !(self.is_seen[0][row] && self.is_seen[1][column]) {
            return f64::NAN;
        }
        let refitted =
            self.refitted.as_ref().map(|gaps| gaps[[row, column]]).filter(|own| !own.is_nan());
        self.clipped(refitted.unwrap_or_else(|| self.levels.put_back(row, column, value)))
    }

    fn clipped(&self, value: f64) -> f64 {
        let value = if self.is_non_negative { value.max(0.0) } else { value };
        self.choices.range.map_or(value, |(low, high)| value.clamp(low, high))
    }

    /// The mean of all entries, plus the offsets of the row and the column that are known: a prediction for a
    /// new user or item. There is none if a weight was given without [`Center::Both`].
    pub fn baseline(&self, row: Option<usize>, column: Option<usize>) -> Option<f64> {
        let levels = self.baseline.as_ref()?;
        let of_column =
            column.and_then(|column| levels.columns.get(column)).map_or(levels.mean, |own| own.0);
        Some(self.clipped(of_column + row.and_then(|row| levels.rows.get(row)).unwrap_or(&0.0)))
    }

    /// The rows without any observed entry, about which the data says nothing.
    pub fn empty_rows(&self) -> Vec<usize> {
        (0..self.is_seen[0].len()).filter(|&row| !self.is_seen[0][row]).collect()
    }

    /// The columns without any observed entry.
    pub fn empty_columns(&self) -> Vec<usize> {
        (0..self.is_seen[1].len()).filter(|&column| !self.is_seen[1][column]).collect()
    }

    /// The singular values of `X` that are not zero, the largest first. If the columns were
    /// standardized, these and the vectors are of the standardized matrix.
    pub fn singular_values(&self) -> Vec<f64> {
        self.factors.values(&Team::default())
    }

    /// The left and the right singular vectors, as columns.
    pub fn singular_vectors(&self) -> (Array2<f64>, Array2<f64>) {
        self.factors.vectors(&self.singular_values())
    }

    /// For each column, what was taken off it and what it was then divided by.
    pub fn column_units(&self) -> &[(f64, f64)] {
        &self.levels.columns
    }

    /// What was taken off each row after that.
    pub fn row_offsets(&self) -> &[f64] {
        &self.levels.rows
    }

    /// The offsets, given or chosen.
    pub fn center(&self) -> Center {
        self.choices.treatment.center
    }

    /// Whether the columns were scaled.
    pub fn is_standardized(&self) -> bool {
        self.choices.treatment.scales
    }

    /// The range to which the result is clipped.
    pub fn range(&self) -> Option<(f64, f64)> {
        self.choices.range
    }

    /// The ridge, if the gaps were [refitted](super::Complete::refit).
    pub fn refit(&self) -> Option<f64> {
        self.choices.ridge
    }

    /// The weight, given or chosen.
    pub fn weight(&self) -> f64 {
        self.choices.weight
    }

    /// If the weight was chosen: each one tried, with the root mean square error on held-out cells.
    pub fn path(&self) -> &[(f64, f64)] {
        &self.path
    }

    /// The least error on that path, or that of a refit. If the columns were scaled, it is in their deviations.
    pub fn held_out_error(&self) -> Option<f64> {
        self.errors.map(|[own, _]| own)
    }

    /// The same for each column's mean.
    pub fn error_of_means(&self) -> Option<f64> {
        self.errors.map(|[_, of_means]| of_means)
    }

    /// How the run ended.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The objective and the duality gap.
    pub fn certificate(&self) -> Certificate {
        self.summary.certificate().expect("a completion is always certified")
    }

    /// The chance that the gap is too small. It is zero unless both sides of the matrix are over
    /// 4000 long; then a spectral norm is bounded by a randomized method, with a risk of 1e-9 in
    /// each of the run's checks.
    pub fn gap_risk(&self) -> f64 {
        self.gap_risk
    }

    /// The method that ran.
    pub fn method(&self) -> Algorithm {
        self.method
    }

    /// The precision of the sweeps.
    pub fn precision(&self) -> Precision {
        self.precision
    }
}

impl fmt::Debug for Completion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = self.summary.status();
        let iterations = self.summary.iterations();
        write!(
            formatter,
            "Completion(rank {}, {status} after {iterations} iterations, {:?})",
            self.factors.rank(),
            self.certificate()
        )
    }
}
