//! The spectral norm, from above.

use super::{Form, Linear};
use crate::error::Result;
use crate::numeric::dense::{greatest_eigenvalue, product};
use crate::numeric::vector::{add, dot, norm, scale, zeros};
use crate::numeric::{Real, random};
use ndarray::Array2;

/// After this many Lanczos steps from a random start, the estimate of the squared norm is over
/// [`SHORTFALL`] too low with a probability below `1.65 √n exp(−√0.1 · 99)`, which is under 1e-9 for
/// n up to 1e8 (the bound of Kuczyński and Woźniakowski).
const STEPS: usize = 50;
const SHORTFALL: f64 = 0.1;
// A rough norm of a map with a costlier product takes only so many steps.
const CHEAP_PRODUCT: usize = 100_000;
const ROUGH_STEPS: usize = 5;
/// The rounding error of a norm from a dense factorization.
const ROUNDING_UNITS: f64 = 64.0;

impl<T: Real> Linear<T> {
    /// A proved upper bound on the spectral norm. It may be loose, and is infinite if unknown.
    pub fn norm_bound(&self) -> f64 {
        self.map.norm_bound()
    }

    /// A value at most 6% above the spectral norm, on which step sizes rest. It is a bound for a
    /// structured or small map. For others it is a Lanczos estimate with a margin, which is too low
    /// with a probability below 1e-9.
    ///
    /// # Errors
    /// If a user's map fails or returns values that are not finite.
    pub fn safe_norm(&self) -> Result<f64> {
        if let Some(&norm) = self.norm.get() {
            return Ok(norm);
        }
        let tall = if self.rows() < self.columns() { self.transpose() } else { self.clone() };
        let norm = if self.facts.has_tight_bound || super::CoilGram::of(self).is_some() {
            f64::INFINITY
        } else if tall.columns() <= 2 * STEPS && tall.rows() * tall.columns() <= 1 << 24 {
            let entries = tall.to_dense()?;
            greatest_eigenvalue(product(entries.t(), entries.view()).view())?.sqrt()
                * (1.0 + ROUNDING_UNITS * T::PRECISION.epsilon())
        } else {
            (tall.lanczos(STEPS)? / (1.0 - SHORTFALL)).sqrt()
        };
        Ok(*self.norm.get_or_init(|| norm.min(self.norm_bound())))
    }

    /// A cheap value near the norm, for choices that no condition limits.
    pub(crate) fn rough_norm(&self) -> Result<f64> {
        let is_loose = |map: &&Self| {
            matches!(
                map.form(),
                Form::Dense(_)
                    | Form::Sparse(_)
                    | Form::Foreign
                    | Form::OnGrid { is_periodic: false, .. }
            )
        };
        if self.cost() <= CHEAP_PRODUCT || self.norm.get().is_some() {
            return self.safe_norm();
        }
        if self.descendants().iter().any(is_loose) {
            Ok(self.lanczos(ROUGH_STEPS)?.sqrt())
        } else {
            Ok(self.norm_bound())
        }
    }

    /// The largest Ritz value of `AᵀA`, by bidiagonalization, which squares no entry in `T`.
    pub(crate) fn lanczos(&self, steps: usize) -> Result<f64> {
        let mut right: Vec<T> = random::gaussian(&mut random::seeded(1), self.columns());
        let mut left = zeros(self.rows());
        let mut image = zeros(self.rows());
        let mut adjoint_image = zeros(self.columns());
        let mut bidiagonal = Vec::<[f64; 2]>::new();
        let mut coupling = norm(&right);

        for _ in 0..steps {
            scale(&mut right, coupling.recip());
            self.apply(&right, &mut image)?;
            add(&mut image, -coupling, &left);
            let length = dot(&image, &image).sqrt();
            if length <= T::PRECISION.epsilon() * bidiagonal.first().map_or(0.0, |row| row[0]) {
                break;
            }

            std::mem::swap(&mut left, &mut image);
            scale(&mut left, length.recip());
            self.adjoint(&left, &mut adjoint_image)?;
            add(&mut adjoint_image, -length, &right);
            std::mem::swap(&mut right, &mut adjoint_image);
            coupling = norm(&right);
            bidiagonal.push([length, coupling]);
            if coupling <= T::PRECISION.epsilon() * length {
                break;
            }
        }

        let mut gram = Array2::zeros([bidiagonal.len().max(1); 2]);
        for (row, [length, coupling]) in bidiagonal.iter().enumerate() {
            gram[[row, row]] = length * length + coupling * coupling;
            if row > 0 {
                gram[[row, row - 1]] = bidiagonal[row - 1][1] * length;
            }
        }
        greatest_eigenvalue(gram.view())
    }
}
