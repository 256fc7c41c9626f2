//! The route for any sum of terms: what each proof attempts, and which test may end the run.

use super::certifier::{Certifier, Distance};
use super::fall::{Fall, Falls};
use super::instance::Pair;
use super::pace::Pace;
use super::plan::{Choice, LARGE, Plan, SMALL, Turn};
use super::rays;
use super::stepper::Rays;
use crate::engine::{Certificate, Status, Step, StoppingRule};
use crate::error::Result;
use crate::judge::{Conditions, Primal};
use crate::methods::Penalty;
use crate::numeric::Precision;
use crate::numeric::vector::norm;
use crate::problem::best::Best;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;

/// Where a gap may be had, the conditions stand in for it only if the columns hold to this, and the rows too.
const SETTLED: f64 = 1e-9;
/// A candidate is near within this many tolerances. Beyond, a large problem's next proof can wait.
const NEAR: f64 = 30.0;
/// A splitting method that goes first hands over to Clarabel after so many steps.
const FIRST_TURN: usize = 1000;

pub(super) struct SumRoute<'a> {
    plan: Plan<'a>,
    pub choice: Choice<'a>,
    pub certifier: Certifier<'a>,
    goal: Goal,
    /// Whether every constraint is a plain set, and every conjugate known.
    expects_gap: bool,
    /// Whether the start has duals, and so may be a solution already.
    is_warm: bool,
    /// The latest candidate, with its point moved into the plain sets.
    latest: Pair,
    /// There. It is infinite if that is not feasible.
    objective: f64,
    pub has_been_feasible: bool,
    /// Of the candidates without a gap, the nearest to a solution.
    nearest: Option<(Distance, Pair)>,
    /// The candidate that has met the conditions best, if any has met them.
    stationary: Option<Stationary>,
    pub ending: Option<Ending>,
    pace: Pace,
    falls: Falls,
    fall: Option<Fall<'a>>,
    needs_double: bool,
    /// Once the method has changed: its own first residual, against which it may diverge.
    first_residual: Option<Option<f64>>,
}

#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub tolerance: f64,
    pub absolute_tolerance: f64,
}

impl Goal {
    fn is_met(self, best: &Best<Pair>) -> bool {
        best.certificate().rule_met(self.tolerance, self.absolute_tolerance).is_some()
    }

    fn allowed_gap(self, objective: f64) -> f64 {
        (self.tolerance * objective.abs()).max(self.absolute_tolerance)
    }
}

struct Stationary {
    pair: Pair,
    conditions: Conditions,
    /// The step at which the conditions first held.
    since: usize,
}

/// What has ended a run in the place of a gap.
pub(super) enum Ending {
    Conditions,
    Infeasible(Vec<f64>),
    Unbounded(Vec<f64>),
}

impl<'a> SumRoute<'a> {
    pub fn new(
        plan: Plan<'a>,
        certifier: Certifier<'a>,
        start: Pair,
        goal: Goal,
        are_sets_plain: bool,
    ) -> Result<Self> {
        let expects_gap = are_sets_plain && certifier.has_conjugates;
        Ok(Self {
            choice: plan.choose(&start, expects_gap)?,
            is_warm: plan.is_warm(),
            plan,
            certifier,
            goal,
            expects_gap,
            latest: start,
            objective: f64::INFINITY,
            has_been_feasible: false,
            nearest: None,
            stationary: None,
            ending: None,
            pace: Pace::default(),
            falls: Falls::default(),
            fall: None,
            needs_double: false,
            first_residual: None,
        })
    }

    /// Whether the result is the best feasible point, rather than one without a gap.
    fn returns_best(&self, best: &Best<Pair>) -> bool {
        if self.goal.is_met(best) {
            return true;
        }
        let gap = best.certificate().relative_gap();
        let is_nearer =
            self.nearest.as_ref().is_none_or(|(distance, _)| gap <= NEAR * distance.relative);
        self.ending.is_none()
            && best.objective().is_finite()
            && (self.expects_gap || self.objective.is_finite() || is_nearer)
    }

    /// The candidate to return, with its objective if its point is feasible.
    pub fn result(&self, best: &Best<Pair>) -> (Pair, Option<f64>) {
        if self.returns_best(best) {
            let mut pair = best.point.clone();
            if !self.certifier.has_bound && !self.goal.is_met(best) {
                pair.multipliers = self.latest.multipliers.clone();
            }
            return (pair, Some(best.objective()));
        }
        match (&self.ending, &self.stationary, &self.nearest) {
            (None | Some(Ending::Conditions), Some(Stationary { pair, .. }), _) => {
                (pair.clone(), None)
            }
            (_, _, Some((_, pair))) => (pair.clone(), None),
            _ => (self.latest.clone(), None),
        }
    }

    /// Returns the candidate with its repairs, if a cheap factor allows them.
    fn repair(
        &mut self,
        best: &mut Best<Pair>,
        residual: f64,
        steps: usize,
    ) -> Result<Option<Pair>> {
        let goal = self.goal;
        let mut polished = None;
        let mut bound = f64::NEG_INFINITY;
        if self.plan.instance.factorable().is_some() {
            let (pair, own) =
                self.certifier.offer_polished(best, &self.latest, |best| goal.is_met(best))?;
            (polished, bound) = (Some(pair), own);
        } else if best.objective().is_finite() {
            bound = self.certifier.offer_repaired(
                best,
                &self.latest.x,
                self.latest.multipliers.clone(),
            )?;
        }
        let shortfall = (best.objective() - bound) / goal.allowed_gap(best.objective());
        self.pace.note_repair(residual, shortfall, steps);
        Ok(polished)
    }

    /// For a splitting method's feasible point. Says whether a repair is due, and for which residual.
    fn offer_duals(
        &mut self,
        best: &mut Best<Pair>,
        primal: &Primal<'_>,
        occasion: Occasion,
    ) -> Result<Option<f64>> {
        let estimate = self.certifier.offer_absorbed(best, &self.latest, primal)?;
        let allowed = self.goal.allowed_gap(best.objective());
        if self.goal.is_met(best) {
            return Ok(None);
        }
        if self.expects_gap && !occasion.is_forced && self.plan.allows_fall() {
            if let Some(steps) =
                self.falls.is_due(occasion.steps, self.objective, estimate.lagrangian, allowed)
            {
                let step_sizes = self.choice.stepper.step_sizes();
                self.fall = Some(Fall::new(&self.plan, &self.latest, &step_sizes, steps)?);
            }
            return Ok(None);
        }

        let is_promising = best.objective() - estimate.lagrangian <= allowed
            || self.certifier.may_be_zero(best.objective(), best)
                && self.plan.instance.entries().is_some();
        // A repair closes the gap while the point has only half its digits. Where steps are cheap, it waits.
        let can_wait = self.plan.instance.size <= SMALL
            && estimate.bound.is_finite()
            && NEAR * estimate.residual > occasion.tolerance.sqrt();
        let is_due =
            is_promising && !can_wait && self.pace.is_repair_due(estimate.residual, occasion.steps);
        Ok((is_due || occasion.is_forced).then_some(estimate.residual))
    }

    /// Offers the dual of a fall, which is dropped once it no longer gains.
    fn offer_fallen(&mut self, best: &mut Best<Pair>, mut fall: Fall<'a>) -> Result<()> {
        fall.stepper.write(&mut fall.pair)?;
        let bound =
            self.certifier.offer_repaired(best, &self.latest.x, fall.pair.multipliers.clone())?;
        if fall.is_gaining((best.objective() - bound) / self.goal.allowed_gap(best.objective())) {
            self.fall = Some(fall);
        }
        Ok(())
    }

    /// Takes note of how near the latest candidate is. Without the conjugates that is not known.
    fn measure(&mut self, primal: &Primal<'_>, steps: usize) -> Result<Option<Distance>> {
        if !self.certifier.has_conjugates {
            return Ok(None);
        }
        let distance = self.certifier.distance(&self.latest, primal)?;
        self.pace.note_error(distance.absolute, steps);
        if self.nearest.as_ref().is_none_or(|(least, _)| distance.absolute <= least.absolute) {
            self.nearest = Some((distance, self.latest.clone()));
        }
        Ok(Some(distance))
    }

    /// Keeps a candidate that meets the conditions, and returns its violation.
    fn test_conditions(
        &mut self,
        best: &Best<Pair>,
        mut pair: Pair,
        noise: f64,
        steps: usize,
    ) -> Result<f64> {
        let conditions =
            self.certifier.rounded_conditions(&mut pair, noise, self.goal.tolerance)?;
        let violation = conditions.violation();

        // A point that has a gap is decided by it, and no other may contradict what is proved.
        let has_gap = conditions.is_feasible && best.lower_bound().is_finite();
        let allowed = self.goal.allowed_gap(conditions.objective);
        let is_consistent = (best.lower_bound() - allowed..=best.objective() + allowed)
            .contains(&conditions.objective);
        let is_best =
            self.stationary.as_ref().is_none_or(|kept| violation <= kept.conditions.violation());
        if violation <= self.goal.tolerance && !has_gap && is_consistent && is_best {
            let since = self.stationary.as_ref().map_or(steps, |kept| kept.since);
            self.stationary = Some(Stationary { pair, conditions, since });
        }
        Ok(violation)
    }

    /// The violation with which the conditions end the run, unless a proof is worth waiting for.
    fn passing_violation(&self, best: &Best<Pair>, occasion: Occasion) -> Option<f64> {
        let Stationary { conditions, since, .. } = self.stationary.as_ref()?;
        let judge = &self.plan.instance.judge;
        if conditions.is_feasible && best.lower_bound().is_finite() {
            return None;
        }

        let is_settled = conditions.rows <= judge.zero() && conditions.columns <= SETTLED;
        let passes = match self.choice.turn {
            Turn::Interior if !self.choice.stepper.is_stuck() => is_settled,
            Turn::Interior | Turn::Last { .. } => {
                conditions.rows.max(conditions.columns) <= SETTLED
            }
            Turn::Only | Turn::First if self.expects_gap || self.certifier.can_polish() => {
                is_settled && !self.expects_gap || self.pace.has_waited(occasion.steps, *since, 1)
            }
            Turn::Only | Turn::First => true,
        };
        passes.then(|| conditions.violation())
    }

    fn seek_ray(&mut self, best: &Best<Pair>, rays: Rays) -> Result<Option<Status>> {
        let instance = self.plan.instance;
        if !self.has_been_feasible
            && let Some(ray) = rays::separator(instance, rays.separator)?
        {
            self.ending = Some(Ending::Infeasible(ray));
            return Ok(Some(Status::Infeasible));
        }
        if best.lower_bound() == f64::NEG_INFINITY
            && let Some(ray) = rays::direction(instance, rays.direction)?
        {
            self.ending = Some(Ending::Unbounded(ray));
            return Ok(Some(Status::Unbounded));
        }
        Ok(None)
    }

    /// Whether the run has long been at rest, where more steps are of no use.
    fn has_stalled(&self, best: &Best<Pair>, error: f64, steps: usize) -> bool {
        let is_at_rounding = best.certificate().gap() <= NEAR * self.certifier.allowance
            || error <= self.plan.instance.judge.zero();
        match self.choice.turn {
            _ if self.choice.stepper.is_stuck() => is_at_rounding || !self.plan.is_automatic(),
            Turn::Interior | Turn::First => false,
            Turn::Only => is_at_rounding && self.pace.has_waited(steps, 0, 1),
            Turn::Last { since } => {
                self.pace.has_waited(steps, since, if is_at_rounding { 1 } else { 20 })
            }
        }
    }

    fn settle(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<()> {
        let goal = self.goal;
        self.certifier.settle(best, |best| occasion.is_forced || goal.is_met(best))?;
        self.has_been_feasible |= best.objective().is_finite() || self.objective.is_finite();
        self.pace.note_error(best.certificate().relative_gap(), occasion.steps);
        Ok(())
    }

    fn change_method(&mut self, best: &Best<Pair>) -> Result<()> {
        let steps = self.pace.last_proof;
        if self.choice.turn == Turn::First && steps >= FIRST_TURN {
            match self.plan.interior(format!("the method {} was slow", self.choice.algorithm))? {
                Some(choice) => self.choice = choice,
                None => self.choice.turn = Turn::Only,
            }
        } else if self.choice.stepper.is_stuck() {
            let reason = format!("the method {} got stuck", self.choice.algorithm);
            self.choice =
                self.plan.splitting(&self.result(best).0, reason, Turn::Last { since: steps })?;
            self.first_residual = Some(None);
        } else if self.choice.turn != Turn::Interior
            && self.pace.is_balance_due(steps)
            && self.plan.balances_cones()
        {
            let mut pair = self.latest.clone();
            self.choice.stepper.write(&mut pair)?;
            if let Some(stepper) = self.plan.rebalanced(&pair)? {
                self.choice.stepper = stepper;
                self.first_residual = Some(None);
            }
        }
        Ok(())
    }
}

impl Route for SumRoute<'_> {
    type Point = Pair;

    fn defaults(&self) -> Defaults {
        let relaxation = self.choice.stepper.map().default_relaxation();
        let defaults = Defaults::new(self.goal.tolerance, relaxation);
        Defaults { rule: StoppingRule::Stationarity, proves_start: self.is_warm, ..defaults }
    }

    fn averagedness(&self) -> f64 {
        self.choice.stepper.map().averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        if let Some(fall) = &mut self.fall {
            return fall.stepper.map_mut().prepare(checked);
        }
        if self.choice.may_widen && self.needs_double {
            self.choice.stepper.write(&mut self.latest)?;
            let penalty = Penalty::Resumed { steps: self.choice.stepper.step_sizes() };
            self.choice.stepper = self.plan.resume(&self.latest, Precision::F64, penalty)?;
            self.choice.may_widen = false;
            self.choice.precision = Precision::F64;
        }
        self.choice.stepper.map_mut().prepare(checked)
    }

    fn step(&mut self, step: &Step, best: &mut Best<Pair>) -> Result<Stepped> {
        let resolution = self.plan.instance.judge.zero();
        if let Some(fall) = &mut self.fall {
            self.falls.steps += 1;
            let report = fall.stepper.map_mut().step(step)?.with_resolution(resolution);
            let proof = if fall.advance() { Proof::Now } else { Proof::Later };
            return Ok(Stepped::new(report, proof));
        }

        let mut report = self.choice.stepper.map_mut().step(step)?;
        if let Some(first) = &mut self.first_residual {
            report = report.with_scale(*first.get_or_insert(report.residual()));
        }
        self.needs_double = report.is_near_resolution() || self.pace.has_waited(step.index, 0, 3);
        let gap = best.certificate().relative_gap();
        let can_wait = self.plan.instance.size >= LARGE
            && self.choice.turn != Turn::Interior
            && !self.falls.is_watching()
            && self.pace.last_proof > 0
            && gap.is_finite()
            && gap > NEAR * step.tolerance
            && !self.pace.has_grown_since_proof(step.index);
        let proof =
            if can_wait || report.is_dropped { Proof::Later } else { self.choice.stepper.proof() };
        Ok(Stepped::new(report.with_resolution(resolution), proof))
    }

    fn prove(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<Findings> {
        let Occasion { steps, tolerance, .. } = occasion;
        if let Some(fall) = self.fall.take() {
            self.offer_fallen(best, fall)?;
            self.settle(best, occasion)?;
            return Ok(Findings::default());
        }
        if steps > 0 {
            self.choice.stepper.write(&mut self.latest)?;
        }
        self.pace.last_proof = steps;
        let ends_round = self.choice.stepper.has_ended_round();
        let may_have_ray =
            !(best.objective() - best.lower_bound()).is_finite() && !occasion.is_forced;
        let is_searching = may_have_ray && (ends_round || self.pace.is_search_due(steps));
        let rays = if is_searching { self.choice.stepper.rays(&self.latest) } else { None };

        // The gap, by the cheap means first.
        let is_thorough = occasion.is_forced || self.stationary.is_some();
        let primal = self.certifier.offer_point(best, &mut self.latest, is_thorough, tolerance)?;
        self.objective = self.plan.instance.judge.upper_bound(&primal);
        let is_finite = (norm(&self.latest.x) + norm(&self.latest.multipliers.y)).is_finite();
        let can_bound = self.certifier.has_conjugates && is_finite;
        let is_feasible =
            self.objective.is_finite() || self.expects_gap && best.objective().is_finite();
        let mut to_repair = None;
        if can_bound && is_feasible && !ends_round {
            to_repair = self.offer_duals(best, &primal, occasion)?;
        }

        let has_gap = (self.objective - best.lower_bound()).is_finite();
        let distance = if has_gap && !ends_round { None } else { self.measure(&primal, steps)? };
        drop(primal);
        let error = distance.map_or(tolerance, |distance| distance.relative);
        let is_near = ends_round || error <= NEAR * tolerance;
        // A run that ends short with half of its digits still gets a try at a gap.
        let is_due = is_near && self.pace.is_repair_due(error, steps)
            || occasion.is_forced && error <= tolerance.sqrt();
        if ends_round || is_due && !is_feasible && self.certifier.can_polish() {
            to_repair = Some(error);
        }
        let mut polished = None;
        if let Some(residual) =
            to_repair.filter(|_| can_bound && (error < 1.0 || !ends_round || rays.is_none()))
        {
            polished = self.repair(best, residual, steps)?;
        }
        self.settle(best, occasion)?;
        let mut findings =
            Findings { gap: Some(best.certificate().relative_gap()), ..Findings::default() };
        if self.goal.is_met(best) {
            return Ok(findings);
        }

        // Without one, the conditions or a ray.
        if is_near && is_finite && !has_gap {
            let mut violation = f64::INFINITY;
            for pair in polished.into_iter().chain([self.latest.clone()]) {
                violation = violation.min(self.test_conditions(best, pair, NEAR * error, steps)?);
            }
            findings.stationarity = (violation > tolerance).then_some(violation);
        }
        if let Some(violation) = self.passing_violation(best, occasion) {
            self.ending = Some(Ending::Conditions);
            return Ok(Findings { stationarity: Some(violation), ..findings });
        }
        if let Some(rays) = rays {
            findings.verdict = self.seek_ray(best, rays)?;
        }
        if findings.verdict.is_none() && !occasion.is_forced {
            if self.has_stalled(best, distance.map_or(f64::INFINITY, |own| own.relative), steps) {
                findings.verdict = Some(Status::Stalled);
            } else {
                self.change_method(best)?;
            }
        }
        Ok(findings)
    }

    fn current_point(&mut self, _: &Best<Pair>) -> Result<Vec<f64>> {
        let mut pair = self.latest.clone();
        self.choice.stepper.write(&mut pair)?;
        Ok(pair.x)
    }

    fn certificate(&self, best: &Best<Pair>) -> Option<Certificate> {
        if self.returns_best(best) {
            return Some(best.certificate());
        }
        self.certifier.has_conjugates.then(|| Certificate::new(f64::INFINITY, f64::NEG_INFINITY))
    }
}
