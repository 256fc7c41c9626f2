//! The objective at a feasible point.

use super::{Certifier, Pair};
use crate::error::Result;
use crate::functions::Side;
use crate::numeric::vector::{copy, largest_size};
use crate::problem::best::Best;
use crate::problem::sum::instance::Piece;

/// A row is in its set if it misses that by no more than these units of rounding of what cancels in it.
const ROUNDING_UNITS: f64 = 64.0;
/// A point with exact zeros is worth this share of the tolerance.
const EXACTNESS_SHARE: f64 = 0.2;
/// Several sets are projected onto in turn, for at most so many values in all.
const MOST_PROJECTED: usize = 100_000;
const MOST_ROUNDS: usize = 512;

impl Certifier<'_> {
    /// Replaces `x` by the best of some points near it, offers that, and returns its objective. If none is
    /// feasible, `x` is still moved into the plain sets. With `is_thorough`, it tries longer to meet them all.
    pub fn offer_point(
        &self,
        best: &mut Best<Pair>,
        x: &mut [f64],
        y: &[f64],
        is_thorough: bool,
        tolerance: f64,
    ) -> Result<f64> {
        let instance = self.instance;
        let mut given = instance.spares.lend(x.len());
        copy(&mut given, x);
        let mut least = self.feasible_objective(x, is_thorough)?;

        // A plain term's own prox has its exact zeros, and lies on its exact bounds.
        let mut other = instance.spares.lend(x.len());
        for (index, term) in instance.terms.iter().enumerate() {
            let properties = term.function.properties();
            let is_worthwhile = instance.scaled.is_some() || !properties.is_indicator;
            if term.is_plain && properties.smoothness.is_none() && is_worthwhile {
                for piece in instance.pieces.iter().filter(|piece| piece.term == index) {
                    let own = piece.span.start - term.span.start..piece.span.end - term.span.start;
                    let mut dual = instance.spares.lend(own.len());
                    self.graph_point(
                        piece,
                        &given[own.clone()],
                        &y[piece.span.clone()],
                        &mut other[own],
                        &mut dual,
                    )?;
                }
                let objective = self.feasible_objective(&mut other, false)?;
                if objective <= least + EXACTNESS_SHARE * tolerance * objective.abs()
                    && objective.is_finite()
                {
                    least = objective;
                    copy(x, &other);
                }
            }
        }

        if self.has_conjugates {
            best.offer_point(least, |kept| copy(&mut kept.x, x));
        }
        Ok(least)
    }

    /// Projects `x` onto the plain sets, and returns the objective there.
    fn feasible_objective(&self, x: &mut [f64], is_thorough: bool) -> Result<f64> {
        let project =
            |x: &mut [f64]| self.domains.iter().try_for_each(|set| set.project(Side::Primal, x));
        project(x)?;
        let objective = self.objective(x)?;
        if objective < f64::INFINITY || self.domains.len() < 2 || !is_thorough {
            return Ok(objective);
        }

        let mut inside = self.instance.spares.lend(x.len());
        copy(&mut inside, x);
        for round in 2..=(MOST_PROJECTED / x.len()).clamp(8, MOST_ROUNDS) {
            project(&mut inside)?;
            if round.is_power_of_two()
                && let objective = self.objective(&inside)?
                && objective.is_finite()
            {
                copy(x, &inside);
                return Ok(objective);
            }
        }
        Ok(f64::INFINITY)
    }

    /// Infinite unless `x` is feasible to within rounding.
    pub(super) fn objective(&self, x: &[f64]) -> Result<f64> {
        let instance = self.instance;
        if !x.iter().sum::<f64>().is_finite() {
            return Ok(f64::INFINITY);
        }
        let mut image = instance.spares.lend(instance.rows);
        instance.apply(x, &mut image)?;

        let mut total = 0.0;
        for piece in &instance.pieces {
            let own = &image[piece.span.clone()];
            let is_set = piece.function.properties().is_indicator;
            let mut value = if is_set { f64::INFINITY } else { piece.function.value(own)? };
            if value == f64::INFINITY {
                let mut inside = instance.spares.lend(own.len());
                copy(&mut inside, own);
                piece.function.project(Side::Primal, &mut inside)?;
                if *inside != *own && !self.is_rounding(piece, x, own, &inside) {
                    return Ok(f64::INFINITY);
                }
                value = if is_set { 0.0 } else { piece.function.value(&inside)? };
            }
            total += value;
        }
        Ok(if total.is_nan() { f64::INFINITY } else { total })
    }

    /// Whether a piece's image of `x` differs from a point `inside` its domain by rounding alone.
    fn is_rounding(&self, piece: &Piece, x: &[f64], image: &[f64], inside: &[f64]) -> bool {
        let instance = self.instance;
        let mut activity = instance.spares.lend(instance.rows);
        instance.row_activity(x, &mut activity);
        let shared =
            if piece.is_separable() { 0.0 } else { largest_size(&activity[piece.span.clone()]) };
        piece.span.clone().zip(image.iter().zip(inside)).all(|(row, (own, inside))| {
            let size =
                activity[row].max(shared).min(self.greatest_activity() * instance.units.rows[row]);
            (own - inside).abs() <= ROUNDING_UNITS * instance.epsilon * size.max(inside.abs())
        })
    }
}
