//! Points near the method's own that may be feasible.

use super::super::instance::{Instance, Pair};
use super::super::units::entry_of;
use super::Certifier;
use crate::error::Result;
use crate::functions::{Interval, Prox, Side, Workspace};
use crate::judge::{Piece, Primal};
use crate::numeric::vector::{copy, norm, update};
use crate::problem::best::Best;

/// A point with exact zeros is worth this share of the tolerance.
const EXACTNESS_SHARE: f64 = 0.2;
/// So many terms at most get a try each, since a try costs a pass over all.
pub(super) const MOST_TRIES: usize = 4;

/// What the separable rows with one entry ask of each unknown.
pub(super) fn bounds(instance: &Instance) -> Vec<Interval> {
    let Some(entries) = instance.entries() else { return Vec::new() };
    let mut bounds = vec![Interval::WHOLE; instance.size];
    for piece in instance.pieces().iter().filter(|piece| piece.is_separable() && piece.is_set()) {
        for row in piece.span.clone() {
            if let Some((column, gain)) = entries.only_entry(row) {
                let domain = entry_of(piece, row).domain;
                let ends = [domain.low / gain, domain.high / gain];
                bounds[column].low = bounds[column].low.max(ends[0].min(ends[1]));
                bounds[column].high = bounds[column].high.min(ends[0].max(ends[1]));
            }
        }
    }
    bounds
}

impl<'a> Certifier<'a> {
    /// Replaces the point by the best of some near it, and offers that. If none is feasible, it is still moved
    /// into the plain sets.
    pub fn offer_point(
        &mut self,
        best: &mut Best<Pair>,
        pair: &mut Pair,
        tolerance: f64,
    ) -> Result<Primal<'a>> {
        let instance = self.instance;
        let judge = &instance.judge;
        let mut given = judge.spares.lend(instance.size);
        copy(&mut given, &pair.x);
        let mut least = self.move_inside(&mut pair.x)?;

        // A plain term's own prox has its exact zeros, and lies on its exact bounds.
        let has_exact_prox = |&index: &usize| {
            let term = &instance.terms[index];
            let properties = term.function.properties();
            let is_worthwhile = instance.entries().is_some() || !properties.is_indicator;
            term.is_plain && properties.smoothness.is_none() && is_worthwhile
        };
        let mut other = judge.spares.lend(instance.size);
        for index in (0..instance.terms.len()).filter(has_exact_prox).take(MOST_TRIES) {
            if !norm(&given).is_finite() {
                break;
            }
            let first = instance.terms[index].span.start;
            for piece in instance.pieces_of(index) {
                let own = piece.span.start - first..piece.span.end - first;
                let y = &pair.multipliers.y[piece.span.clone()];
                self.write_prox(piece, &given[own.clone()], y, &mut other[own])?;
            }
            let primal = self.move_inside(&mut other)?;
            let objective = judge.upper_bound(&primal);
            let allowed = judge.upper_bound(&least) + EXACTNESS_SHARE * tolerance * objective.abs();
            if objective.is_finite() && objective <= allowed {
                least = primal;
                copy(&mut pair.x, &other);
            }
        }

        self.offer_judged(best, &pair.x, &least, &pair.multipliers.y);
        Ok(least)
    }

    /// The prox of a piece at `x + step · y`, which at a solution is `x`.
    fn write_prox(&self, piece: &Piece, x: &[f64], y: &[f64], result: &mut [f64]) -> Result<()> {
        let Instance { judge, units, .. } = self.instance;
        let [mut steps, mut input] = [0; 2].map(|_| judge.spares.lend(x.len()));
        update(&mut steps, [&units.rows[piece.span.clone()]], |_, [unit]| {
            unit * unit / units.objective
        });
        update(&mut input, [x, y, &steps], |_, [x, y, step]| x + step * y);
        if !piece.slope.is_empty() {
            update(&mut input, [&piece.slope, &steps], |input, [slope, step]| input - step * slope);
        }
        if !piece.shift.is_empty() {
            update(&mut input, [&piece.shift], |input, [shift]| input - shift);
        }

        let request = if piece.is_separable() {
            Prox { scales: Some(&steps), ..Prox::new(piece.weight, 0.0) }
        } else {
            Prox::new(piece.weight * steps[0], 0.0)
        };
        piece.base.prox_into(&input, request, result, &mut Workspace::default())?;
        if !piece.shift.is_empty() {
            update(result, [&piece.shift], |result, [shift]| result + shift);
        }
        Ok(())
    }

    pub(super) fn clamp(&self, x: &mut [f64]) {
        for (x, bounds) in x.iter_mut().zip(&self.bounds) {
            *x = crate::numeric::vector::clamp(*x, bounds.low, bounds.high);
        }
    }

    /// Projects `x` onto the plain sets, and judges it there.
    fn move_inside(&self, x: &mut [f64]) -> Result<Primal<'a>> {
        if norm(x).is_finite() {
            self.domains.iter().try_for_each(|set| set.project(Side::Primal, x))?;
        }
        self.clamp(x);
        self.instance.judge.primal(x)
    }
}
