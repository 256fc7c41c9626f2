//! Dense products, and dense and sparse factorizations, by `faer`, for `ndarray`. Internal to Resolvent.
//!
//! `faer` is generic, and compiling it for a float type takes minutes. Nothing public here is, so
//! that happens once and not with every change to the library. All of it runs on one thread.

mod sparse;

pub use sparse::SparseLdl;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::{Llt, Solve};
use faer::traits::ComplexField;
use faer::{Accum, MatMut, MatRef, Par, Side};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, ShapeBuilder};

fn borrow<'a, T>(matrix: ArrayView2<'a, T>) -> MatRef<'a, T> {
    let (rows, columns) = matrix.dim();
    match (matrix.to_slice(), matrix.reversed_axes().to_slice()) {
        (Some(values), _) => MatRef::from_row_major_slice(values, rows, columns),
        (_, Some(values)) => MatRef::from_column_major_slice(values, rows, columns),
        _ => panic!("a matrix must be contiguous"),
    }
}

fn borrow_mut<T>(matrix: ArrayViewMut2<'_, T>) -> MatMut<'_, T> {
    let (rows, columns) = matrix.dim();
    if matrix.is_standard_layout() {
        return MatMut::from_row_major_slice_mut(
            matrix.into_slice().expect("it is standard"),
            rows,
            columns,
        );
    }
    MatMut::from_column_major_slice_mut(
        matrix.reversed_axes().into_slice().expect("a matrix must be contiguous"),
        rows,
        columns,
    )
}

fn own(matrix: MatRef<'_, f64>) -> Array2<f64> {
    Array2::from_shape_fn(matrix.shape().f(), |(row, column)| matrix[(row, column)])
}

fn multiply<T: ComplexField>(
    product: ArrayViewMut2<'_, T>,
    add: bool,
    left: ArrayView2<'_, T>,
    right: ArrayView2<'_, T>,
    factor: T,
) {
    let mode = if add { Accum::Add } else { Accum::Replace };
    faer::linalg::matmul::matmul(
        borrow_mut(product),
        mode,
        borrow(left),
        borrow(right),
        factor,
        Par::Seq,
    );
}

fn add_lower_gram<T: ComplexField>(gram: ArrayViewMut2<'_, T>, rows: ArrayView2<'_, T>, one: T) {
    let full = BlockStructure::Rectangular;
    let rows = borrow(rows);
    triangular::matmul(
        borrow_mut(gram),
        BlockStructure::TriangularLower,
        Accum::Add,
        rows.transpose(),
        full,
        rows,
        full,
        one,
        Par::Seq,
    );
}

/// The float types, with their products. Every matrix must be contiguous, by rows or by columns.
pub trait Products: Sized {
    /// Sets `product` to `factor · left · right`, or adds that to it.
    fn multiply(
        product: ArrayViewMut2<'_, Self>,
        add: bool,
        left: ArrayView2<'_, Self>,
        right: ArrayView2<'_, Self>,
        factor: Self,
    );

    /// Adds `rowsᵀ · rows` to the lower triangle of `gram`.
    fn add_lower_gram(gram: ArrayViewMut2<'_, Self>, rows: ArrayView2<'_, Self>);
}

macro_rules! implement_products {
    ($float:ty) => {
        impl Products for $float {
            #[inline(never)]
            fn multiply(
                product: ArrayViewMut2<'_, Self>,
                add: bool,
                left: ArrayView2<'_, Self>,
                right: ArrayView2<'_, Self>,
                factor: Self,
            ) {
                multiply(product, add, left, right, factor);
            }

            #[inline(never)]
            fn add_lower_gram(gram: ArrayViewMut2<'_, Self>, rows: ArrayView2<'_, Self>) {
                add_lower_gram(gram, rows, 1.0);
            }
        }
    };
}

implement_products!(f32);
implement_products!(f64);

/// `left · right`.
pub fn product(left: ArrayView2<'_, f64>, right: ArrayView2<'_, f64>) -> Array2<f64> {
    let mut product = Array2::zeros((left.nrows(), right.ncols()));
    f64::multiply(product.view_mut(), false, left, right, 1.0);
    product
}

/// The thin factors `U`, `σ` (falling) and `V` of `U diag(σ) Vᵀ`, unless the method fails.
pub fn singular(matrix: ArrayView2<'_, f64>) -> Option<(Array2<f64>, Vec<f64>, Array2<f64>)> {
    let factors = borrow(matrix).thin_svd().ok()?;
    let left = own(factors.U());
    let values = factors.S().column_vector().iter().copied().collect::<Vec<_>>();
    let right = own(factors.V());
    left.iter()
        .chain(&values)
        .chain(&right)
        .all(|value| value.is_finite())
        .then_some((left, values, right))
}

/// As [`singular`], without the vectors.
pub fn singular_values(matrix: ArrayView2<'_, f64>) -> Option<Vec<f64>> {
    borrow(matrix)
        .singular_values()
        .ok()
        .filter(|values| values.iter().all(|value| value.is_finite()))
}

/// The rising eigenvalues and the eigenvectors of a symmetric matrix, given its lower triangle.
pub fn eigen(matrix: ArrayView2<'_, f64>) -> Option<(Vec<f64>, Array2<f64>)> {
    let factors = borrow(matrix).self_adjoint_eigen(Side::Lower).ok()?;
    let values = factors.S().column_vector().iter().copied().collect::<Vec<_>>();
    let vectors = own(factors.U());
    values.iter().chain(&vectors).all(|value| value.is_finite()).then_some((values, vectors))
}

/// As [`eigen`], without the vectors.
pub fn eigenvalues(matrix: ArrayView2<'_, f64>) -> Option<Vec<f64>> {
    borrow(matrix)
        .self_adjoint_eigenvalues(Side::Lower)
        .ok()
        .filter(|values| values.iter().all(|value| value.is_finite()))
}

/// Orthonormal columns that span those of a tall matrix.
pub fn orthonormal(matrix: ArrayView2<'_, f64>) -> Array2<f64> {
    own(borrow(matrix).qr().compute_thin_Q().as_ref())
}

/// The Cholesky factor of a symmetric positive definite matrix.
pub struct Cholesky(Llt<f64>);

impl Cholesky {
    /// From the lower triangle, unless the matrix is not positive definite.
    pub fn new(matrix: ArrayView2<'_, f64>) -> Option<Self> {
        borrow(matrix).llt(Side::Lower).ok().map(Self)
    }

    /// Replaces a right-hand side by the solution.
    pub fn solve(&self, values: &mut [f64]) {
        let rows = values.len();
        self.0.solve_in_place(MatMut::from_column_major_slice_mut(values, rows, 1));
    }
}
