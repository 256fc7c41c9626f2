//! The least change of a dual that meets `Aᵀy = 0`, for a problem without a cheap factor.
//!
//! It is `−W A (AᵀW A)⁻¹ Aᵀy`, with one *mobility* on the diagonal of `W` for each term. That keeps the structure
//! of the system, so that a transform may solve it.

use super::super::instance::{Instance, Pair};
use super::Certifier;
use crate::error::Result;
use crate::judge::{Kind, Multipliers, Piece};
use crate::linear::{Linear, NormalSystem, Way};
use crate::numeric::vector::{add, largest_size, norm};
use crate::problem::best::Best;

/// A smooth term's mobility is its curvature, since a change costs it only in the second order. In the problem's
/// units, a norm's is this.
const NORM_MOBILITY: f64 = 1e-2;
/// After the first round, the terms that a preconditioner inverts exactly are this much more mobile, which
/// makes the rest quick.
const EXACT_BOOST: f64 = 1e6;

/// What an iterative solve is to cut the residual by, and in how many steps at most.
#[derive(Clone, Copy)]
struct Effort {
    cut: f64,
    steps: usize,
}

/// The first solve is ill-conditioned and need not finish. The later ones must.
const EFFORTS: [Effort; 5] = {
    let later = Effort { cut: 1e-5, steps: 300 };
    [Effort { cut: 0.05, steps: 20 }, later, later, later, later]
};

impl Certifier<'_> {
    /// Offers the bound of the repaired multipliers, and returns it.
    pub fn offer_repaired(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        mut multipliers: Multipliers,
    ) -> Result<f64> {
        let instance = self.instance;
        let mut residual = instance.judge.dual_columns(&mut multipliers)?.residual;
        self.spread(&mut multipliers.y, &mut residual)?;
        self.absorb(best, x, &instance.judge.primal(x)?, &multipliers, &residual)
    }

    fn mobility(&self, piece: &Piece) -> f64 {
        let curvature = piece.weight * piece.base.entry(0).curvature;
        if piece.is_set() || !matches!(piece.kind, Kind::Known) {
            0.0
        } else if curvature > 0.0 {
            curvature
        } else {
            NORM_MOBILITY / self.instance.units.step(piece.span.start)
        }
    }

    /// Spreads the residual over the terms that can move.
    fn spread(&mut self, y: &mut [f64], residual: &mut [f64]) -> Result<()> {
        let instance = self.instance;
        let Instance { judge, units, .. } = instance;
        let mut mobile = Vec::new();
        for (index, term) in instance.terms.iter().enumerate() {
            let mobilities = instance.pieces_of(index).iter().map(|piece| self.mobility(piece));
            let least = mobilities.fold(f64::INFINITY, f64::min);
            mobile.extend((least > 0.0).then_some((term, least)));
        }
        if mobile.is_empty() {
            return Ok(());
        }
        let mut system = match self.system.take() {
            Some(system) => system,
            None => NormalSystem::new(
                mobile.iter().map(|(term, _)| term.map.clone()).collect(),
                instance.size,
            )?,
        };

        // Such a term takes up whatever the first round leaves.
        let has_absorber = mobile.iter().any(|(term, _)| term.map.normal().scalar().is_some());
        let mut step = judge.spares.lend(instance.size);
        for (round, &effort) in EFFORTS.iter().enumerate() {
            let boosts = round > 0 && system.way() == Way::ConjugateGradients;
            let boost = |map: &Linear<f64>| {
                if boosts && map.is_shift_invariant() { EXACT_BOOST } else { 1.0 }
            };
            let weights: Vec<_> =
                mobile.iter().map(|(term, weight)| weight * boost(&term.map)).collect();
            let stiffnesses =
                mobile.iter().map(|(term, weight)| weight * units.rows[term.span.start].powi(2));
            let least =
                stiffnesses.fold(f64::INFINITY, f64::min) / largest_size(&units.columns).powi(2);
            // The shift keeps the system definite where no mobile row reaches a column.
            system.set(&weights, judge.zero() * least)?;

            step.fill(0.0);
            system.limit_steps(effort.steps);
            system.solve(residual, &mut step, effort.cut * norm(residual))?;
            for ((term, _), weight) in mobile.iter().zip(weights) {
                let mut change = judge.spares.lend(term.span.len());
                term.map.apply(&step, &mut change)?;
                add(&mut y[term.span.clone()], -weight, &change);
            }
            judge.matrix.adjoint(y, residual)?;
            if has_absorber
                || units.gradient_level(residual) <= judge.rounding() * units.dual_level(y)
            {
                break;
            }
        }
        self.system = Some(system);
        Ok(())
    }
}
