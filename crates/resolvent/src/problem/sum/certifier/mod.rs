//! What can be said of a point `x` and a dual `y`, from the problem's own data.
//!
//! Nothing else about them is trusted. The certifier makes the point feasible and the dual feasible where
//! it can, for a gap. It measures the optimality conditions, and it tests rays.

mod blocks;
mod bound;
mod conditions;
mod point;
mod rays;
mod repair;

pub(super) use conditions::Conditions;

use super::instance::Instance;
use crate::error::Result;
use crate::functions::Function;
use crate::linear::NormalSystem;
use crate::numeric::saddle::Saddle;
use crate::problem::best::Best;

/// A point's or a dual's level counts as at least this share of the problem's own, since it may be zero.
const LEAST_LEVEL: f64 = 1e-5;
/// What cancels in a row or a column counts up to this multiple of its unit. More would let a far point,
/// or duals that cancel, hide a residual.
const GREATEST_ACTIVITY: f64 = 1e3;
/// If the optimum may be zero, errors are relative to this share of the objective's own size.
const LEAST_SCALE: f64 = 1e-6;

/// The best point, and the dual of the best bound.
#[derive(Clone)]
pub(super) struct Pair {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
}

pub(super) struct Certifier<'a> {
    instance: &'a Instance,
    /// Functions of `x` itself that have a domain, with a cheap projection onto it.
    domains: Vec<Function<f64>>,
    /// Whether every conjugate is known, so that there can be a bound.
    pub has_conjugates: bool,
    /// The largest entries of the latest point and dual, in the problem's units.
    level: f64,
    dual_level: f64,
    /// The largest that those have been, up to one.
    peaks: [f64; 2],
    /// The rounding error of the latest bound, and of the objective near it.
    rounding: f64,
    /// For the repairs, once one is needed. The inner `None` means that it is not affordable.
    saddle: Option<Option<Saddle>>,
    system: Option<NormalSystem<f64>>,
    pivots: Vec<blocks::Pivot>,
}

impl<'a> Certifier<'a> {
    pub fn new(instance: &'a Instance, domains: Vec<Function<f64>>) -> Result<(Self, Best<Pair>)> {
        let peaks = [if instance.units.is_anchored { 1.0 } else { 0.0 }; 2];
        let mut certifier = Self {
            instance,
            domains,
            has_conjugates: true,
            level: 1.0,
            dual_level: 1.0,
            peaks,
            rounding: 0.0,
            saddle: None,
            system: None,
            pivots: blocks::pivots(instance),
        };
        let pair = Pair { x: vec![0.0; instance.size], y: vec![0.0; instance.rows] };
        let mut best = Best::new(pair, f64::NEG_INFINITY, 1.0);
        certifier.offer_zero(&mut best)?;
        Ok((certifier, best))
    }

    /// Takes note of a new candidate's size.
    pub fn observe(&mut self, x: &[f64], y: &[f64]) {
        let units = &self.instance.units;
        let levels = [units.level(x), units.dual_level(y)];
        for (peak, level) in self.peaks.iter_mut().zip(levels) {
            *peak = peak.max(level.min(1.0));
        }
        let floor = |peak: f64| if peak > 0.0 { LEAST_LEVEL * peak } else { 1.0 };
        self.level = levels[0].max(floor(self.peaks[0]));
        self.dual_level = levels[1].max(floor(self.peaks[1]));
    }

    /// A level for floors. Where the data has a scale, no candidate can raise it.
    fn modest(&self, level: f64) -> f64 {
        if self.instance.units.is_anchored { level.min(1.0) } else { level }
    }

    /// The most that counts of what cancels, in the problem's units.
    fn greatest_activity(&self) -> f64 {
        if self.instance.units.is_anchored { GREATEST_ACTIVITY } else { f64::INFINITY }
    }

    /// What an error in an objective near zero is relative to.
    fn least_scale(&self) -> f64 {
        let units = &self.instance.units;
        let level = self.modest(self.level);
        let slope = if units.is_anchored { level } else { self.dual_level };
        LEAST_SCALE * units.objective * self.instance.rows as f64 * level * slope
    }

    /// Allows for the rounding of the objective, and for an optimum that may be zero.
    pub fn settle(&self, best: &mut Best<Pair>) {
        best.forgive(self.rounding);
        let may_be_zero = best.lower_bound() <= self.rounding / LEAST_SCALE
            && best.objective() >= -self.rounding / LEAST_SCALE;
        best.least_scale = if may_be_zero { self.least_scale() } else { 0.0 };

        // A set admits a point that rounding has left just outside, where the objective can be lower still.
        if best.certificate().is_contradictory()
            && self.instance.pieces.iter().any(|piece| piece.function.properties().is_indicator)
        {
            best.forget(f64::NEG_INFINITY);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linear::Linear;
    use crate::numeric::random;
    use ndarray::array;

    #[test]
    fn no_candidate_lifts_the_bound_above_the_optimum_or_passes_the_conditions() -> Result<()> {
        // ½ (a + b − 3)² + |a − b| + |2 a| is least at (0, 2), where it is 2½. Its dual is (−1, −1, 1).
        let row = |a, b| Linear::dense(&array![[a, b]]);
        let problem = Function::squared_l2().translate(&[3.0])?.at(&row(1.0, 1.0)?)
            + Function::l1().at(&row(1.0, -1.0)?)
            + Function::l1().at(&row(2.0, 0.0)?);
        let instance = Instance::new(
            &problem.terms,
            2,
            f64::EPSILON,
            crate::problem::sum::units::Anchor::Small,
            &Default::default(),
        )?;

        let mut random = random::seeded(1);
        for fault in [0.0, 1e-3, 1.0, 1e6] {
            let noise: Vec<f64> = random::gaussian(&mut random, 5);
            let mut x = [fault * noise[0], 2.0 + fault * noise[1]];
            let y = [0, 1, 2].map(|index| [-1.0, -1.0, 1.0][index] + fault * noise[2 + index]);
            let (mut certifier, mut best) = Certifier::new(&instance, Vec::new())?;
            certifier.observe(&x, &y);
            certifier.offer_point(&mut best, &mut x, &y, true, 0.0)?;
            certifier.offer_repaired(&mut best, &x, &y)?;
            certifier.settle(&mut best);

            assert!(best.lower_bound() <= 2.5 && 2.5 <= best.objective());
            assert_eq!(best.is_within(1e-9), fault == 0.0);
            assert_eq!(certifier.conditions(&x, &y)?.violation < 1e-9, fault == 0.0);
        }
        Ok(())
    }
}
