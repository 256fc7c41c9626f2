//! The least change of a dual that meets `Aᵀy = 0`.
//!
//! With a *mobility* for each row on the diagonal of `W`, it is `−W A (AᵀW A)⁻¹ Aᵀy`. A row near the edge
//! of its domain has little, as in affine scaling. What still leaves the domain is projected back, and the
//! change repeated.

use super::bound::Dual;
use super::{Certifier, Pair};
use crate::error::Result;
use crate::functions::{Interval, Side};
use crate::linear::{NormalSystem, Way};
use crate::numeric::saddle::Saddle;
use crate::numeric::vector::{add, norm, update};
use crate::problem::best::Best;
use crate::problem::sum::instance::Piece;

// Mobilities, in the problem's units. A smooth term has its curvature, within limits, since a change costs
// it only in the second order. A norm's dual has a constant, and every other row at least a trace.
const LEAST_CURVATURE: f64 = 1e-4;
const GREATEST_CURVATURE: f64 = 1e6;
const NORM_MOBILITY: f64 = 1e-2;
const LEAST_MOBILITY: f64 = 1e-8;
/// Keeps the system definite where no mobile row reaches a column.
const SHIFT: f64 = 1e-12;
// Rounds go on while each cuts the residual by this factor, up to so many.
const PROGRESS: f64 = 0.9;
const MOST_ROUNDS: usize = 60;

// Without the entries, each round's iterative solve cuts the residual by this factor. After the first, the
// terms that the preconditioner inverts exactly are this much more mobile, which makes the rest quick.
const MOST_UNIFORM_ROUNDS: usize = 5;
const FIRST_CUT: f64 = 0.05;
const LATER_CUT: f64 = 1e-5;
const EXACT_BOOST: f64 = 1e6;
/// If some term can take up any residual, a solve need only remove what it removes quickly.
const STEPS_BEFORE_ABSORBING: usize = 3;
// The first solve is ill-conditioned and need not finish. The later ones must.
const FIRST_STEPS: usize = 20;
const LATER_STEPS: usize = 300;

impl Certifier<'_> {
    /// Offers the bound of the repaired dual, and returns it.
    pub fn offer_repaired(&mut self, best: &mut Best<Pair>, x: &[f64], y: &[f64]) -> Result<f64> {
        let mut dual = self.dual(x, y)?;
        let Some(mut saddle) = self.take_saddle() else {
            return self.repair_by_terms(best, x, &mut dual);
        };
        let outcome = self.repair_by_rows(best, x, &mut dual, &mut saddle);
        self.saddle = Some(Some(saddle));
        outcome
    }

    pub(super) fn take_saddle(&mut self) -> Option<Saddle> {
        self.saddle.get_or_insert_with(|| self.instance.saddle()).take()
    }

    fn repair_by_rows(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        dual: &mut Dual<'_>,
        saddle: &mut Saddle,
    ) -> Result<f64> {
        let instance = self.instance;
        let mut bound = f64::NEG_INFINITY;
        if saddle.factorize(1.0, SHIFT, &self.mobilities(&dual.y, Side::Dual)).is_none() {
            return Ok(bound);
        }

        let mut last = f64::INFINITY;
        for _ in 0..MOST_ROUNDS {
            let step = self.correct(saddle, &mut dual.y, &dual.residual);
            if instance.pieces.iter().any(|piece| piece.hessian.is_some()) {
                let mut image = instance.spares.lend(instance.rows);
                instance.apply(&step, &mut image)?;
                add(&mut dual.points, 1.0, &image);
            }
            self.refresh(dual)?;
            if self.is_feasible(dual) {
                bound = self.offer_scaled(best, x, dual, true)?;
            }
            if bound.is_finite() {
                break;
            }

            self.admit(dual)?;
            let residual = instance.units.gradient_level(&dual.residual);
            if self.is_feasible(dual) || residual.is_nan() || residual > PROGRESS * last {
                return self.absorb(best, x, dual);
            }
            last = residual;
        }
        Ok(bound)
    }

    /// Changes `y` so as to cancel `residual`, and returns the point whose image the change weighs.
    pub(super) fn correct(&self, saddle: &mut Saddle, y: &mut [f64], residual: &[f64]) -> Vec<f64> {
        let units = &self.instance.units;
        let mut step: Vec<_> = residual
            .iter()
            .zip(&units.columns)
            .map(|(residual, unit)| -residual * unit / units.objective)
            .collect();
        let mut change = vec![0.0; y.len()];
        saddle.solve(&mut step, &mut change);
        update(y, [&change, &units.rows], |y, [change, unit]| y + change * units.objective / unit);
        crate::numeric::vector::multiply(&mut step, &units.columns);
        step
    }

    /// For a dual in the conjugate's domain, or with [`Side::Primal`] for a ray in the barrier cone of the domain.
    pub(super) fn mobilities(&self, y: &[f64], side: Side) -> Vec<f64> {
        let units = &self.instance.units;
        let mut mobilities = vec![0.0; y.len()];
        for piece in self.instance.pieces.iter().filter(|piece| piece.hessian.is_none()) {
            let properties = piece.function.properties();
            let own = &mut mobilities[piece.span.clone()];
            if !piece.is_separable() {
                let size =
                    norm(&y[piece.span.clone()]) * units.rows[piece.span.start] / units.objective;
                own.fill(match (properties.is_indicator, side) {
                    (true, _) => size.min(1.0) + LEAST_MOBILITY,
                    (false, Side::Primal) => 0.0,
                    (false, Side::Dual) => self.uniform_mobility(piece),
                });
                continue;
            }

            for (mobility, row) in own.iter_mut().zip(piece.span.clone()) {
                let entry = piece.entry(row);
                let Interval { low, high } =
                    if side == Side::Dual { entry.slopes } else { entry.domain.barrier_cone() };
                let unit = units.rows[row];
                // The support function of a box has a kink at zero.
                let has_kink = properties.is_indicator && entry.domain.low < entry.domain.high;
                let room = if has_kink { y[row].abs() } else { (y[row] - low).min(high - y[row]) }
                    * unit
                    / units.objective;
                let most = if entry.curvature > 0.0 {
                    (entry.curvature * unit * unit / units.objective)
                        .clamp(LEAST_CURVATURE, GREATEST_CURVATURE)
                } else {
                    1.0
                };
                if low < high {
                    *mobility = room.min(most) + LEAST_MOBILITY;
                }
            }
        }
        mobilities
    }

    /// One mobility for all rows of a piece.
    fn uniform_mobility(&self, piece: &Piece) -> f64 {
        let units = &self.instance.units;
        let properties = piece.function.properties();
        let entry = piece.entry(piece.span.start);
        if properties.is_indicator {
            return LEAST_MOBILITY;
        }
        if properties.curvature == Some(0.0) || piece.hessian.is_some() {
            return 0.0;
        }
        let unit = units.rows[piece.span.start];
        if entry.curvature > 0.0 {
            return (entry.curvature * unit * unit / units.objective)
                .clamp(LEAST_CURVATURE, GREATEST_CURVATURE);
        }
        NORM_MOBILITY
    }

    /// With one mobility for each term, which keeps the structure of the system.
    fn repair_by_terms(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        dual: &mut Dual<'_>,
    ) -> Result<f64> {
        let instance = self.instance;
        self.absorb_where_bounds_hold(dual)?;
        let mut weights = vec![f64::INFINITY; instance.terms.len()];
        for piece in &instance.pieces {
            let unit = instance.units.rows[piece.span.start];
            let mobility = if piece.function.properties().is_indicator {
                0.0
            } else {
                self.uniform_mobility(piece)
            };
            weights[piece.term] =
                weights[piece.term].min(mobility * instance.units.objective / (unit * unit));
        }
        let mobile: Vec<_> =
            instance.terms.iter().zip(weights).filter(|(_, weight)| *weight > 0.0).collect();
        if mobile.is_empty() {
            return self.absorb(best, x, dual);
        }
        let mut system = match self.system.take() {
            Some(system) => system,
            None => NormalSystem::new(
                mobile.iter().map(|(term, _)| term.map.clone()).collect(),
                instance.size,
            )?,
        };

        let has_absorber = mobile.iter().any(|(term, _)| term.map.normal().scalar().is_some());
        let mut step = instance.spares.lend(instance.size);
        for round in 0..MOST_UNIFORM_ROUNDS {
            let boosts = round > 0 && system.way() == Way::ConjugateGradients;
            let boost = |map: &crate::linear::Linear<f64>| {
                if boosts && map.is_shift_invariant() { EXACT_BOOST } else { 1.0 }
            };
            let weights: Vec<_> =
                mobile.iter().map(|(term, weight)| weight * boost(&term.map)).collect();
            let least = mobile
                .iter()
                .map(|(term, weight)| weight * instance.units.rows[term.span.start].powi(2))
                .fold(f64::INFINITY, f64::min);
            let largest_column = crate::numeric::vector::largest_size(&instance.units.columns);
            system.set(&weights, SHIFT * least / largest_column.powi(2))?;

            step.fill(0.0);
            system.limit_steps(if has_absorber {
                STEPS_BEFORE_ABSORBING
            } else if round == 0 {
                FIRST_STEPS
            } else {
                LATER_STEPS
            });
            let cut = if round == 0 { FIRST_CUT } else { LATER_CUT };
            system.solve(&dual.residual, &mut step, cut * norm(&dual.residual))?;
            for ((term, _), weight) in mobile.iter().zip(weights) {
                let mut change = instance.spares.lend(term.span.len());
                term.map.apply(&step, &mut change)?;
                add(&mut dual.y[term.span.clone()], -weight, &change);
            }
            self.refresh(dual)?;
            if self.is_feasible(dual) || !self.pivots.is_empty() || has_absorber {
                break;
            }
        }
        self.system = Some(system);
        self.absorb(best, x, dual)
    }

    /// A plain box takes up the residual at no cost where one of its bounds holds.
    fn absorb_where_bounds_hold(&self, dual: &mut Dual<'_>) -> Result<()> {
        for term in self.instance.terms.iter().filter(|term| term.is_plain) {
            let properties = term.function.properties();
            if properties.is_indicator && properties.is_separable {
                for (y, residual) in
                    dual.y[term.span.clone()].iter_mut().zip(dual.residual.iter_mut())
                {
                    let moved = if (*y - *residual) * *y > 0.0 { *y - *residual } else { 0.0 };
                    *residual += moved - *y;
                    *y = moved;
                }
            }
        }
        Ok(())
    }
}
