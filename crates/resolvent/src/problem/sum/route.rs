//! The route for any sum of terms: what each proof attempts, and which test may end the run.

use super::certifier::Certifier;
use super::fall::{Fall, Falls};
use super::instance::{NEAR, NEGLIGIBLE, Pair};
use super::pace::Pace;
use super::plan::{Choice, Plan, Turn};
use super::rays;
use super::standing::{Ending, Standing, Stationary};
use super::stepper::Rays;
use crate::engine::{Certificate, Status, Step, StoppingRule};
use crate::error::Result;
use crate::judge::Primal;
use crate::methods::{Looks, Penalty};
use crate::numeric::Precision;
use crate::numeric::vector::norm;
use crate::problem::best::Best;
use crate::problem::launch::ANDERSON_MEMORY;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;

/// A splitting method that goes before or after Clarabel has at least so many steps.
const TURN: usize = 1000;

pub(super) struct SumRoute<'a> {
    plan: Plan<'a>,
    pub choice: Choice<'a>,
    pub certifier: Certifier<'a>,
    pub standing: Standing,
    pace: Pace,
    /// At the cones' penalties.
    looks: Looks,
    falls: Falls,
    fall: Option<Fall<'a>>,
    needs_double: bool,
    /// The first residual of the present method, against which it may diverge.
    first_residual: Option<f64>,
}

/// What a proof knows of the latest candidate before any repair.
struct Appraisal {
    /// Its error in the problem's units, unless it has a gap or a conjugate is not known.
    error: Option<f64>,
    has_gap: bool,
    is_finite: bool,
    /// If a repair is due: for which residual.
    to_repair: Option<f64>,
}

impl<'a> SumRoute<'a> {
    pub fn new(plan: Plan<'a>, certifier: Certifier<'a>, standing: Standing) -> Result<Self> {
        Ok(Self {
            choice: plan.choose(&standing.latest)?,
            plan,
            certifier,
            standing,
            pace: Pace::default(),
            looks: Looks::default(),
            falls: Falls::default(),
            fall: None,
            needs_double: false,
            first_residual: None,
        })
    }

    /// The candidate to return, with its objective if its point is feasible.
    pub fn result(&self, best: &Best<Pair>) -> (Pair, Option<f64>) {
        if !self.standing.returns_best(best, self.plan.expects_gap) {
            return (self.standing.without_gap().clone(), None);
        }
        let mut pair = best.point.clone();
        if !self.certifier.has_bound && !self.standing.goal.is_met(best) {
            pair.multipliers = self.standing.latest.multipliers.clone();
        }
        (pair, Some(best.objective()))
    }

    /// Offers the latest candidate by the cheap means, and decides whether the costly ones are due.
    fn appraise(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<Appraisal> {
        let Occasion { steps, tolerance, is_forced, .. } = occasion;
        let latest = &mut self.standing.latest;
        let primal = self.certifier.offer_point(best, latest, tolerance)?;
        let is_finite = (norm(&latest.x) + norm(&latest.multipliers.y)).is_finite();
        let objective = self.plan.instance.judge.upper_bound(&primal);
        self.standing.objective = objective;
        if !self.certifier.has_conjugates {
            return Ok(Appraisal { error: None, has_gap: false, is_finite, to_repair: None });
        }

        let is_feasible =
            objective.is_finite() || self.plan.expects_gap && best.objective().is_finite();
        let mut to_repair = None;
        if is_feasible && is_finite {
            to_repair = self.offer_duals(best, &primal, occasion)?;
        }
        let ends_round = self.choice.stepper.has_ended_round();
        let has_gap = (objective - best.lower_bound()).is_finite();
        if has_gap && !ends_round {
            return Ok(Appraisal { error: None, has_gap, is_finite, to_repair });
        }

        let distance = self.certifier.distance(&self.standing.latest, &primal)?;
        self.pace.note_error(distance.absolute, steps);
        self.standing.note_distance(distance);
        let error = distance.relative;
        // A run that ends short with half of its digits still gets a try at a gap.
        let is_due = error <= NEAR * tolerance && self.pace.is_repair_due(error, steps)
            || is_forced && error <= tolerance.sqrt();
        if ends_round {
            let is_done = self.standing.goal.is_met(best);
            to_repair = (!is_done && (error < 1.0 || has_gap)).then_some(error);
        } else if is_due && !is_feasible && self.certifier.can_polish() {
            to_repair = Some(error);
        }
        let to_repair = to_repair.filter(|_| is_finite);
        Ok(Appraisal { error: Some(error), has_gap, is_finite, to_repair })
    }

    /// For a feasible point. Says whether a repair is due, and for which residual.
    fn offer_duals(
        &mut self,
        best: &mut Best<Pair>,
        primal: &Primal<'_>,
        Occasion { steps, is_forced, .. }: Occasion,
    ) -> Result<Option<f64>> {
        let Standing { goal, latest, objective, .. } = &self.standing;
        let estimate = self.certifier.offer_absorbed(best, latest, primal)?;
        let allowed = goal.allowed_gap(best.objective());
        if goal.is_met(best) {
            return Ok(None);
        }
        if self.plan.expects_gap && !is_forced && self.plan.allows_fall() {
            if let Some(own) = self.falls.is_due(steps, *objective, estimate.lagrangian, allowed) {
                let step_sizes = self.choice.stepper.step_sizes();
                self.fall = Some(Fall::new(&self.plan, latest, &step_sizes, own)?);
            }
            return Ok(None);
        }

        let is_promising = best.objective() - estimate.lagrangian <= allowed
            || self.certifier.may_be_zero(best.objective(), best)
                && self.plan.instance.entries().is_some();
        let is_due = is_promising && self.pace.is_repair_due(estimate.residual, steps);
        Ok((is_due || is_forced).then_some(estimate.residual))
    }

    /// Returns the candidate with its repairs, if a cheap factor allows them.
    fn repair(&mut self, best: &mut Best<Pair>) -> Result<Option<Pair>> {
        let Standing { goal, latest, .. } = &self.standing;
        if self.plan.instance.factorable().is_some() {
            return self.certifier.offer_polished(best, latest, |best| goal.is_met(best)).map(Some);
        }
        if best.objective().is_finite() {
            self.certifier.offer_repaired(best, &latest.x, latest.multipliers.clone())?;
        }
        Ok(None)
    }

    /// Offers the dual of a fall, which is dropped once it no longer gains.
    fn offer_fallen(&mut self, best: &mut Best<Pair>, mut fall: Fall<'a>) -> Result<()> {
        let Standing { goal, latest, .. } = &self.standing;
        fall.stepper.write(&mut fall.pair)?;
        let multipliers = fall.pair.multipliers.clone();
        let bound = self.certifier.offer_repaired(best, &latest.x, multipliers)?;
        if fall.is_gaining((best.objective() - bound) / goal.allowed_gap(best.objective())) {
            self.fall = Some(fall);
        }
        Ok(())
    }

    fn settle(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<()> {
        let standing = &mut self.standing;
        self.certifier.settle(best, |best| occasion.is_forced || standing.goal.is_met(best))?;
        standing.has_been_feasible |= best.objective().min(standing.objective).is_finite();
        self.pace.note_error(best.certificate().relative_gap(), occasion.steps);
        Ok(())
    }

    /// The violation with which the conditions end the run, unless a proof is worth waiting for.
    fn passing_violation(&self, best: &Best<Pair>, steps: usize) -> Option<f64> {
        let Stationary { conditions, since, .. } = self.standing.stationary.as_ref()?;
        if conditions.is_feasible && best.lower_bound().is_finite() {
            return None;
        }

        let expects_gap = self.plan.expects_gap;
        let is_settled =
            conditions.rows <= self.plan.instance.judge.zero() && conditions.columns <= NEGLIGIBLE;
        let passes = match self.choice.turn {
            Turn::Interior | Turn::Last(_) => is_settled,
            Turn::Only | Turn::First if expects_gap || self.certifier.can_polish() => {
                is_settled && !expects_gap || self.pace.has_waited(steps, *since)
            }
            Turn::Only | Turn::First => true,
        };
        passes.then(|| conditions.violation())
    }

    fn seek_ray(&mut self, best: &Best<Pair>, rays: Rays) -> Result<Option<Status>> {
        let instance = self.plan.instance;
        if !self.standing.has_been_feasible
            && let Some(ray) = rays::separator(instance, rays.separator)?
        {
            self.standing.ending = Some(Ending::Infeasible(ray));
            return Ok(Some(Status::Infeasible));
        }
        if best.lower_bound() == f64::NEG_INFINITY
            && let Some(ray) = rays::direction(instance, rays.direction)?
        {
            self.standing.ending = Some(Ending::Unbounded(ray));
            return Ok(Some(Status::Unbounded));
        }
        Ok(None)
    }

    /// Whether the run has long been at rest, where more steps are of no use.
    fn has_stalled(&self, best: &Best<Pair>, error: Option<f64>, steps: usize) -> bool {
        let is_at_rounding = best.certificate().gap() <= NEAR * self.certifier.allowance
            || error.is_some_and(|error| error <= self.plan.instance.judge.zero());
        if self.choice.stepper.is_stuck() {
            return is_at_rounding || !self.plan.formulation.is_automatic();
        }
        match self.choice.turn {
            Turn::Interior | Turn::First => false,
            Turn::Only => is_at_rounding && self.pace.has_waited(steps, 0),
            Turn::Last(since) if is_at_rounding => self.pace.has_waited(steps, since),
            Turn::Last(since) => self.pace.has_waited(steps, since + TURN),
        }
    }

    fn change_method(&mut self, best: &Best<Pair>, steps: usize) -> Result<()> {
        let Choice { turn, algorithm, .. } = self.choice;
        if turn == Turn::First && steps >= TURN {
            match self.plan.interior(format!("the method {algorithm} was slow"))? {
                Some(choice) => self.choice = choice,
                None => self.choice.turn = Turn::Only,
            }
        } else if self.choice.stepper.is_stuck() {
            let reason = format!("the method {algorithm} got stuck");
            self.choice = self.plan.splitting(&self.result(best).0, reason, Turn::Last(steps))?;
            self.first_residual = None;
        } else if turn != Turn::Interior && self.looks.is_due(steps) && self.plan.balances_cones() {
            // A new start loses its history, which must fill again before the next look.
            self.looks.count(steps + ANDERSON_MEMORY);
            let mut pair = self.standing.latest.clone();
            self.choice.stepper.write(&mut pair)?;
            if self.plan.formulation.rebalance(&pair)? {
                self.choice.stepper = self.plan.resume(&pair, Penalty::Balanced)?;
                self.first_residual = None;
            }
        }
        Ok(())
    }
}

impl Route for SumRoute<'_> {
    type Point = Pair;

    fn defaults(&self) -> Defaults {
        let relaxation = self.choice.stepper.map().default_relaxation();
        let defaults = Defaults::new(self.standing.goal.tolerance, relaxation);
        // A start with duals may be a solution already.
        let proves_start = self.plan.formulation.problem.start_duals.is_some();
        Defaults { rule: StoppingRule::Stationarity, proves_start, ..defaults }
    }

    fn averagedness(&self) -> f64 {
        self.choice.stepper.map().averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        if let Some(fall) = &mut self.fall {
            return fall.stepper.map_mut().prepare(checked);
        }
        if self.choice.may_widen && self.needs_double {
            self.choice.stepper.write(&mut self.standing.latest)?;
            let penalty = Penalty::Resumed { steps: self.choice.stepper.step_sizes() };
            self.choice.stepper = self.plan.resume(&self.standing.latest, penalty)?;
            self.choice.may_widen = false;
            self.choice.precision = Precision::F64;
        }
        self.choice.stepper.map_mut().prepare(checked)
    }

    fn step(&mut self, step: &Step, _: &mut Best<Pair>) -> Result<Stepped> {
        let resolution = self.plan.instance.judge.zero();
        if let Some(fall) = &mut self.fall {
            self.falls.steps += 1;
            let report = fall.stepper.map_mut().step(step)?.with_resolution(resolution);
            let proof = if fall.advance() { Proof::Now } else { Proof::Later };
            return Ok(Stepped::new(report, proof));
        }

        let report = self.choice.stepper.map_mut().step(step)?;
        let first = *self.first_residual.get_or_insert(report.residual());
        self.needs_double = report.is_near_resolution() || self.pace.has_waited(step.index, 0);
        let proof = if report.is_dropped { Proof::Later } else { self.choice.stepper.proof() };
        Ok(Stepped::new(report.with_scale_at_least(first).with_resolution(resolution), proof))
    }

    fn prove(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<Findings> {
        let Occasion { steps, tolerance, is_forced, .. } = occasion;
        if let Some(fall) = self.fall.take() {
            self.offer_fallen(best, fall)?;
            self.settle(best, occasion)?;
            return Ok(Findings::default());
        }
        if steps > 0 {
            self.choice.stepper.write(&mut self.standing.latest)?;
        }
        let ends_round = self.choice.stepper.has_ended_round();
        let may_have_ray = !is_forced && !best.certificate().gap().is_finite();
        let is_searching = may_have_ray && (ends_round || self.pace.is_search_due(steps));
        let rays =
            is_searching.then(|| self.choice.stepper.rays().or_else(|| self.standing.moves()));

        // A gap, by the cheap means first.
        let Appraisal { error, has_gap, is_finite, to_repair } = self.appraise(best, occasion)?;
        let mut polished = None;
        if let Some(residual) = to_repair {
            polished = self.repair(best)?;
            self.pace.note_repair(residual, steps);
        }
        self.settle(best, occasion)?;
        let mut findings =
            Findings { gap: Some(best.certificate().relative_gap()), ..Findings::default() };
        if self.standing.goal.is_met(best) {
            return Ok(findings);
        }

        // Without one, the conditions.
        let level = error.unwrap_or(tolerance);
        if is_finite && !has_gap && (ends_round || level <= NEAR * tolerance) {
            let mut violation = f64::INFINITY;
            for pair in polished.into_iter().chain([self.standing.latest.clone()]) {
                let noise = NEAR * level;
                let own =
                    self.standing.test_conditions(&self.certifier, best, pair, noise, steps)?;
                violation = violation.min(own);
            }
            findings.stationarity = (violation > tolerance).then_some(violation);
        }
        if let Some(violation) = self.passing_violation(best, steps) {
            self.standing.ending = Some(Ending::Conditions);
            return Ok(Findings { stationarity: Some(violation), ..findings });
        }

        // Or a ray, or else another try.
        if let Some(rays) = rays.flatten() {
            findings.verdict = self.seek_ray(best, rays)?;
        }
        if findings.verdict.is_none() && !is_forced {
            if self.has_stalled(best, error, steps) {
                findings.verdict = Some(Status::Stalled);
            } else {
                self.change_method(best, steps)?;
            }
        }
        Ok(findings)
    }

    fn current_point(&mut self, _: &Best<Pair>) -> Result<Vec<f64>> {
        let mut pair = self.standing.latest.clone();
        self.choice.stepper.write(&mut pair)?;
        Ok(pair.x)
    }

    fn certificate(&self, best: &Best<Pair>) -> Option<Certificate> {
        if self.standing.returns_best(best, self.plan.expects_gap) {
            return Some(best.certificate());
        }
        self.certifier.has_conjugates.then(|| Certificate::new(f64::INFINITY, f64::NEG_INFINITY))
    }
}
