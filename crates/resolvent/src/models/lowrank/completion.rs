//! The result of a completion.

use crate::engine::{Certificate, Summary, Team};
use crate::kernels::low_rank::Factors;
use crate::numeric::Precision;
use crate::numeric::dense::product;
use crate::problem::Algorithm;
use ndarray::Array2;
use std::fmt;

/// A low-rank matrix `X`, with how it was found and how good it is.
#[derive(Clone)]
pub struct Completion {
    pub(super) factors: Factors,
    /// Each column's offset and scale.
    pub(super) units: Vec<(f64, f64)>,
    /// Whether each row, and each column, has an entry.
    pub(super) is_seen: [Vec<bool>; 2],
    pub(super) is_non_negative: bool,
    pub(super) gap_risk: f64,
    pub(super) weight: f64,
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
        let (offset, scale) = self.units[column];
        let least = if self.is_non_negative { 0.0 } else { f64::NEG_INFINITY };
        if self.is_seen[0][row] && self.is_seen[1][column] {
            (offset + scale * value).max(least)
        } else {
            f64::NAN
        }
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

    /// For each column, what standardizing took off it and then divided it by.
    pub fn column_units(&self) -> &[(f64, f64)] {
        &self.units
    }

    /// The weight, given or chosen.
    pub fn weight(&self) -> f64 {
        self.weight
    }

    /// If the weight was chosen: each one tried, with the root mean square error on held-out cells.
    pub fn path(&self) -> &[(f64, f64)] {
        &self.path
    }

    /// The least error on that path.
    pub fn held_out_error(&self) -> Option<f64> {
        self.path.iter().map(|&(_, error)| error).reduce(f64::min)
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
