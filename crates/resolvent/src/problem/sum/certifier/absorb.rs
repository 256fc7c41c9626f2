//! Cheap ways to meet `Aᵀy = 0`: a term whose map keeps lengths can take up all that the equation misses by.

use super::super::instance::{Instance, Pair};
use super::Certifier;
use super::point::MOST_TRIES;
use crate::error::Result;
use crate::judge::{Kind, Multipliers, Primal};
use crate::numeric::vector::{add, copy, scale};
use crate::problem::best::Best;

/// What the candidate's own dual says of the gap, before it is made feasible.
pub(in super::super) struct Estimate {
    pub lagrangian: f64,
    /// The largest entry of `Aᵀy`, in the problem's units.
    pub residual: f64,
}

/// Scaling keeps `Aᵀy = 0`, which a projection does not. It needs every conjugate's domain to hold zero.
pub(in super::super) fn scale_into_domains(instance: &Instance, y: &mut [f64]) -> Result<()> {
    let mut gauge = 1.0_f64;
    for piece in instance.pieces() {
        if !matches!(piece.kind, Kind::Known | Kind::Linear)
            || piece.slope.iter().any(|&slope| slope != 0.0)
        {
            return Ok(());
        }
        gauge = gauge.max(piece.base.dual_gauge(&y[piece.span.clone()])? / piece.weight);
    }
    if gauge > 1.0 && gauge.is_finite() {
        scale(y, gauge.recip());
    }
    Ok(())
}

impl Certifier<'_> {
    pub fn offer_absorbed(
        &mut self,
        best: &mut Best<Pair>,
        pair: &Pair,
        primal: &Primal<'_>,
    ) -> Result<Estimate> {
        let Instance { judge, units, .. } = self.instance;
        let mut multipliers = pair.multipliers.clone();
        let dual = judge.dual(&pair.x, primal, &mut multipliers)?;
        let residual = units.gradient_level(&dual.columns.residual);
        self.absorb(best, &pair.x, primal, &multipliers, &dual.columns.residual)?;
        Ok(Estimate { lagrangian: dual.lagrangian, residual })
    }

    /// Offers the multipliers if they meet the equation, and else with each absorbing term in turn.
    pub(super) fn absorb(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        primal: &Primal<'_>,
        multipliers: &Multipliers,
        residual: &[f64],
    ) -> Result<f64> {
        let instance = self.instance;
        let Instance { judge, units, .. } = instance;
        let mut bound = f64::NEG_INFINITY;
        let mut changed = multipliers.clone();
        if units.gradient_level(residual)
            <= judge.zero() * units.dual_level(&multipliers.y).max(1.0)
        {
            scale_into_domains(instance, &mut changed.y)?;
            bound = self.offer_dual(best, x, primal, &mut changed)?;
        }

        let absorbers = instance.terms.iter().enumerate().filter_map(|(index, term)| {
            let gain = term.map.normal().scalar()?;
            (gain > 0.0 && !instance.is_rigid(index)).then_some((term, gain))
        });
        for (term, gain) in absorbers.take(MOST_TRIES) {
            let mut change = judge.spares.lend(term.span.len());
            term.map.apply(residual, &mut change)?;
            copy(&mut changed.y, &multipliers.y);
            add(&mut changed.y[term.span.clone()], -gain.recip(), &change);
            scale_into_domains(instance, &mut changed.y)?;
            bound = bound.max(self.offer_dual(best, x, primal, &mut changed)?);
        }
        Ok(bound)
    }
}
