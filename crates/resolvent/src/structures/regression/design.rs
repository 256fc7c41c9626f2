//! The design matrix, and the few things that a fit needs of it.

use crate::error::{Result, require_finite};
use crate::numeric::parallel::map_tasks;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{add, vectorized, weighted_sum};
use crate::numeric::{EitherView, Real};
use ndarray::{Array2, ArrayView2, Axis, Ix2, aview_mut1};
use std::sync::Arc;

/// The relative rounding error of a sum of sample weights.
const WEIGHT_ROUNDING: f64 = 1e-11;

/// One row for each sample and one column for each feature. A dense matrix is borrowed as it lies,
/// and a sparse one is never made dense.
#[derive(Clone)]
pub struct Design<'a>(pub(crate) Storage<'a>);

#[derive(Clone)]
pub(crate) enum Storage<'a> {
    Dense(EitherView<'a, Ix2>),
    /// By columns, with no entry twice.
    Sparse(Arc<Compressed<f64>>),
}

impl<'a, T: Real> From<ArrayView2<'a, T>> for Design<'a> {
    fn from(matrix: ArrayView2<'a, T>) -> Self {
        Self(Storage::Dense(T::erase(matrix)))
    }
}

impl<'a, T: Real> From<&'a Array2<T>> for Design<'a> {
    fn from(matrix: &'a Array2<T>) -> Self {
        matrix.view().into()
    }
}

/// Evaluates an expression for a dense view of either type, or another for the sparse columns.
macro_rules! by_storage {
    ($design:expr, $view:ident => $dense:expr, $columns:ident => $sparse:expr) => {
        match &$design.0 {
            Storage::Dense(EitherView::F32($view)) => $dense,
            Storage::Dense(EitherView::F64($view)) => $dense,
            Storage::Sparse($columns) => $sparse,
        }
    };
}

impl Design<'_> {
    /// A sparse design by rows, as in [`Linear::csr`](crate::linear::Linear::csr).
    ///
    /// # Errors
    /// If the parts do not fit each other or the shape, or a value is not finite.
    pub fn csr(
        shape: (usize, usize),
        starts: &[usize],
        indices: &[usize],
        values: &[f64],
    ) -> Result<Self> {
        require_memory(shape, values.len())?;
        Ok(Self(Storage::Sparse(
            Compressed::new(shape, starts, indices, values)?.transposed().merged().into(),
        )))
    }

    /// A sparse design by columns.
    ///
    /// # Errors
    /// As for [`Self::csr`].
    pub fn csc(
        shape: (usize, usize),
        starts: &[usize],
        indices: &[usize],
        values: &[f64],
    ) -> Result<Self> {
        require_memory(shape, values.len())?;
        Ok(Self(Storage::Sparse(
            Compressed::new((shape.1, shape.0), starts, indices, values)?.merged().into(),
        )))
    }

    pub(crate) fn of_rows(rows: &Compressed<f64>) -> Self {
        Self(Storage::Sparse(rows.transposed().merged().into()))
    }

    /// The numbers of samples and of features.
    pub fn shape(&self) -> (usize, usize) {
        by_storage!(self, view => view.dim(), columns => (columns.width, columns.lines()))
    }

    pub(crate) fn is_sparse(&self) -> bool {
        matches!(self.0, Storage::Sparse(_))
    }

    pub(crate) fn by_rows(&self) -> Rows<'_> {
        match &self.0 {
            Storage::Dense(EitherView::F32(view)) => Rows::Single(view.view()),
            Storage::Dense(EitherView::F64(view)) => Rows::Double(view.view()),
            Storage::Sparse(columns) => Rows::Sparse(columns.transposed()),
        }
    }

    /// Visits each stored value of a column, with its sample.
    #[inline(always)]
    pub(crate) fn visit_column(&self, feature: usize, mut visit: impl FnMut(usize, f64)) {
        by_storage!(self,
            view => view.column(feature).iter().enumerate().for_each(|(sample, value)| visit(sample, value.wide())),
            columns => columns.entries(feature).for_each(|(sample, value)| visit(sample, value)))
    }

    pub(crate) fn stored(&self) -> usize {
        by_storage!(self, view => view.len(), columns => columns.values.len())
    }

    /// How many of a column's zeros are not stored.
    pub(crate) fn omitted(&self, feature: usize) -> usize {
        by_storage!(self, _view => 0, columns => columns.width - (columns.starts[feature + 1] - columns.starts[feature]))
    }

    pub(crate) fn require_finite(&self) -> Result<()> {
        by_storage!(self, view => require_finite("design", view), _columns => Ok(()))
    }

    /// Adds `factor` times a column, whose stored values have `shift` taken off.
    pub(crate) fn add_column(&self, feature: usize, shift: f64, factor: f64, target: &mut [f64]) {
        by_storage!(self,
            view => aview_mut1(target).zip_mut_with(&view.column(feature), |total, value| *total += factor * (value.wide() - shift)),
            columns => columns.entries(feature).for_each(|(sample, value)| target[sample] += factor * (value - shift)))
    }

    /// `⟨xᵢ, coefficients⟩ + intercept` for each sample, with `shifts` taken off the stored values. Only the
    /// features in use are read.
    pub(crate) fn scores(&self, shifts: &[f64], coefficients: &[f64], intercept: f64) -> Vec<f64> {
        let support = coefficients.iter().copied().enumerate().filter(|&(_, value)| value != 0.0);
        let support: Vec<_> = support.collect();
        let mut scores = vec![intercept; self.shape().0];
        by_storage!(self,
            view => add_dense_scores(*view, shifts, &support, &mut scores),
            _columns => support.iter().for_each(|&(feature, value)| self.add_column(feature, shifts[feature], value, &mut scores)));
        scores
    }

    /// Each of `features` times `vector`, with `shifts` taken off the stored values.
    pub(crate) fn correlate(&self, shifts: &[f64], features: &[usize], vector: &[f64]) -> Vec<f64> {
        by_storage!(self,
            view => dense_sums(*view, features, vector, shifts, |value| value),
            columns => each(features, |feature| columns.entries(feature).map(|(sample, value)| vector[sample] * (value - shifts[feature])).sum()))
    }

    /// Each feature's mean, and its mean square about that, under `weights` that sum to one.
    /// `None` unless a column is read in one run, so that the cache serves its second pass.
    pub(crate) fn moments(&self, weights: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
        by_storage!(self, view => {
            let columns = view.t().to_slice()?.chunks(weights.len());
            let moments = map_tasks(columns, |values| vectorized!({
                let mean = weighted_sum(weights, values, |value| value.wide());
                (mean, weighted_sum(weights, values, |value| (value.wide() - mean).powi(2)))
            }));
            Some(moments.into_iter().unzip())
        }, _columns => None)
    }

    /// Each feature's mean square about `centres`, under `weights` that sum to at most one.
    pub(crate) fn mean_squares(&self, weights: &[f64], centres: &[f64]) -> Vec<f64> {
        let (features, total): (Vec<_>, f64) = ((0..centres.len()).collect(), weights.iter().sum());
        by_storage!(self,
        view => dense_sums(*view, &features, weights, centres, |value| value * value),
        columns => each(&features, |feature| {
            let term = |(squares, seen): (f64, f64), (sample, value): (usize, f64)| (squares + weights[sample] * (value - centres[feature]).powi(2), seen + weights[sample]);
            let (squares, seen) = columns.entries(feature).fold((0.0, 0.0), term);
            // The zeros weigh the rest, which for a full column is only rounding.
            let rest = if total - seen > WEIGHT_ROUNDING * total { total - seen } else { 0.0 };
            squares + rest * centres[feature].powi(2)
        }))
    }
}

/// For a fit to a design of this shape, with so many values to copy.
pub(crate) fn require_memory((samples, features): (usize, usize), values: usize) -> Result<()> {
    const BYTES_PER_SAMPLE_OR_FEATURE: f64 = 120.0;
    const BYTES_PER_VALUE: f64 = 40.0;
    let bytes = BYTES_PER_SAMPLE_OR_FEATURE * (samples as f64 + features as f64)
        + BYTES_PER_VALUE * values as f64;
    crate::memory::require(bytes, "leave out the empty columns, or fit fewer samples")
}

/// A design, ready to be read sample by sample.
pub(crate) enum Rows<'a> {
    Single(ArrayView2<'a, f32>),
    Double(ArrayView2<'a, f64>),
    Sparse(Compressed<f64>),
}

impl Rows<'_> {
    /// Into a `line` of zeros.
    pub fn write(&self, sample: usize, line: &mut [f64]) {
        match self {
            Self::Single(view) => {
                aview_mut1(line).zip_mut_with(&view.row(sample), |own, value| *own = value.wide())
            }
            Self::Double(view) => aview_mut1(line).assign(&view.row(sample)),
            Self::Sparse(rows) => {
                rows.entries(sample).for_each(|(feature, value)| line[feature] = value)
            }
        }
    }
}

/// Reads the matrix in the order in which it lies, by bands of samples.
fn add_dense_scores<T: Real>(
    matrix: ArrayView2<'_, T>,
    shifts: &[f64],
    support: &[(usize, f64)],
    scores: &mut [f64],
) {
    const BAND: usize = 512;
    let is_by_rows = matrix.stride_of(Axis(1)).abs() < matrix.stride_of(Axis(0)).abs();
    let bands = matrix.axis_chunks_iter(Axis(0), BAND).zip(scores.chunks_mut(BAND));
    map_tasks(bands, |(band, scores)| {
        if is_by_rows {
            for (row, score) in band.rows().into_iter().zip(scores) {
                let terms = support
                    .iter()
                    .map(|&(feature, value)| value * (row[feature].wide() - shifts[feature]));
                *score += terms.sum::<f64>();
            }
        } else {
            vectorized!(for &(feature, value) in support {
                let shift = shifts[feature];
                aview_mut1(scores).zip_mut_with(&band.column(feature), |score, x| {
                    *score += value * (x.wide() - shift)
                });
            });
        }
    });
}

fn each(features: &[usize], value: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    map_tasks(features.chunks(features.len().div_ceil(32).max(1)), |features| {
        features.iter().map(|&feature| value(feature)).collect::<Vec<_>>()
    })
    .concat()
}

/// `Σᵢ weightsᵢ · f(matrix[i, j] − centresⱼ)` for each `j` of `features`, along the memory.
fn dense_sums<T: Real>(
    matrix: ArrayView2<'_, T>,
    features: &[usize],
    weights: &[f64],
    centres: &[f64],
    f: impl Fn(f64) -> f64 + Sync,
) -> Vec<f64> {
    if !matrix.is_standard_layout() || 12 * features.len() < matrix.ncols() {
        return each(features, |feature| match (matrix.column(feature), centres[feature]) {
            (column, centre) if column.is_standard_layout() => {
                let values = column.to_slice().expect("it is contiguous");
                vectorized!(weighted_sum(weights, values, |value| f(value.wide() - centre)))
            }
            (column, centre) => column
                .iter()
                .zip(weights)
                .map(|(value, weight)| weight * f(value.wide() - centre))
                .sum(),
        });
    }

    let height = matrix.nrows().div_ceil(8);
    let parts = map_tasks(
        matrix.axis_chunks_iter(Axis(0), height).zip(weights.chunks(height)),
        |(rows, weights)| {
            let mut totals = vec![0.0; matrix.ncols()];
            vectorized!(for (row, &weight) in
                rows.to_slice().expect("it is contiguous").chunks(totals.len()).zip(weights)
            {
                for ((total, value), centre) in totals.iter_mut().zip(row).zip(centres) {
                    *total += weight * f(value.wide() - centre);
                }
            });
            totals
        },
    );

    let mut totals = vec![0.0; matrix.ncols()];
    parts.iter().for_each(|part| add(&mut totals, 1.0, part));
    features.iter().map(|&feature| totals[feature]).collect()
}
