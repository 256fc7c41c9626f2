//! What a run has to show besides its best gap, and so which candidate it returns.

use super::certifier::{Certifier, Distance};
use super::instance::{NEAR, Pair};
use super::stepper::Rays;
use crate::error::Result;
use crate::judge::Conditions;
use crate::numeric::vector::blend;
use crate::problem::best::Best;

#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub tolerance: f64,
    pub absolute_tolerance: f64,
}

impl Goal {
    pub fn is_met(self, best: &Best<Pair>) -> bool {
        best.certificate().rule_met(self.tolerance, self.absolute_tolerance).is_some()
    }

    pub fn allowed_gap(self, objective: f64) -> f64 {
        (self.tolerance * objective.abs()).max(self.absolute_tolerance)
    }
}

pub(super) struct Standing {
    pub goal: Goal,
    /// The latest candidate, with its point moved into the plain sets.
    pub latest: Pair,
    /// There. It is infinite if that is not feasible.
    pub objective: f64,
    pub has_been_feasible: bool,
    /// Of the candidates without a gap, the nearest to a solution.
    nearest: Option<(Distance, Pair)>,
    /// The candidate that has met the conditions best, if any has met them.
    pub stationary: Option<Stationary>,
    /// The candidate at the last search for a ray.
    earlier: Option<Pair>,
    pub ending: Option<Ending>,
}

pub(super) struct Stationary {
    pair: Pair,
    pub conditions: Conditions,
    /// The step at which the conditions first held.
    pub since: usize,
}

/// What has ended a run in the place of a gap.
pub(super) enum Ending {
    Conditions,
    Infeasible(Vec<f64>),
    Unbounded(Vec<f64>),
}

impl Standing {
    pub fn new(goal: Goal, start: Pair) -> Self {
        Self {
            goal,
            latest: start,
            objective: f64::INFINITY,
            has_been_feasible: false,
            nearest: None,
            stationary: None,
            earlier: None,
            ending: None,
        }
    }

    /// Without a solution, a splitting method's moves tend to a ray (Banjac, Goulart, Stellato and Boyd).
    pub fn moves(&mut self) -> Option<Rays> {
        let Pair { x: mut direction, multipliers } = self.earlier.replace(self.latest.clone())?;
        let mut separator = multipliers.y;
        blend(&mut direction, -1.0, 1.0, &self.latest.x);
        blend(&mut separator, -1.0, 1.0, &self.latest.multipliers.y);
        Some(Rays { direction, separator })
    }

    pub fn note_distance(&mut self, distance: Distance) {
        if self.nearest.as_ref().is_none_or(|(least, _)| distance.absolute <= least.absolute) {
            self.nearest = Some((distance, self.latest.clone()));
        }
    }

    /// Keeps a candidate that meets the conditions, and returns its violation. Entries below `noise`, in the
    /// problem's units, may be zeros.
    pub fn test_conditions(
        &mut self,
        certifier: &Certifier<'_>,
        best: &Best<Pair>,
        mut pair: Pair,
        noise: f64,
        steps: usize,
    ) -> Result<f64> {
        let conditions = certifier.rounded_conditions(&mut pair, noise, self.goal.tolerance)?;
        let violation = conditions.violation();

        // A point that has a gap is decided by it, and no other may contradict what is proved.
        let has_gap = conditions.is_feasible && best.lower_bound().is_finite();
        let allowed = self.goal.allowed_gap(conditions.objective);
        let proved = best.lower_bound() - allowed..=best.objective() + allowed;
        let is_consistent = proved.contains(&conditions.objective);
        let is_best =
            self.stationary.as_ref().is_none_or(|kept| violation <= kept.conditions.violation());
        if violation <= self.goal.tolerance && !has_gap && is_consistent && is_best {
            let since = self.stationary.as_ref().map_or(steps, |kept| kept.since);
            self.stationary = Some(Stationary { pair, conditions, since });
        }
        Ok(violation)
    }

    /// Whether the result is the best feasible point, rather than one without a gap.
    pub fn returns_best(&self, best: &Best<Pair>, expects_gap: bool) -> bool {
        let gap = best.certificate().relative_gap();
        let is_nearer =
            self.nearest.as_ref().is_none_or(|(distance, _)| gap <= NEAR * distance.relative);
        let is_preferred = expects_gap || self.objective.is_finite() || is_nearer;
        self.goal.is_met(best)
            || self.ending.is_none() && best.objective().is_finite() && is_preferred
    }

    /// The candidate to return otherwise.
    pub fn without_gap(&self) -> &Pair {
        match (&self.ending, &self.stationary, &self.nearest) {
            (None | Some(Ending::Conditions), Some(Stationary { pair, .. }), _) => pair,
            (_, _, Some((_, pair))) => pair,
            _ => &self.latest,
        }
    }
}
