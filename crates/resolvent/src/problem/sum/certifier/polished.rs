//! The offers that a cheap factor allows: a point and a dual whose equations hold to rounding.

use super::super::instance::{Instance, Pair};
use super::super::polish::{
    ActiveSet, Held, has_smooth_edge, repair_dual, repair_point, repair_without_round_off,
};
use super::{Certifier, NEARLY_ZERO};
use crate::error::Result;
use crate::judge::{Kind, Multipliers, Primal};
use crate::problem::best::Best;

/// The best point of one polish.
struct Trial<'a> {
    x: Vec<f64>,
    primal: Primal<'a>,
    merit: f64,
}

impl<'a> Certifier<'a> {
    /// Whether the repairs can be expected to succeed near a solution.
    pub fn can_polish(&self) -> bool {
        let mut sets = self.instance.pieces().iter().filter(|piece| piece.is_set());
        self.has_conjugates
            && sets.all(|set| set.is_separable() || has_smooth_edge(set))
            && self.instance.factorable().is_some()
    }

    /// Tries the guessed active set first, and then the candidate as it is. Returns the candidate with its repairs.
    pub fn offer_polished(
        &mut self,
        best: &mut Best<Pair>,
        pair: &Pair,
        is_done: impl Fn(&Best<Pair>) -> bool,
    ) -> Result<Pair> {
        let instance = self.instance;
        let y = &pair.multipliers.y;
        let primal = instance.judge.primal(&pair.x)?;
        let guess = ActiveSet::guess(instance, &primal.rows.image, y);
        let merit = self.offer_judged(best, &pair.x, &primal, y);
        let mut trial = Trial { x: pair.x.clone(), primal, merit };
        self.try_point(best, &mut trial, pair, guess.held.clone())?;

        let mut bound = f64::NEG_INFINITY;
        let mut polished = pair.multipliers.clone();
        let guessed = Multipliers { y: guess.y, anchor: trial.x[..polished.anchor.len()].to_vec() };
        for mut multipliers in [guessed, pair.multipliers.clone()] {
            let is_tight =
                trial.primal.objective - bound <= instance.judge.zero().sqrt() * bound.abs();
            if !is_done(best) && (trial.merit.is_finite() || !(bound.is_finite() && is_tight)) {
                repair_dual(instance, &mut multipliers)?;
                let own = self.offer_dual(best, &trial.x, &trial.primal, &mut multipliers)?;
                if own > bound {
                    (bound, polished) = (own, multipliers);
                }
            }
            if !is_done(best) && self.may_be_zero(trial.primal.objective, best) {
                self.try_zero(best, &trial, y)?;
            }
        }

        if !is_done(best) {
            self.try_point(best, &mut trial, pair, vec![None; instance.rows])?;
        }
        let mut x = trial.x;
        if !is_done(best) {
            x = repair_without_round_off(instance, &pair.x, guess.held)?.unwrap_or(x);
        }
        Ok(Pair { x, multipliers: polished })
    }

    /// Repairs a candidate's point and offers it.
    fn try_point(
        &mut self,
        best: &mut Best<Pair>,
        trial: &mut Trial<'a>,
        from: &Pair,
        held: Held,
    ) -> Result<()> {
        let mut x = from.x.clone();
        repair_point(self.instance, &mut x, held)?;
        self.clamp(&mut x);
        let primal = self.instance.judge.primal(&x)?;
        let merit = self.offer_judged(best, &x, &primal, &from.multipliers.y);
        if merit.is_finite() && merit <= trial.merit {
            *trial = Trial { x, primal, merit };
        }
        Ok(())
    }

    /// Makes exact zeros of what is nearly zero in the objective and in the dual, and asks whether that proves
    /// a zero optimum.
    fn try_zero(&mut self, best: &mut Best<Pair>, trial: &Trial<'_>, y: &[f64]) -> Result<()> {
        let instance = self.instance;
        let judge = &instance.judge;
        let mut x = trial.x.clone();
        repair_point(instance, &mut x, self.at_rest(&trial.primal)?)?;
        self.clamp(&mut x);
        let primal = judge.primal(&x)?;
        let objective = judge.upper_bound(&primal);

        let anchor = x[..best.point.multipliers.anchor.len()].to_vec();
        let mut rounded = Multipliers { y: y.to_vec(), anchor };
        instance.round_dual_to_zero(&mut rounded.y, NEARLY_ZERO.sqrt());
        repair_dual(instance, &mut rounded)?;
        self.offer_dual(best, &x, &primal, &mut rounded)?;

        let dual = judge.dual(&x, &primal, &mut best.point.multipliers)?;
        if judge.is_zero_optimum(&x, &primal, &dual)? {
            best.replace_point(objective, |kept| kept.x = x);
            self.best_merit = f64::NEG_INFINITY;
            self.judge_best_pair(best)?;
        }
        Ok(())
    }

    /// For an optimum that may be zero: holds each row of the objective where it adds nothing, if it is near there.
    fn at_rest(&self, primal: &Primal<'_>) -> Result<Held> {
        let Instance { judge, units, .. } = self.instance;
        let mut held = vec![None; self.instance.rows];
        for piece in judge.pieces.iter().filter(|piece| !piece.is_set()) {
            let u = &primal.rows.inside[piece.span.clone()];
            let minimizer = piece.nearest_minimizer(u)?;
            for (index, row) in piece.span.clone().enumerate() {
                let rest = minimizer.as_ref().map_or(0.0, |minimizer| minimizer[index]);
                let adds = match piece.kind {
                    Kind::Linear => piece.slope_at(row) != 0.0,
                    Kind::Quadratic(_) => {
                        piece.slope_at(row) != 0.0 || piece.base.entry(index).curvature > 0.0
                    }
                    Kind::Known | Kind::Opaque => {
                        minimizer.is_some() && (rest != u[index] || rest == 0.0)
                    }
                };
                if adds && (u[index] - rest).abs() <= NEARLY_ZERO.sqrt() * units.rows[row] {
                    held[row] = Some(rest);
                }
            }
        }
        Ok(held)
    }
}
