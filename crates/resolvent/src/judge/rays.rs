//! Rays that prove a problem infeasible or unbounded. Their equations must hold to rounding, so a ray is exact
//! for data that differs from the given only in its last digits.

use super::{Columns, Judge, Kind, Rows};
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::vector::{copy, dot, update, weighted_size};

/// A number that a ray needs to be negative, with the size of what cancels in it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gain {
    pub value: f64,
    pub size: f64,
}

/// A `y` with `Aᵀy = 0` at which the support function of `f`'s domain is negative shows that no point is
/// feasible (Farkas).
pub(crate) struct Separator<'a> {
    pub columns: Columns<'a>,
    pub support: Gain,
}

/// From a feasible point, the objective falls for ever along a `d` if `f`'s slope at infinity is negative at `A d`.
pub(crate) struct Direction<'a> {
    /// Inside, the slope at infinity is finite.
    pub rows: Rows<'a>,
    /// The worst backward error of `P A d = 0`, over the quadratics.
    pub bending: f64,
    pub slope: Gain,
}

impl Judge {
    /// Moves `y` to where the support function is finite, and evaluates it.
    pub fn separator(&self, y: &mut [f64]) -> Result<Separator<'_>> {
        if !weighted_size(y, y).is_finite() {
            y.fill(0.0);
        }
        let mut support = Gain::default();
        let mut sizes = self.spares.lend(self.rows);
        for piece in &self.pieces {
            let y = &mut y[piece.span.clone()];
            let sizes = &mut sizes[piece.span.clone()];
            let own = piece.base.support(Side::Primal, y)?;
            update(sizes, [y], |_, [y]| y.abs());
            piece.share(sizes);

            support.value += own + dot(&piece.shift, y);
            support.size += own.abs() + weighted_size(&piece.shift, sizes);
            if piece.is_separable() {
                for (index, mut value) in y.iter().copied().enumerate() {
                    support.size += piece.base.entry(index).domain.support(&mut value).abs();
                }
            }
        }
        let mut activity = self.spares.lend(self.columns);
        self.matrix.least_activity(true, &sizes, &mut activity)?;
        Ok(Separator { columns: self.columns_beside(y, activity)?, support })
    }

    pub fn proves_infeasible(&self, ray: &Separator<'_>) -> bool {
        ray.columns.error <= self.rounding() && self.is_negative(ray.support)
    }

    pub fn direction(&self, d: &[f64]) -> Result<Direction<'_>> {
        let mut image = self.spares.lend(self.rows);
        let mut inside = self.spares.lend(self.rows);
        self.matrix.apply(d, &mut image)?;
        copy(&mut inside, &image);
        let mut slope = Gain::default();
        let mut bending = 0.0_f64;
        if !weighted_size(&image, &image).is_finite() {
            return Ok(Direction {
                rows: Rows { image, inside, error: f64::INFINITY },
                bending,
                slope,
            });
        }

        let activity = self.row_activity(d, false)?;
        for piece in &self.pieces {
            let u = &mut inside[piece.span.clone()];
            let activity = &activity[piece.span.clone()];
            if let Kind::Quadratic(hessian) = &piece.kind {
                bending = bending.max(self.bending(hessian, u, activity)?);
            } else {
                let own = piece.weight * piece.base.support(Side::Dual, u)?;
                slope.value += own;
                slope.size += own.abs();
            }
            slope.value += dot(&piece.slope, u);
            slope.size += weighted_size(&piece.slope, activity);
        }
        Ok(Direction { rows: self.compare(d, image, inside, false)?, bending, slope })
    }

    /// Given that some point is feasible.
    pub fn proves_unbounded(&self, ray: &Direction<'_>) -> bool {
        ray.rows.error.max(ray.bending) <= self.rounding() && self.is_negative(ray.slope)
    }

    /// Beyond rounding.
    pub fn is_negative(&self, gain: Gain) -> bool {
        gain.value < -self.zero() * gain.size
    }
}
