//! Brings a method's candidate before the judge, and keeps the best that the judge admits.
//!
//! Everything here only makes candidates. Each value that reaches [`Best`] is the judge's.

mod absorb;
mod point;
mod polished;
mod structured;

pub(super) use absorb::scale_into_domains;

use super::instance::{Instance, Pair};
use crate::error::Result;
use crate::functions::Function;
use crate::judge::{Conditions, Multipliers, Piece, Primal};
use crate::linear::NormalSystem;
use crate::numeric::vector::{copy, norm};
use crate::problem::best::Best;

/// The objective is tested for a zero once it is below this share of its unit.
const NEARLY_ZERO: f64 = 1e-6;

pub(super) struct Certifier<'a> {
    instance: &'a Instance,
    /// Functions of `x` itself that have a domain, with a cheap projection onto it.
    domains: &'a [Function<f64>],
    /// What the rows with one entry ask of each unknown. Empty if they are not known.
    bounds: Vec<crate::functions::Interval>,
    /// Whether every conjugate is known, so that there can be a bound.
    pub has_conjugates: bool,
    /// Whether the best bound is from a dual of the method's, and not that of zeros.
    pub has_bound: bool,
    /// What the best bound has given up for rounding.
    pub allowance: f64,
    /// Whether the best bound was judged at another point than the best.
    is_stale: bool,
    best_merit: f64,
    /// For the structured repair, once one is needed.
    system: Option<NormalSystem<f64>>,
}

/// How far a candidate is from a solution, in the problem's units. It only steers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Distance {
    pub absolute: f64,
    /// Beside the candidate's own size, if that is larger.
    pub relative: f64,
}

impl<'a> Certifier<'a> {
    pub fn new(instance: &'a Instance, domains: &'a [Function<f64>]) -> Result<(Self, Best<Pair>)> {
        let mut certifier = Self {
            instance,
            domains,
            bounds: point::bounds(instance),
            has_conjugates: instance.judge.has_conjugates(),
            has_bound: false,
            allowance: 0.0,
            is_stale: false,
            best_merit: f64::INFINITY,
            system: None,
        };
        let mut best = Best::new(instance.origin(), f64::NEG_INFINITY, 1.0);
        if certifier.has_conjugates {
            let mut origin = instance.origin();
            let primal = instance.judge.primal(&origin.x)?;
            certifier.offer_judged(&mut best, &origin.x, &primal, &origin.multipliers.y);
            certifier.offer_dual(&mut best, &origin.x, &primal, &mut origin.multipliers)?;
            certifier.has_bound = false;
        }
        Ok((certifier, best))
    }

    /// Keeps a feasible point if it is the best. What rounding lets it miss its sets by lowers its objective but
    /// widens its gap, so that counts against it, weighed by the multipliers `y`. Returns its merit.
    fn offer_judged(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        primal: &Primal<'_>,
        y: &[f64],
    ) -> f64 {
        let objective = self.instance.judge.upper_bound(primal);
        let merit = objective + 2.0 * primal.rows.effect(y);
        if self.has_conjugates && merit.is_finite() && merit <= self.best_merit {
            best.replace_point(objective, |kept| copy(&mut kept.x, x));
            self.best_merit = merit;
            self.is_stale = true;
        }
        merit
    }

    /// Returns the bound that the multipliers give.
    fn offer_dual(
        &mut self,
        best: &mut Best<Pair>,
        x: &[f64],
        primal: &Primal<'_>,
        multipliers: &mut Multipliers,
    ) -> Result<f64> {
        let judge = &self.instance.judge;
        let dual = judge.dual(x, primal, multipliers)?;
        let bound = judge.lower_bound(&dual);
        if bound > best.lower_bound() {
            best.offer_bound(bound);
            best.point.multipliers.y.clone_from(&multipliers.y);
            best.point.multipliers.anchor.clone_from(&multipliers.anchor);
            self.has_bound = true;
            self.allowance = dual.lagrangian - bound;
            self.is_stale = x != best.point.x;
        }
        Ok(bound)
    }

    pub fn may_be_zero(&self, objective: f64, best: &Best<Pair>) -> bool {
        objective.abs() <= NEARLY_ZERO * self.instance.units.objective
            && best.lower_bound() <= 0.5 * objective.abs()
    }

    /// A bound allows for rounding at the point that it was judged with. So before a gap can decide anything,
    /// the best point and the best dual are judged as one pair.
    pub fn settle(
        &mut self,
        best: &mut Best<Pair>,
        decides: impl Fn(&Best<Pair>) -> bool,
    ) -> Result<()> {
        let has_pair = (best.objective() - best.lower_bound()).is_finite();
        let is_crossed = best.lower_bound() > best.objective();
        let may_be_zero = self.may_be_zero(best.objective(), best);
        if has_pair && (may_be_zero || self.is_stale && (is_crossed || decides(best))) {
            self.judge_best_pair(best)?;
        }
        Ok(())
    }

    fn judge_best_pair(&mut self, best: &mut Best<Pair>) -> Result<()> {
        let may_be_zero = self.may_be_zero(best.objective(), best);
        let judge = &self.instance.judge;
        let Pair { x, multipliers } = &mut best.point;
        let primal = judge.primal(x)?;
        let dual = judge.dual(x, &primal, multipliers)?;
        let bound = judge.lower_bound(&dual);
        let is_zero = may_be_zero && judge.is_zero_optimum(x, &primal, &dual)?;
        best.revise_bound(bound);
        if is_zero {
            best.offer_zero_optimum();
        }
        self.allowance = dual.lagrangian - bound;
        self.is_stale = false;
        Ok(())
    }

    /// Infinite if a conjugate is not known.
    pub fn distance(&self, pair: &Pair, primal: &Primal<'_>) -> Result<Distance> {
        let Instance { judge, units, .. } = self.instance;
        let dual = judge.dual(&pair.x, primal, &mut pair.multipliers.clone())?;

        let rows = self.instance.largest_miss(&primal.rows);
        let columns = units.gradient_level(&dual.columns.residual);
        let gap =
            (primal.objective - dual.lagrangian).abs() / (primal.objective.abs() + units.objective);
        let gap = if gap.is_nan() || !norm(&pair.x).is_finite() { f64::INFINITY } else { gap };
        let relative = (rows / units.level(&pair.x).max(1.0))
            .max(columns / units.dual_level(&pair.multipliers.y).max(1.0));
        Ok(Distance { absolute: rows.max(columns).max(gap), relative: relative.max(gap) })
    }

    /// Leaves the multipliers as the judge has measured them.
    pub fn conditions(&self, pair: &mut Pair) -> Result<Conditions> {
        let step_of = |piece: &Piece| self.instance.units.step(piece.span.start);
        self.instance.judge.conditions(&pair.x, &mut pair.multipliers, &step_of)
    }

    /// An equation whose terms only tend to zero never holds. So the entries below `level`, in the problem's
    /// units, become exact zeros where that meets the conditions better.
    pub fn rounded_conditions(
        &self,
        pair: &mut Pair,
        level: f64,
        tolerance: f64,
    ) -> Result<Conditions> {
        let mut conditions = self.conditions(pair)?;
        let mut try_rounded =
            |pair: &mut Pair, mut rounded: Pair, error: fn(&Conditions) -> f64| {
                if error(&conditions) > tolerance {
                    let other = self.conditions(&mut rounded)?;
                    if error(&other) < error(&conditions) {
                        (*pair, conditions) = (rounded, other);
                    }
                }
                Result::Ok(())
            };

        let mut rounded = pair.clone();
        self.instance.round_dual_to_zero(&mut rounded.multipliers.y, level);
        try_rounded(pair, rounded, |conditions| {
            conditions.columns.max(conditions.complementarity)
        })?;

        let mut rounded = pair.clone();
        self.instance.round_to_zero(&mut rounded.x, level);
        self.clamp(&mut rounded.x);
        rounded.anchor_at_point();
        try_rounded(pair, rounded, Conditions::violation)?;
        Ok(conditions)
    }
}
