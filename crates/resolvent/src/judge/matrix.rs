//! The products of a proof, and what rounding can do to them.

use crate::error::Result;
use crate::linear::Linear;
use crate::numeric::sparse::Compressed;
use crate::numeric::vector::{add, vectorized, weighted_size, zeros};

/// A product without entries is taken to be within so many units of rounding of its activity.
const PRODUCT_UNITS: f64 = 16.0;

pub(crate) enum Matrix {
    /// By rows. Its products are compensated: as if taken in twice the precision, and then rounded.
    Entries(Compressed<f64>),
    Map(Linear<f64>),
}

/// A sum of products, with the rounding errors of both kept apart (Ogita, Rump and Oishi's `Dot2`).
#[derive(Clone, Copy, Default)]
struct Compensated {
    sum: f64,
    errors: f64,
}

impl Compensated {
    #[inline(always)]
    fn add_product(&mut self, a: f64, b: f64) {
        let product = a * b;
        let sum = self.sum + product;
        let added = sum - self.sum;
        self.errors += a.mul_add(b, -product) + ((self.sum - (sum - added)) + (product - added));
        self.sum = sum;
    }

    #[inline(always)]
    fn of_row(entries: &Compressed<f64>, row: usize, x: &[f64], shift: &[f64]) -> Self {
        let mut total = Self { sum: shift.get(row).map_or(0.0, |shift| -shift), errors: 0.0 };
        for (column, entry) in entries.entries(row) {
            total.add_product(entry, x[column]);
        }
        total
    }

    #[inline(always)]
    fn rounded(self) -> f64 {
        self.sum + self.errors
    }
}

impl Matrix {
    pub fn entries(&self) -> Option<&Compressed<f64>> {
        if let Self::Entries(entries) = self { Some(entries) } else { None }
    }

    /// Writes `A x`.
    pub fn apply(&self, x: &[f64], image: &mut [f64]) -> Result<()> {
        self.apply_shifted(x, &[], image)
    }

    /// Writes `A x − shift`, where the shift may be empty. Rounding `A x` first would hide a small difference.
    pub fn apply_shifted(&self, x: &[f64], shift: &[f64], image: &mut [f64]) -> Result<()> {
        match self {
            Self::Entries(entries) => {
                vectorized!(for (row, value) in image.iter_mut().enumerate() {
                    *value = Compensated::of_row(entries, row, x, shift).rounded();
                })
            }
            Self::Map(map) => {
                map.apply(x, image)?;
                if !shift.is_empty() {
                    add(image, -1.0, shift);
                }
            }
        }
        Ok(())
    }

    /// Writes `Aᵀy`.
    pub fn adjoint(&self, y: &[f64], image: &mut [f64]) -> Result<()> {
        let entries = match self {
            Self::Entries(entries) => entries,
            Self::Map(map) => return map.adjoint(y, image),
        };
        let mut totals = vec![Compensated::default(); image.len()];
        vectorized!(for (row, &factor) in y.iter().enumerate() {
            for (column, entry) in entries.entries(row) {
                totals[column].add_product(entry, factor);
            }
        });
        image.iter_mut().zip(totals).for_each(|(value, total)| *value = total.rounded());
        Ok(())
    }

    /// Writes `|A| sizes`, or `|A|ᵀ sizes`.
    pub fn activity(&self, is_adjoint: bool, sizes: &[f64], totals: &mut [f64]) -> Result<()> {
        match self {
            Self::Entries(entries) => entries.activity(is_adjoint, sizes, totals),
            Self::Map(map) => map.activity(is_adjoint, sizes, totals)?,
        }
        Ok(())
    }

    /// The same, but with a lower bound in the place of any upper one.
    pub fn least_activity(
        &self,
        is_adjoint: bool,
        sizes: &[f64],
        totals: &mut [f64],
    ) -> Result<()> {
        match self {
            Self::Entries(_) => self.activity(is_adjoint, sizes, totals),
            Self::Map(map) => map.least_activity(is_adjoint, sizes, totals),
        }
    }

    /// Bounds what the rounding of `A x − shift` changes in its product with `y`, and that of `Aᵀy` in `⟨Aᵀy, x⟩`.
    /// `activity` is `|A|ᵀ|y|`, if the caller has it.
    pub fn rounding(
        &self,
        (x, shift): (&[f64], &[f64]),
        y: &[f64],
        activity: Option<&[f64]>,
        epsilon: f64,
    ) -> Result<f64> {
        match (self, activity) {
            (Self::Entries(entries), _) => {
                let mut lost = 0.0;
                vectorized!(for (row, factor) in y.iter().enumerate() {
                    let total = Compensated::of_row(entries, row, x, shift);
                    lost += (factor * ((total.sum - total.rounded()) + total.errors)).abs();
                });
                Ok(lost)
            }
            (Self::Map(_), Some(activity)) => {
                Ok(2.0 * PRODUCT_UNITS * epsilon * weighted_size(activity, x))
            }
            (Self::Map(map), None) => {
                let sizes: Vec<_> = y.iter().map(|value| value.abs()).collect();
                let mut activity = zeros(x.len());
                map.activity(true, &sizes, &mut activity)?;
                self.rounding((x, shift), y, Some(&activity), epsilon)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_product_keeps_what_cancellation_would_lose() -> Result<()> {
        let third = 1.0 / 3.0;
        let row = Compressed::new((1, 3), &[0, 3], &[0, 1, 2], &[1e20, third, -1e20])?;
        let x = [1.0, 3.0, 1.0];
        let mut image = [0.0];
        Matrix::Entries(row.transposed()).adjoint(&x, &mut image)?;
        assert_eq!(image, [1.0]);

        // Three times the nearest f64 to a third is 1 − 2⁻⁵⁴.
        let row = Matrix::Entries(Compressed::new((1, 3), &[0, 1], &[1], &[third])?);
        row.apply(&x, &mut image)?;
        assert_eq!((image, row.rounding((&x, &[]), &[2.0], None, 0.0)?), ([1.0], 2f64.powi(-53)));
        Ok(())
    }
}
