//! Linear maps between vectors. An array is a vector of its values in row-major order.
//!
//! A [`Linear`] is cheap to clone. It knows the structure of its normal matrix, so that methods can
//! solve with it by a division, a transform or a cached factorization.
//!
//! ```
//! use resolvent::linear::Linear;
//!
//! let differences = Linear::<f64>::gradient(&[4])?.scale(2.0)?;
//! assert_eq!(differences.times(&[1.0, 2.0, 4.0, 7.0])?, [2.0, 4.0, 6.0, 0.0]);
//! assert!(differences.safe_norm()? <= 4.0);
//! # Ok::<(), resolvent::Error>(())
//! ```

mod activity;
mod algebra;
mod blocks;
mod coils;
mod complex;
mod convolution;
mod deep;
mod diagonal;
mod eigenvalues;
mod entries;
mod fft;
mod filters;
mod form;
mod gradient;
mod indexing;
mod lines;
mod matrix;
mod norm;
mod radon;
mod selection;
mod sliding;
mod spectrum;
mod stencil;
pub(crate) mod system;
mod transforms;
mod wavelet;

pub(crate) use coils::CoilGram;
pub use complex::{from_planes, to_planes};
pub use convolution::Padding;
pub use filters::Wavelet;
pub(crate) use form::Form;
use form::Structured;
pub(crate) use indexing::around_axis;
#[doc(no_inline)]
pub use num_complex::Complex;
pub(crate) use sliding::Windows;
pub(crate) use spectrum::{Normal, picture_basis};
pub(crate) use system::{
    KeptSystem, LEAST_SPARSITY, MOST_ENTRIES, Measure, NormalSystem, Way, has_affordable_factor,
};

use crate::error::{Error, Result, require_length};
use crate::numeric::vector::{self, zeros};
use crate::numeric::{Real, random};
use ndarray::Array2;
use std::fmt;
use std::sync::{Arc, OnceLock};

/// A linear map of your own. Wrap it with [`Linear::new`], which checks all lengths.
pub trait LinearMap<T: Real>: Send + Sync {
    /// The lengths of the output and of the input.
    fn shape(&self) -> (usize, usize);

    /// Writes `A x`.
    ///
    /// # Errors
    /// An error ends the solve and reaches its caller.
    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()>;

    /// Writes `Aᵀ y`.
    ///
    /// # Errors
    /// As for [`Self::apply`].
    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()>;

    /// A proved upper bound on the spectral norm, or infinity.
    fn norm_bound(&self) -> f64 {
        f64::INFINITY
    }

    /// The sums of the entries' sizes in each row and in each column, for diagonal preconditioning.
    fn absolute_sums(&self) -> Option<[Vec<f64>; 2]> {
        None
    }
}

/// A shared linear map.
#[derive(Clone)]
pub struct Linear<T> {
    map: Arc<dyn Structured<T>>,
    shape: (usize, usize),
    /// The size of its tree of operations, in which a shared part counts each time.
    nodes: usize,
    facts: Facts,
    norm: Arc<OnceLock<f64>>,
}

/// What a constructor knows of its map.
#[derive(Clone, Default)]
struct Facts {
    /// The structure of `AᵀA`.
    normal: Normal,
    /// The ν for which `A Aᵀ = ν I`.
    frame: Option<f64>,
    /// Whether the norm's bound is too close for an estimate to improve on.
    has_tight_bound: bool,
    /// Roughly the operations in one product. Zero if unknown.
    cost: usize,
}

impl<T: Real> Linear<T> {
    /// Wraps a map of your own.
    pub fn new(map: impl LinearMap<T> + 'static) -> Self {
        Self::with_facts(form::Foreign(Arc::new(map)), Facts::default())
    }

    /// A map from two closures, `|x, image|` and its adjoint, with `(rows, columns)` as its shape.
    pub fn from_fn(
        shape: (usize, usize),
        apply: impl Fn(&[T], &mut [T]) + Send + Sync + 'static,
        adjoint: impl Fn(&[T], &mut [T]) + Send + Sync + 'static,
    ) -> Self {
        Self::new(Closures { shape, apply, adjoint })
    }

    /// It is never inlined, so that other crates share the library's code for the map.
    #[inline(never)]
    fn with_facts(map: impl Structured<T> + 'static, facts: Facts) -> Self {
        let nodes = Self::nodes_over(map.form().operands());
        Self { shape: map.shape(), nodes, map: Arc::new(map), facts, norm: Arc::default() }
    }

    /// The length of the output.
    pub fn rows(&self) -> usize {
        self.shape.0
    }

    /// The length of the input.
    pub fn columns(&self) -> usize {
        self.shape.1
    }

    /// Writes `A x`.
    ///
    /// # Errors
    /// If a length is wrong, or a user's map fails.
    pub fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        require_length("the linear map's input", x.len(), self.columns())?;
        require_length("the linear map's output", image.len(), self.rows())?;
        self.map.apply(x, image)
    }

    /// Writes `Aᵀ y`.
    ///
    /// # Errors
    /// As for [`Self::apply`].
    pub fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        require_length("the adjoint's input", y.len(), self.rows())?;
        require_length("the adjoint's output", image.len(), self.columns())?;
        self.map.adjoint(y, image)
    }

    /// `A x`, as a new vector.
    ///
    /// # Errors
    /// As for [`Self::apply`].
    pub fn times(&self, x: &[T]) -> Result<Vec<T>> {
        crate::memory::require(
            size_of::<T>() as f64 * self.rows() as f64,
            "check the map's shape",
        )?;
        let mut image = zeros(self.rows());
        self.apply(x, &mut image).map(|()| image)
    }

    /// The entries, found by applying the map to each unit vector.
    ///
    /// # Errors
    /// If a user's map fails.
    pub fn to_dense(&self) -> Result<Array2<f64>> {
        if let Form::Dense(matrix) = self.form() {
            crate::memory::require_doubles(matrix.len())?;
            return Ok(matrix.mapv(T::wide));
        }
        crate::memory::require_values(self.rows().saturating_mul(self.columns()) / 2)?;
        let mut unit = zeros(self.columns());
        let mut image = zeros(self.rows());
        let mut columns = Array2::zeros((self.columns(), self.rows()));
        for (index, mut column) in columns.rows_mut().into_iter().enumerate() {
            unit[index] = T::one();
            self.apply(&unit, &mut image)?;
            unit[index] = T::zero();
            column.zip_mut_with(&ndarray::aview1(&image), |entry, value| *entry = value.wide());
        }
        Ok(columns.reversed_axes())
    }

    /// Checks `⟨A x, y⟩ = ⟨x, Aᵀ y⟩` on a few random vectors.
    ///
    /// # Errors
    /// If the two differ by more than rounding.
    pub fn check_adjoint(&self) -> Result<()> {
        self.require_adjoint(T::PRECISION.epsilon().sqrt()).map(|_| ())
    }

    /// As [`Self::check_adjoint`], for a relative miss of `allowed`. Returns the largest that it met.
    pub(crate) fn require_adjoint(&self, allowed: f64) -> Result<f64> {
        let mut random = random::seeded(1);
        let transposed = self.transpose();
        let mut largest = 0.0;
        for _ in 0..3 {
            let x = random::gaussian(&mut random, self.columns());
            let y = random::gaussian(&mut random, self.rows());
            let image = self.times(&x)?;
            let adjoint_image = transposed.times(&y)?;

            let forward = vector::dot(&image, &y);
            let backward = vector::dot(&x, &adjoint_image);
            let size = vector::norm(&image) + vector::norm(&adjoint_image);
            if !(0.0..=allowed * size).contains(&(forward - backward).abs()) {
                return Err(Error::parameter(
                    "adjoint",
                    format!("⟨Ax, y⟩ is {forward:e}, but ⟨x, Aᵀy⟩ is {backward:e}"),
                ));
            }
            largest = ((forward - backward).abs() / size).max(largest);
        }
        Ok(largest)
    }

    /// With the fact that `AᵀA` is this multiple of the identity.
    pub(crate) fn with_orthogonal_columns(mut self, squared_length: f64) -> Self {
        self.facts.normal = Normal::Scalar(squared_length);
        self.facts.has_tight_bound = true;
        self
    }

    pub(crate) fn normal(&self) -> &Normal {
        &self.facts.normal
    }

    pub(crate) fn frame(&self) -> Option<f64> {
        self.facts.frame
    }

    pub(crate) fn cost(&self) -> usize {
        self.facts.cost.max(self.rows() + self.columns())
    }

    /// Row and column sums that are safe for diagonal preconditioning.
    pub(crate) fn preconditioning_sums(&self) -> Result<[Vec<f64>; 2]> {
        let uniform =
            || self.safe_norm().map(|norm| [vec![norm; self.rows()], vec![norm; self.columns()]]);
        self.map.absolute_sums().map_or_else(uniform, Ok)
    }
}

impl<T: Real> fmt::Debug for Linear<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Linear({}×{})", self.rows(), self.columns())
    }
}

struct Closures<A, B> {
    shape: (usize, usize),
    apply: A,
    adjoint: B,
}

impl<T: Real, A, B> LinearMap<T> for Closures<A, B>
where
    A: Fn(&[T], &mut [T]) + Send + Sync,
    B: Fn(&[T], &mut [T]) + Send + Sync,
{
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[T], image: &mut [T]) -> Result<()> {
        (self.apply)(x, image);
        Ok(())
    }

    fn adjoint(&self, y: &[T], image: &mut [T]) -> Result<()> {
        (self.adjoint)(y, image);
        Ok(())
    }
}

/// The number of values in an array of `shape`, which must have some.
pub(crate) fn checked_size(shape: &[usize]) -> Result<usize> {
    let size = shape.iter().try_fold(1usize, |size, &length| size.checked_mul(length));
    size.filter(|&size| (1..1 << 40).contains(&size) && !shape.is_empty())
        .ok_or_else(|| Error::Shape(format!("the shape {shape:?} is empty or absurdly large")))
}

/// As [`checked_size`], for a map that holds tables of that size.
fn affordable_size(shape: &[usize]) -> Result<usize> {
    let size = checked_size(shape)?;
    crate::memory::require_values(size).map(|()| size)
}
