//! The route for any sum of terms: what each proof attempts, and which test may end the run.

use super::certifier::{Certifier, Conditions, Pair};
use super::fall::Fall;
use super::plan::{Choice, LARGE, Plan, SMALL};
use crate::engine::{Certificate, Relaxation, Status, Step, StoppingRule};
use crate::error::Result;
use crate::methods::Penalty;
use crate::numeric::Precision;
use crate::numeric::vector::{blend, copy};
use crate::problem::best::Best;
use crate::problem::solver::{Defaults, Findings, Occasion, Route, Stepped};
use crate::problem::timing::Proof;

/// The conditions cannot be met more closely than these units of rounding.
const RESOLUTION_UNITS: f64 = 1e3;
// Where a gap is to be had, the conditions end a run only if they hold to this share of the tolerance and
// the gap has long been at rest, or if no bound has been found in several times as many steps.
const SETTLED_SHARE: f64 = 1e-3;
const PATIENCE: usize = 100;
const LONG_WAIT: usize = 10;
/// A method that gains digits in each step takes at most so many more once the conditions hold.
const EXTRA_STEPS: usize = 4;
// A repair is costly. After one that fell short, the next waits until the dual's residual has fallen by the
// root of what the gap lacked, within these limits, or until the run is twice as long.
const LEAST_CUT: f64 = 0.7;
const GREATEST_CUT: f64 = 0.05;
/// A small problem is not repaired above this share of the residual that the tolerance would allow.
const EARLY_RESIDUAL: f64 = 0.03;
// After a gap of this many tolerances, a large problem's next proof waits until the run is this much longer.
const WIDE_GAP: f64 = 30.0;
const WIDE_WAIT: f64 = 1.4;
const LEAST_WIDE_WAIT: usize = 10;
/// While the gap falls by this factor from proof to proof, the conditions are not needed.
const GAP_PROGRESS: f64 = 0.9;

// A fall of the penalties begins when the point's error seems below a share of the tolerance, which shrinks with
// each fall. That error is about the point's slack, plus a share of the latest slope of the objective times the
// length of the run.
const PRIMAL_SHARE: f64 = 0.7;
const TIGHTENING: f64 = 0.6;
const REMAINING_DESCENT: f64 = 0.3;
/// A run in `f32` goes on in `f64` if its gap has not halved in the latter half, and this many steps more.
const SINGLE_PATIENCE: usize = 300;

pub(super) struct SumRoute<'a> {
    pub plan: Plan<'a>,
    pub choice: Choice<'a>,
    pub certifier: Certifier<'a>,
    pub tolerance: f64,
    /// Whether every constraint is a plain set, and every conjugate known.
    pub expects_gap: bool,
    /// Whether the start has duals, and so may be a solution already.
    pub is_warm: bool,
    /// The latest candidate, with its point moved into the plain sets.
    pub latest: Pair,
    pub findings: History,
    pub fall: Option<Fall<'a>>,
}

/// What the proofs so far have found.
#[derive(Default)]
pub(super) struct History {
    /// At the latest point, and infinite if that is not feasible.
    pub objective: f64,
    pub has_been_feasible: bool,
    /// With its status.
    pub ray: Option<(Status, Vec<f64>)>,
    /// Whether the conditions have ended the run.
    has_passed: bool,
    first_pass: Option<usize>,
    /// Whether a dual of the method's has given a bound.
    has_bound: bool,
    last_gap: Option<f64>,
    /// The gap when it last halved, and the step then.
    milestone: Option<(f64, usize)>,
    /// The residual below which the next repair is due, and the step of the last.
    next_repair: Option<(f64, usize)>,
    /// The candidate before, while a ray may still turn up.
    earlier: Option<Pair>,
    /// The step of the last proof, and the objective then.
    last_objective: Option<(usize, f64)>,
    falls: i32,
    /// The steps that they have taken.
    fallen_steps: usize,
    /// The step of the last measurement of the conditions.
    last_conditions: usize,
    last_proof: usize,
    needs_double: bool,
}

impl<'a> SumRoute<'a> {
    /// Whether the result is the best point with its gap, rather than the latest.
    pub fn returns_best(&self, best: &Best<Pair>) -> bool {
        let has_gap =
            self.expects_gap && !self.findings.has_passed && best.certificate().gap().is_finite();
        self.findings.ray.is_none() && (has_gap || best.is_within(self.tolerance))
    }

    fn offer_duals(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<()> {
        let Pair { x, y } = &self.latest;
        let estimate = self.certifier.offer_absorbed(best, x, y)?;
        self.findings.has_bound |= estimate.bound.is_finite();
        self.certifier.settle(best);

        let scale = best.objective().abs().max(best.least_scale);
        if self.expects_gap && !occasion.is_forced && self.plan.allows_fall() {
            let steps = occasion.steps - self.findings.fallen_steps;
            let objective = self.findings.objective;
            let earlier = self.findings.last_objective.replace((steps, objective));
            let slope = earlier.map_or(f64::INFINITY, |(step, earlier)| {
                (earlier - objective).abs() / (steps - step) as f64
            });
            let error =
                (objective - estimate.lagrangian).abs() + REMAINING_DESCENT * slope * steps as f64;
            let aim =
                PRIMAL_SHARE * TIGHTENING.powi(self.findings.falls) * occasion.tolerance * scale;
            if error <= aim && !best.is_within(occasion.tolerance) {
                self.findings.falls += 1;
                self.fall = Some(Fall::new(
                    &self.plan,
                    &self.latest,
                    &self.choice.stepper.step_sizes(),
                    steps,
                )?);
            }
            return Ok(());
        }

        let is_promising = best.objective() - estimate.lagrangian <= occasion.tolerance * scale;
        let is_due = self.findings.next_repair.is_none_or(|(residual, step)| {
            estimate.residual < residual || occasion.steps >= 2 * step
        });
        // A repair closes the gap while the point has only half its digits. Where steps are cheap, it waits.
        let can_wait = self.plan.instance.size <= SMALL
            && !self.choice.stepper.is_superlinear()
            && estimate.bound.is_finite()
            && estimate.residual > EARLY_RESIDUAL * occasion.tolerance.sqrt();
        let is_wanted = !can_wait
            && ((is_promising && (is_due || self.choice.stepper.is_superlinear()))
                || (occasion.is_forced && self.expects_gap));
        if is_wanted && !best.is_within(occasion.tolerance) {
            let bound = self.certifier.offer_repaired(best, x, y)?;
            self.findings.has_bound |= bound.is_finite();
            self.certifier.settle(best);
            let cut = (occasion.tolerance * scale / (best.objective() - bound))
                .sqrt()
                .clamp(GREATEST_CUT, LEAST_CUT);
            self.findings.next_repair = Some((cut * estimate.residual, occasion.steps));
        }
        Ok(())
    }

    /// Offers the dual of a fall, which is dropped once it no longer gains.
    fn offer_fallen(&mut self, best: &mut Best<Pair>, mut fall: Fall<'a>) -> Result<Findings> {
        fall.stepper.write(&mut fall.pair.x, &mut fall.pair.y)?;
        let bound = self.certifier.offer_repaired(best, &self.latest.x, &fall.pair.y)?;
        self.findings.has_bound |= bound.is_finite();
        self.certifier.settle(best);
        if fall.is_gaining(
            (best.objective() - bound)
                / (self.tolerance * best.objective().abs().max(best.least_scale)),
        ) {
            self.fall = Some(fall);
        }
        Ok(Findings::default())
    }

    /// Tests the candidate's last move, which tends to a ray if there is no solution.
    fn seek_ray(&mut self, best: &Best<Pair>, raw_x: Option<&[f64]>) -> Result<Option<Status>> {
        let may_be_infeasible = !best.objective().is_finite() && !self.findings.has_been_feasible;
        let Some(raw_x) = raw_x else { return Ok(None) };
        let present = Pair { x: raw_x.to_vec(), y: self.latest.y.clone() };
        let Some(mut moves) = self.findings.earlier.replace(present) else { return Ok(None) };

        blend(&mut moves.y, -1.0, 1.0, &self.latest.y);
        blend(&mut moves.x, -1.0, 1.0, raw_x);
        if may_be_infeasible && self.certifier.proves_infeasible(&mut moves.y)? {
            self.findings.ray = Some((Status::Infeasible, moves.y));
        } else if best.lower_bound() == f64::NEG_INFINITY
            && self.certifier.proves_unbounded(&mut moves.x)?
        {
            self.findings.ray = Some((Status::Unbounded, moves.x));
        }
        Ok(self.findings.ray.as_ref().map(|(status, _)| *status))
    }

    /// For a method that is stuck without a feasible point.
    fn seek_farkas_ray(&mut self) -> Result<Option<Status>> {
        if !self.findings.has_been_feasible
            && let Some(mut ray) = super::phase_one::dual(self.plan.instance)?
            && self.certifier.proves_infeasible(&mut ray)?
        {
            self.findings.ray = Some((Status::Infeasible, ray));
            return Ok(Some(Status::Infeasible));
        }
        Ok(None)
    }

    /// Whether the last proof's gap leaves no hope for one at this step.
    fn is_far_from_done(&self, step: &Step) -> bool {
        let is_wide = |gap: f64| gap.is_finite() && gap > WIDE_GAP * step.tolerance;
        self.plan.instance.size >= LARGE
            && self.findings.last_objective.is_none()
            && !self.choice.stepper.is_superlinear()
            && self.findings.last_gap.is_some_and(is_wide)
            && (step.index as f64) < WIDE_WAIT * (self.findings.last_proof + LEAST_WIDE_WAIT) as f64
    }

    /// Whether conditions that hold may end the run.
    fn may_pass(&mut self, conditions: &Conditions, occasion: Occasion) -> bool {
        let steps = occasion.steps;
        let first_pass = *self.findings.first_pass.get_or_insert(steps);
        let floor = RESOLUTION_UNITS * self.plan.instance.epsilon;
        let is_settled = conditions.violation <= (SETTLED_SHARE * occasion.tolerance).max(floor);
        let stepper = &self.choice.stepper;
        if !self.expects_gap {
            return !stepper.is_superlinear()
                || is_settled
                || stepper.is_stuck()
                || steps >= first_pass + EXTRA_STEPS;
        }

        let last_progress = self.findings.milestone.map_or(0, |(_, step)| step).max(first_pass);
        let wait = last_progress + PATIENCE;
        (is_settled && steps >= 2 * wait) || (!self.findings.has_bound && steps >= LONG_WAIT * wait)
    }
}

impl Route for SumRoute<'_> {
    type Point = Pair;

    fn defaults(&self) -> Defaults {
        let defaults = Defaults::new(self.tolerance, self.relaxation());
        Defaults { rule: StoppingRule::Stationarity, proves_start: self.is_warm, ..defaults }
    }

    fn averagedness(&self) -> f64 {
        self.choice.stepper.map().averagedness()
    }

    fn prepare(&mut self, checked: bool) -> Result<()> {
        if let Some(fall) = &mut self.fall {
            return fall.stepper.map_mut().prepare(checked);
        }
        if self.choice.stepper.is_stuck() && self.plan.is_automatic() {
            let reason = format!("the method {} got stuck", self.choice.algorithm);
            self.choice = self.plan.splitting(&self.latest, reason)?;
            self.findings.earlier = None;
        }
        if self.choice.may_widen && self.findings.needs_double {
            self.choice.stepper.write(&mut self.latest.x, &mut self.latest.y)?;
            let penalty = Penalty::Resumed { steps: self.choice.stepper.step_sizes() };
            self.choice.stepper = self.plan.resume(&self.latest, Precision::F64, penalty)?;
            self.choice.may_widen = false;
            self.choice.precision = Precision::F64;
        }
        self.choice.stepper.map_mut().prepare(checked)
    }

    fn step(&mut self, step: &Step, _: &mut Best<Pair>) -> Result<Stepped> {
        let resolution = RESOLUTION_UNITS * self.plan.instance.epsilon;
        if let Some(fall) = &mut self.fall {
            self.findings.fallen_steps += 1;
            let report = fall.stepper.map_mut().step(step)?.with_resolution(resolution);
            return Ok(Stepped::new(
                report,
                if fall.advance() { Proof::Now } else { Proof::Later },
            ));
        }

        let report = self.choice.stepper.map_mut().step(step)?;
        let last_progress = self.findings.milestone.map_or(0, |(_, step)| step);
        self.findings.needs_double =
            report.is_near_resolution() || step.index > 2 * last_progress + SINGLE_PATIENCE;
        let proof = if self.is_far_from_done(step) {
            Proof::Later
        } else {
            self.choice.stepper.proof(step.tolerance)
        };
        Ok(Stepped::new(report.with_resolution(resolution), proof))
    }

    fn prove(&mut self, best: &mut Best<Pair>, occasion: Occasion) -> Result<Findings> {
        if let Some(fall) = self.fall.take() {
            return self.offer_fallen(best, fall);
        }
        if occasion.steps > 0 {
            self.choice.stepper.write(&mut self.latest.x, &mut self.latest.y)?;
        }
        self.findings.last_proof = occasion.steps;
        let may_have_ray = !(best.objective().is_finite() && best.lower_bound().is_finite());
        let raw_x = may_have_ray.then(|| self.latest.x.clone());
        let Pair { x, y } = &mut self.latest;
        self.certifier.observe(x, y);
        let is_thorough = occasion.is_forced || self.findings.first_pass.is_some();
        self.findings.objective =
            self.certifier.offer_point(best, x, y, is_thorough, occasion.tolerance)?;
        self.findings.has_been_feasible |= self.findings.objective.is_finite();
        self.findings.has_passed = false;
        let is_finite = crate::numeric::vector::norm(x).is_finite()
            && crate::numeric::vector::norm(y).is_finite();
        if self.certifier.has_conjugates
            && is_finite
            && (self.findings.objective.is_finite()
                || self.expects_gap && best.objective().is_finite())
        {
            self.offer_duals(best, occasion)?;
        }

        let gap = best.certificate().relative_gap();
        if gap < 0.5 * self.findings.milestone.map_or(f64::INFINITY, |(gap, _)| gap) {
            self.findings.milestone = Some((gap, occasion.steps));
        }
        let is_closing = self.expects_gap
            && self.findings.last_gap.replace(gap).is_some_and(|last| gap < GAP_PROGRESS * last);
        let mut findings = Findings { gap: Some(gap), ..Findings::default() };
        // With a feasible point and a bound, the conditions can only end a run that is long at rest.
        let can_wait = self.expects_gap
            && gap.is_finite()
            && occasion.steps < 2 * self.findings.last_conditions + PATIENCE;
        if gap <= occasion.tolerance || can_wait || (is_closing && self.findings.has_bound) {
            return Ok(findings);
        }

        self.findings.last_conditions = occasion.steps;
        let conditions = self.certifier.conditions(&self.latest.x, &self.latest.y)?;
        if conditions.violation > occasion.tolerance {
            findings.verdict = self.seek_ray(best, raw_x.as_deref())?;
            findings.stationarity = Some(conditions.violation);
        } else if self.may_pass(&conditions, occasion) {
            self.findings.has_passed = true;
            findings.stationarity = Some(conditions.violation);
        }
        if findings.verdict.is_none() && !self.findings.has_passed && self.choice.stepper.is_stuck()
        {
            findings.verdict = if self.plan.is_automatic() {
                self.seek_farkas_ray()?
            } else {
                Some(Status::Stalled)
            };
        }
        Ok(findings)
    }

    fn current_point(&mut self, _: &Best<Pair>) -> Result<Vec<f64>> {
        let mut pair = self.latest.clone();
        self.choice.stepper.write(&mut pair.x, &mut pair.y)?;
        Ok(pair.x)
    }

    fn certificate(&self, best: &Best<Pair>) -> Option<Certificate> {
        if self.returns_best(best) {
            return Some(best.certificate());
        }
        self.certifier
            .has_conjugates
            .then(|| Certificate::new(self.findings.objective, f64::NEG_INFINITY))
    }
}

impl SumRoute<'_> {
    fn relaxation(&self) -> Relaxation {
        self.choice.stepper.map().default_relaxation()
    }

    /// The pair to return.
    pub fn result(&mut self, best: Best<Pair>) -> Pair {
        if !self.returns_best(&best) {
            return self.latest.clone();
        }
        let mut pair = best.point;
        if !self.findings.has_bound {
            copy(&mut pair.y, &self.latest.y);
        }
        pair
    }
}
