//! Lower bounds on the optimum.
//!
//! If `Aᵀy = 0`, the optimum is at least `−f*(y)`. In floating point that equation holds only to within
//! rounding, so `y` is exactly feasible for maps that differ from the given ones by as little. The bound
//! gives up what that could cost at a point of the candidate's size.
//!
//! The dual of a quadratic that is not separable is kept as a point `w`, with `y = ∇f(w)`. Its conjugate
//! is then `⟨y, w⟩ − f(w)`, and its matrix is never inverted.

use super::{Certifier, Pair};
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::blocks::sum_blocks;
use crate::numeric::parallel::Loan;
use crate::numeric::vector::{add, combine, copy, dot, sum, vectorized};
use crate::problem::best::Best;

/// The units of rounding that a bound gives up. They cover the leniency of the conjugates' domains.
const ROUNDING_UNITS: f64 = 128.0;
/// `Aᵀy` counts as zero below these units of rounding of the largest terms in it.
const RESIDUAL_UNITS: f64 = 1e3;

/// A dual on its way to feasibility.
pub(super) struct Dual<'a> {
    pub y: Loan<'a, f64>,
    /// `A x`, and for a quadratic the point whose gradient its dual is.
    pub points: Loan<'a, f64>,
    /// `Aᵀy`.
    pub residual: Loan<'a, f64>,
}

/// What the candidate's own dual says of the gap, before it is made feasible.
pub(in super::super) struct Estimate {
    /// The value of the Lagrangian at the pair.
    pub lagrangian: f64,
    /// The largest entry of `Aᵀy`, in the problem's units.
    pub residual: f64,
    /// The bound that this gave, if any.
    pub bound: f64,
}

impl<'a> Certifier<'a> {
    /// Offers the sum of the terms' own least values, and the origin. It also finds out whether every
    /// conjugate is known.
    pub(super) fn offer_zero(&mut self, best: &mut Best<Pair>) -> Result<()> {
        let mut bound = 0.0;
        let mut size = 0.0;
        for piece in &self.instance.pieces {
            let zero = &best.point.y[piece.span.clone()];
            let conjugate = if piece.hessian.is_some() {
                Some(f64::INFINITY)
            } else {
                piece.function.conjugate_value(zero)?
            };
            self.has_conjugates &= conjugate.is_some() && !piece.function.properties().is_doubtful;
            bound -= conjugate.unwrap_or(f64::INFINITY);
            size += conjugate.unwrap_or(0.0).abs();
        }
        if self.has_conjugates {
            best.offer_bound(bound - ROUNDING_UNITS * self.instance.epsilon * size);
            best.offer_point(self.objective(&best.point.x)?, |_| {});
        }
        Ok(())
    }

    /// The candidate, moved into the conjugates' domains.
    pub(super) fn dual(&self, x: &[f64], y: &[f64]) -> Result<Dual<'a>> {
        let instance = self.instance;
        let [own, points, residual] = [instance.rows, instance.rows, instance.size]
            .map(|length| instance.spares.lend(length));
        let mut dual = Dual { y: own, points, residual };
        copy(&mut dual.y, y);
        if instance.pieces.iter().any(|piece| piece.hessian.is_some()) {
            instance.apply(x, &mut dual.points)?;
        }
        self.admit(&mut dual)?;
        Ok(dual)
    }

    pub(super) fn admit(&self, dual: &mut Dual<'_>) -> Result<()> {
        for piece in self.instance.pieces.iter().filter(|piece| piece.hessian.is_none()) {
            piece.function.project(Side::Dual, &mut dual.y[piece.span.clone()])?;
        }
        self.refresh(dual)
    }

    /// Sets the quadratics' duals from their points, and then the residual.
    pub(super) fn refresh(&self, dual: &mut Dual<'_>) -> Result<()> {
        for piece in self.instance.pieces.iter().filter(|piece| piece.hessian.is_some()) {
            piece
                .function
                .gradient(&dual.points[piece.span.clone()], &mut dual.y[piece.span.clone()])?;
        }
        self.instance.adjoint(&dual.y, &mut dual.residual)
    }

    /// Lets each term whose map keeps lengths take up all that the equation misses by. That is cheap.
    pub fn offer_absorbed(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        y: &[f64],
    ) -> Result<Estimate> {
        let instance = self.instance;
        let mut dual = self.dual(x, y)?;
        let lagrangian = dot(&dual.residual, x) - self.conjugate(&dual.y, &dual.points)?.0;
        let residual = instance.units.gradient_level(&dual.residual);
        Ok(Estimate { lagrangian, residual, bound: self.absorb(best, x, &mut dual)? })
    }

    pub(super) fn absorb(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        dual: &mut Dual<'_>,
    ) -> Result<f64> {
        let instance = self.instance;
        self.eliminate(dual)?;
        let mut bound = if self.is_feasible(dual) {
            self.offer_scaled(best, x, dual, true)?
        } else {
            f64::NEG_INFINITY
        };
        for (index, term) in instance.terms.iter().enumerate() {
            let Some(gain) =
                term.map.normal().scalar().filter(|&gain| gain > 0.0 && !instance.is_rigid(index))
            else {
                continue;
            };

            let [mut before, mut change] = [0; 2].map(|_| instance.spares.lend(term.span.len()));
            copy(&mut before, &dual.y[term.span.clone()]);
            term.map.apply(&dual.residual, &mut change)?;
            add(&mut dual.y[term.span.clone()], -gain.recip(), &change);
            // The rounding of a large change would stay behind in a small dual.
            let is_slight = instance.units.gradient_level(&dual.residual)
                <= RESIDUAL_UNITS * instance.units.dual_level(&dual.y);
            if is_slight {
                bound = bound.max(self.offer_scaled(best, x, dual, false)?);
            }
            copy(&mut dual.y[term.span.clone()], &before);
        }
        Ok(bound)
    }

    /// Whether `Aᵀy` is zero to within rounding.
    pub(super) fn is_feasible(&self, dual: &Dual<'_>) -> bool {
        let units = &self.instance.units;
        let mut level = units.dual_level(&dual.y);
        // A quadratic's gradient cancels within itself.
        for piece in self.instance.pieces.iter().filter(|piece| piece.hessian.is_some()) {
            let size = |row: usize| {
                piece.entry(row).curvature * (dual.points[row] * units.rows[row]).abs()
            };
            level = level.max(piece.span.clone().map(size).fold(0.0, f64::max) / units.objective);
        }
        units.gradient_level(&dual.residual) <= RESIDUAL_UNITS * self.instance.epsilon * level
    }

    /// Scales a dual that meets the equation into the conjugates' domains, and offers its bound. Unless
    /// `has_residual`, its residual has been taken up and does not count.
    pub(super) fn offer_scaled(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        dual: &Dual<'_>,
        has_residual: bool,
    ) -> Result<f64> {
        let instance = self.instance;
        let mut gauge = 1.0_f64;
        if instance.pieces.iter().all(|piece| piece.hessian.is_none()) {
            for piece in &instance.pieces {
                gauge = gauge.max(piece.function.dual_gauge(&dual.y[piece.span.clone()])?);
            }
        }
        let mut y = instance.spares.lend(instance.rows);
        combine(&mut y, [gauge.recip()], [&dual.y]);
        let (conjugate, size) = self.conjugate(&y, &dual.points)?;
        if !conjugate.is_finite() {
            return Ok(f64::NEG_INFINITY);
        }

        // An entry of the solution may be as large as the candidate's, or as is typical.
        let mut sizes = instance.spares.lend(x.len());
        let level = self.modest(self.level);
        copy(&mut sizes, x);
        vectorized!(crate::numeric::vector::update(
            &mut sizes,
            [&instance.units.columns],
            |x, [unit]| x.abs().max(level * unit)
        ));
        let mut activity = instance.spares.lend(instance.rows);
        instance.row_activity(&sizes, &mut activity);
        let weighted = |a: &[f64], b: &[f64]| {
            sum_blocks(a.len(), &|span| {
                vectorized!(sum([&a[span.clone()], &b[span]], |[a, b]| (a * b).abs()))
            })
        };
        let mut rounding = ROUNDING_UNITS * instance.epsilon * (size + weighted(&y, &activity));
        if has_residual {
            rounding += weighted(&dual.residual, &sizes);
        }

        let bound = -conjugate - rounding;
        if bound > best.lower_bound() {
            self.rounding = rounding;
            copy(&mut best.point.y, &y);
        }
        best.offer_bound(bound);
        Ok(bound)
    }

    /// `f*(y)`, and the size of what cancels in it.
    fn conjugate(&self, y: &[f64], points: &[f64]) -> Result<(f64, f64)> {
        let mut total = 0.0;
        let mut size = 0.0;
        for piece in &self.instance.pieces {
            let own = &y[piece.span.clone()];
            let conjugate = if piece.hessian.is_some() {
                let point = &points[piece.span.clone()];
                let roots = piece
                    .span
                    .clone()
                    .map(|row| piece.entry(row).curvature.sqrt() * points[row].abs());
                size += roots.sum::<f64>().powi(2) / (point.len() as f64).sqrt();
                dot(own, point) - piece.function.value(point)?
            } else {
                piece.function.conjugate_value(own)?.unwrap_or(f64::INFINITY)
            };
            total += conjugate;
            size += conjugate.abs();
            if total == f64::INFINITY {
                break;
            }
        }
        Ok((total, size))
    }
}
