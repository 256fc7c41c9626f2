//! Dense factorizations that report failure as an error.

use crate::error::{Error, Result};
use ndarray::{Array1, Array2, ArrayView2, Axis};
pub(crate) use resolvent_dense::{Cholesky, orthonormal, product};

/// `left · diag(values) · rightᵀ`, with falling values.
pub(crate) struct Singular {
    pub left: Array2<f64>,
    pub values: Vec<f64>,
    pub right: Array2<f64>,
}

impl Singular {
    pub fn of(matrix: ArrayView2<'_, f64>) -> Result<Self> {
        // The iteration has absolute thresholds. Where it fails, it takes another path on the transpose.
        let (scaled, size) = normalized(matrix)?;
        let transposed = || {
            resolvent_dense::singular(scaled.t()).map(|(right, values, left)| (left, values, right))
        };
        let (left, values, right) = resolvent_dense::singular(scaled.view())
            .or_else(transposed)
            .ok_or(Error::Factorization("singular value"))?;
        Ok(Self { left, values: values.into_iter().map(|value| size * value).collect(), right })
    }

    /// The matrix with other singular values.
    pub fn with_values(&self, values: &[f64]) -> Array2<f64> {
        product((&self.left * &ndarray::aview1(values)).view(), self.right.t())
    }
}

/// The largest singular value, from the smaller Gram matrix.
pub(crate) fn spectral_norm(matrix: ArrayView2<'_, f64>) -> Result<f64> {
    let (scaled, size) = normalized(matrix)?;
    let tall = if scaled.nrows() < scaled.ncols() { scaled.t() } else { scaled.view() };
    Ok(size * greatest_eigenvalue(product(tall.t(), tall).view())?.max(0.0).sqrt())
}

/// The falling singular values alone.
pub(crate) fn singular_values(matrix: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
    let (scaled, size) = normalized(matrix)?;
    match resolvent_dense::singular_values(scaled.view()) {
        Some(values) => Ok(values.into_iter().map(|value| size * value).collect()),
        None => Singular::of(matrix).map(|factors| factors.values),
    }
}

/// A symmetric matrix as its rising eigenvalues, and their vectors as columns.
pub(crate) struct Eigen {
    pub values: Vec<f64>,
    pub vectors: Array2<f64>,
}

impl Eigen {
    /// Reads the lower triangle.
    pub fn of(matrix: ArrayView2<'_, f64>) -> Result<Self> {
        let (scaled, size) = normalized(matrix)?;
        let (values, vectors) =
            resolvent_dense::eigen(scaled.view()).ok_or(Error::Factorization("eigenvalue"))?;
        Ok(Self { values: values.into_iter().map(|value| size * value).collect(), vectors })
    }

    pub fn least(&self) -> f64 {
        self.values[0]
    }

    pub fn greatest(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    /// The matrix with `change` applied to each eigenvalue.
    pub fn map(&self, change: impl Fn(f64) -> f64) -> Array2<f64> {
        let values: Array1<f64> = self.values.iter().map(|&value| change(value)).collect();
        product((&self.vectors * &values.insert_axis(Axis(0))).view(), self.vectors.t())
    }
}

/// The rising eigenvalues of a symmetric matrix, from its lower triangle.
pub(crate) fn eigenvalues(matrix: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
    let (scaled, size) = normalized(matrix)?;
    let values =
        resolvent_dense::eigenvalues(scaled.view()).ok_or(Error::Factorization("eigenvalue"))?;
    Ok(values.into_iter().map(|value| size * value).collect())
}

pub(crate) fn greatest_eigenvalue(matrix: ArrayView2<'_, f64>) -> Result<f64> {
    eigenvalues(matrix).map(|values| values[values.len() - 1])
}

pub(crate) fn symmetric_part(matrix: &Array2<f64>) -> Array2<f64> {
    0.5 * (matrix + &matrix.t())
}

/// Whether a square matrix equals its transpose, to `share` of its largest entry.
pub(crate) fn is_symmetric(matrix: &Array2<f64>, share: f64) -> bool {
    let largest = |matrix: &Array2<f64>| matrix.fold(0.0, |most, value| value.abs().max(most));
    matrix.is_square() && largest(&(matrix - &matrix.t())) <= share * largest(matrix)
}

fn normalized(matrix: ArrayView2<'_, f64>) -> Result<(Array2<f64>, f64)> {
    crate::error::require_finite("matrix to factorize", &matrix)?;
    let size = matrix.fold(f64::MIN_POSITIVE, |most, value| value.abs().max(most));
    Ok((&matrix / size, size))
}
